//! A disk that keeps losing data, and one that is only slow.

use std::fs;
use std::os::unix::fs::FileExt;
use std::process::Command;

use crate::harness::{Objects, Pool, Process, list_tree, say_skipped, wait_until};

#[test]
fn disk_that_keeps_rotting_is_named_across_a_restart_until_it_is_cleared() {
    let pool = Pool::new(4, "extent_size = '64KiB'\n[classes.STANDARD]\ncode = 'rs:2+2'");
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[500_000]);
    let path = pool.disk(1).display().to_string();
    let disk = [("disk", path.as_str())];
    for _ in 0..3 {
        assert_eq!(daemon.wait_for_repair(0).get("disk_ailing", &[]), 0.0);
        for (fragment, _) in list_tree(&pool.disk(1).join("extents")) {
            // The sweep may be removing it.
            let file = fs::File::options().write(true).open(fragment);
            let _ = file.and_then(|file| file.write_all_at(&[0xff; 8], 4));
        }
        pool.run(&["scrub", "--wait"]).ok();
    }
    daemon.kill();

    let daemon = pool.start();
    let metrics = daemon.metrics();
    assert_eq!((metrics.get("disk_ailing", &disk), metrics.get("disk_ailing", &[])), (1.0, 1.0));
    assert!(metrics.get("disk_errors_total", &[disk[0], ("kind", "checksum")]) >= 24.0);
    assert_eq!((metrics.get("healthy", &[]), metrics.get("disk_tolerance", &[])), (0.0, 1.0));
    assert!(pool.run(&["status"]).ok().contains("it is ailing: it lost"));
    assert!(pool.run(&["disk", "list", "--json"]).json()[1]["ailing"].is_string());
    pool.run(&["disk", "add", "d1"]).refused("in the pool already");
    pool.run(&["disk", "clear", "d9"]).refused("is not a disk of this pool");

    pool.run(&["disk", "clear", "d1"]).ok();
    let metrics = daemon.wait_for_repair(0);
    assert_eq!((metrics.get("disk_ailing", &[]), metrics.get("disk_tolerance", &[])), (0.0, 2.0));
    objects.verify(&daemon);
}

#[test]
fn disk_stays_through_a_listing_that_takes_longer_than_its_time_out() {
    let pool = Pool::new(3, "disk_timeout = '2s'\n[classes.STANDARD]\ncode = 'rs:2+1'");
    let daemon = pool.start();
    for number in 0..200 {
        fs::write(pool.disk(0).join(format!("extents/{number}")), "").unwrap();
    }
    let (id, log) = (daemon.id().to_string(), pool.path().join("calls"));
    let mut strace = Command::new("strace");
    strace.args(["-qq", "-f", "-e", "trace=newfstatat", "-p", &id, "-o"]).arg(&log);
    let Ok(mut strace) =
        strace.args(["-e", "inject=newfstatat:delay_enter=20000"]).spawn().map(Process)
    else {
        return say_skipped("it needs strace, to slow a system call down");
    };
    let is_traced = wait_until("strace", || {
        let status = fs::read_to_string(format!("/proc/{id}/status")).unwrap();
        let has_ended = strace.0.try_wait().unwrap().is_some();
        (has_ended || !status.contains("TracerPid:\t0\n")).then_some(!has_ended)
    });
    if !is_traced {
        return say_skipped("strace may not attach to the daemon here");
    }
    pool.run(&["scrub", "--wait"]).ok();
    assert!(fs::read_to_string(log).unwrap().matches("DELAYED").count() >= 150);
    assert_eq!(daemon.metrics().get("disk_errors_total", &[]), 0.0);
    assert!(!daemon.log().contains("disk is missing"));
}
