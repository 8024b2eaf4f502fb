//! `kill -9`, again and again, under concurrent writes.
//!
//! `STRIPEWISE_KILL_ROUNDS=200` gives the long form.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::{Client, Pool, random_bytes, wait_until};

/// The seed and length of an object's bytes, or `None` for no object.
type Version = Option<(u64, usize)>;

struct Writer {
    number: usize,
    rng: ChaCha8Rng,
    acknowledged: BTreeMap<String, Version>,
    /// The request that the kill cut short, which may or may not have taken effect.
    in_doubt: Option<(String, Version)>,
}

fn bytes(version: Version) -> Option<Vec<u8>> {
    version.map(|(seed, length)| random_bytes(seed, length))
}

impl Writer {
    fn write_until_killed(&mut self, s3: &Client, answers: &AtomicUsize) {
        loop {
            let path = format!("/data/{}/{}", self.number, self.rng.random_range(0..8));
            let most = [0, 5_000, 5_000, 200_000, 2_500_000][self.rng.random_range(0..5)];
            let version = (most > 0).then(|| (self.rng.random(), self.rng.random_range(0..most)));
            self.in_doubt = Some((path.clone(), version));
            let request = match bytes(version) {
                Some(bytes) => s3.request(&format!("PUT {path}")).unsigned_body(&bytes),
                None => s3.request(&format!("DELETE {path}")),
            };
            let Ok(response) = request.try_send() else { return };
            response.ok();
            self.acknowledged.insert(path, version);
            answers.fetch_add(1, Relaxed);
        }
    }

    fn verify(&mut self, s3: &Client, round: usize) {
        let stored = |path: &str| {
            Some(s3.get(path))
                .filter(|response| response.status != 404)
                .map(|response| response.ok().body)
        };
        if let Some((path, version)) = self.in_doubt.take() {
            let old = self.acknowledged.entry(path.clone()).or_default();
            if stored(&path) == bytes(version) {
                *old = version;
            }
        }
        for (path, &version) in &self.acknowledged {
            assert!(stored(path) == bytes(version), "{path} is not {version:?} in round {round}");
        }
    }
}

#[test]
fn every_key_is_old_or_new_after_each_of_many_kills() {
    let rounds =
        std::env::var("STRIPEWISE_KILL_ROUNDS").map_or(20, |rounds| rounds.parse().unwrap());
    let pool = Pool::new(6, "extent_size = '2MiB'\n[classes.STANDARD]\ncode = 'rs:4+2'");
    let writer = |number| Writer {
        number,
        rng: ChaCha8Rng::seed_from_u64(number as u64),
        acknowledged: BTreeMap::new(),
        in_doubt: None,
    };
    let (mut writers, mut rng): (Vec<_>, _) =
        ((0..4).map(writer).collect(), ChaCha8Rng::seed_from_u64(99));
    for round in 0..rounds {
        let daemon = pool.start();
        daemon.s3.request("PUT /data").send().ok();
        writers.iter_mut().for_each(|writer| writer.verify(&daemon.s3, round));
        // Some rounds last long enough for the kill to land in a compaction or a snapshot.
        let (s3, answers, enough) = (
            daemon.s3.clone(),
            AtomicUsize::new(0),
            rng.random_range(1..if round % 5 == 0 { 300 } else { 30 }),
        );
        std::thread::scope(|scope| {
            for writer in &mut writers {
                scope.spawn(|| writer.write_until_killed(&s3, &answers));
            }
            wait_until("some writes", || (answers.load(Relaxed) >= enough).then_some(()));
            daemon.kill();
        });
    }
    let daemon = pool.start();
    pool.run(&["scrub", "--wait"]).ok();
    let metrics = daemon.wait_for_repair(0);
    assert_eq!(metrics.get("corrupt_blocks_total", &[]), 0.0);
    pool.lose_disks(&[0, 1]);
    daemon.wait_for("the loss", |metrics| metrics.disks("missing") == 2);
    writers.iter_mut().for_each(|writer| writer.verify(&daemon.s3, rounds));
}
