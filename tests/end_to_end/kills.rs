//! `kill -9`, again and again, under concurrent writes.
//!
//! `STRIPEWISE_KILL_ROUNDS=200` gives the long form.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::{Pool, Writer, wait_until};

#[test]
fn every_key_is_old_or_new_after_each_of_many_kills() {
    let rounds =
        std::env::var("STRIPEWISE_KILL_ROUNDS").map_or(20, |rounds| rounds.parse().unwrap());
    let pool = Pool::new(6, "extent_size = '2MiB'\n[classes.STANDARD]\ncode = 'rs:4+2'");

    let (mut writers, mut rng): (Vec<_>, _) =
        ((0..4).map(Writer::new).collect(), ChaCha8Rng::seed_from_u64(99));
    for round in 0..rounds {
        let daemon = pool.start();
        daemon.s3.request("PUT /data").send().ok();
        writers.iter_mut().for_each(|writer| writer.verify(&daemon.s3));
        // Some rounds last long enough for the kill to land in a compaction or a snapshot.
        let (s3, answers, enough) = (
            daemon.s3.clone(),
            AtomicUsize::new(0),
            rng.random_range(1..if round % 5 == 0 { 300 } else { 30 }),
        );
        std::thread::scope(|scope| {
            for writer in &mut writers {
                scope.spawn(|| {
                    while let Some(answer) = writer.write(&s3) {
                        answer.ok();
                        answers.fetch_add(1, Relaxed);
                    }
                });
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
    writers.iter_mut().for_each(|writer| writer.verify(&daemon.s3));
}
