//! A daemon that is stopped for a while, as in a paused container or virtual machine.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::Signal;

use crate::harness::{Pool, random_bytes, wait_until};

#[test]
fn time_in_which_the_daemon_was_stopped_counts_against_no_disk() {
    let settings =
        "disk_timeout = '3s'\n[classes.STANDARD]\ncode = 'rs:4+2'\n[repair]\ngrace = '6s'";
    let pool = Pool::new(7, settings);
    let daemon = pool.start();
    daemon.s3.request("PUT /data").send().ok();
    let (s3, bytes) = (daemon.s3.clone(), random_bytes(1, 2 << 20));
    let (written, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    let (metrics, statuses) = std::thread::scope(|scope| {
        // Enough writers that some disk calls are always under way.
        let write = |number: usize| {
            let mut statuses = Vec::new();
            while !is_over.load(Relaxed) {
                statuses.push(s3.put(&format!("/data/{number}"), &bytes).status);
                written.fetch_add(1, Relaxed);
            }
            statuses
        };
        pool.lose_disk(6);
        daemon.wait_for("the loss", |metrics| metrics.disks("online") == 6);
        let writers = Vec::from_iter((0..8).map(|number| scope.spawn(move || write(number))));
        wait_until("some writes", || (written.load(Relaxed) > 0).then_some(()));
        daemon.signal(Signal::STOP);
        // The pause is the fault, and outlasts both limits.
        std::thread::sleep(Duration::from_millis(6500));
        daemon.signal(Signal::CONT);
        is_over.store(true, Relaxed);
        let statuses = writers.into_iter().flat_map(|writer| writer.join().unwrap());
        let statuses = Vec::from_iter(statuses);
        // A command returns only once the status is up to date.
        pool.run(&["disk", "clear", "d0"]).ok();
        (daemon.metrics(), statuses)
    });
    assert!(statuses.iter().all(|&status| status == 200), "{statuses:?}");
    assert_eq!((metrics.disks("online"), metrics.disks("missing")), (6, 1));
    assert_eq!(metrics.get("disk_errors_total", &[("kind", "timeout")]), 0.0);
    daemon.wait_for_repair(1);
}
