//! The first promise, on real filesystems: an acknowledged write survives a power cut, and then the
//! loss of as many disks as its class tolerates.
//!
//! `STRIPEWISE_POWER_CUTS=50` gives the long form.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::{Client, Daemon, Mount, Objects, Pool, Writer, random_bytes, wait_until};

const DISKS: usize = 6;
const TOLERANCE: usize = 2;

/// Writes new keys until the daemon is gone, and returns those that were acknowledged.
fn add_objects(s3: &Client, prefix: &str, answers: &AtomicUsize) -> Objects {
    let mut objects = Objects(Vec::new());
    for (number, size) in
        (0..).zip([300, 40_000, 5_000, 400_000, 700, 4_300_000].into_iter().cycle())
    {
        let (path, bytes) = (format!("/data/{prefix}/{number}"), random_bytes(number, size));
        let request = s3.request(&format!("PUT {path}")).unsigned_body(&bytes);
        let Ok(answer) = request.try_send() else { break };
        answer.ok();
        objects.0.push((path, bytes));
        answers.fetch_add(1, Relaxed);
    }
    objects
}

/// The daemon is stopped first, since the filesystems go down one by one and it must not see that.
fn cut_power(daemon: Daemon, mounts: &[Mount]) {
    daemon.freeze();
    assert!(mounts.iter().all(|mount| Mount::shut_down(&mount.0)));
    daemon.kill();
}

#[test]
fn every_acknowledged_write_survives_a_power_cut_and_the_loss_of_two_disks_and_the_index() {
    let cuts = std::env::var("STRIPEWISE_POWER_CUTS").map_or(3, |cuts| cuts.parse().unwrap());
    let pool = Pool::new(DISKS, "extent_size = '2MiB'\n[classes.STANDARD]\ncode = 'rs:4+2'");
    let mounts = (0..DISKS).map(|disk| Mount::roomy_ext4(pool.disk(disk)));
    let Some(mut mounts) = mounts.collect::<Option<Vec<_>>>() else { return };
    let (mut writers, mut added) = (Vec::from_iter((0..3).map(Writer::new)), Vec::new());
    let mut rng = ChaCha8Rng::seed_from_u64(15);
    for cut in 0..cuts {
        let daemon = pool.start();
        daemon.s3.request("PUT /data").send().ok();
        daemon.wait_for_repair(0);
        let (s3, answers, enough) =
            (daemon.s3.clone(), AtomicUsize::new(0), rng.random_range(20..80));
        let prefix = format!("cut-{cut}");
        std::thread::scope(|scope| {
            for writer in &mut writers {
                scope.spawn(|| {
                    while let Some(answer) = writer.write(&s3) {
                        answer.ok();
                        answers.fetch_add(1, Relaxed);
                    }
                });
            }
            let adding = scope.spawn(|| add_objects(&s3, &prefix, &answers));
            wait_until("some writes", || (answers.load(Relaxed) >= enough).then_some(()));
            cut_power(daemon, &mounts);
            added.push(adding.join().unwrap());
        });

        mounts.clear();
        fs::remove_dir_all(pool.state_dir().join("index")).unwrap();
        let mut disks = Vec::from_iter((0..DISKS).map(|disk| pool.disk(disk)));
        disks.shuffle(&mut rng);
        mounts.extend(disks.drain(TOLERANCE..).map(Mount::again));
        let daemon = pool.start();
        assert_eq!(daemon.metrics().disks("online"), DISKS - TOLERANCE);
        writers.iter_mut().for_each(|writer| writer.verify(&daemon.s3));
        added.iter().for_each(|objects| objects.verify(&daemon));
        daemon.stop();
        // They come back as the cut left them, for the next round.
        mounts.extend(disks.into_iter().map(Mount::again));
    }
}
