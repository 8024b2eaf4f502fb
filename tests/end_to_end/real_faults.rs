//! Faults from the kernel itself: full, frozen and shut-down filesystems. These need
//! root, and skip with a message without it.

use std::fs;
use std::path::Path;

use crate::harness::{Daemon, Mount, Objects, Pool, random_bytes, succeeds, wait_until};

const RS: &str = "disk_timeout = '2s'\n[classes.STANDARD]\ncode = 'rs:2+2'\n[repair]\ngrace = '0s'";

fn put_until_full(daemon: &Daemon, size: usize) -> Objects {
    let mut objects = Objects(Vec::new());
    for number in 0..5_000 {
        let (path, bytes) = (format!("/data/{size}/{number}"), random_bytes(number, size));
        let response = daemon.s3.put(&path, &bytes);
        if response.status != 200 {
            assert_eq!(response.status, 507, "{}", response.text());
            daemon.s3.get(&path).refused(404, "NoSuchKey");
            return objects;
        }
        objects.0.push((path, bytes));
    }
    panic!("the pool never filled");
}

/// With no room left: reads, a restart and deletions work, no disk is blamed, and room returns.
fn check_full_pool(pool: &Pool, daemon: Daemon, mut objects: Objects, free: impl FnOnce()) {
    objects.verify(&daemon);
    daemon.kill();
    let daemon = pool.start();
    objects.verify(&daemon);
    for (path, _) in objects.0.drain(1..) {
        daemon.s3.request(&format!("DELETE {path}")).send().ok();
    }
    assert_eq!(daemon.metrics().disks("online"), 4);
    free();
    daemon.wait_for("the figures", |metrics| metrics.get("class_free_bytes", &[]) > 1e6);
    wait_until("room", || {
        (daemon.s3.put("/data/after", &random_bytes(1, 1 << 20)).status == 200).then_some(())
    });
    objects.verify(&daemon);
    assert_eq!(daemon.wait_for_repair(0).disks("online"), 4);
}

fn small_pool(options: &str) -> Option<(Vec<Mount>, Pool)> {
    let pool = Pool::new(4, RS);
    Some(((0..4).map(|disk| Mount::tmpfs(pool.disk(disk), options)).collect::<Option<_>>()?, pool))
}

#[test]
fn disks_that_run_out_of_bytes_or_inodes_refuse_writes_and_nothing_else() {
    for options in ["size=8m", "size=64m,nr_inodes=40"] {
        let Some(mounted) = &small_pool(options) else { return };
        let (pool, daemon) = (&mounted.1, mounted.1.start());
        daemon.s3.request("PUT /data").send().ok();
        let objects = put_until_full(&daemon, 300_000);
        assert!(objects.0.len() > 20);
        check_full_pool(pool, daemon, objects, || {});
    }
}

#[test]
fn disks_filled_to_the_last_byte_by_something_else_still_take_deletions() {
    let Some(mounted) = &small_pool("size=16m") else { return };
    let (pool, daemon) = (&mounted.1, mounted.1.start());
    let objects = Objects::put(&daemon, "STANDARD", &[20_000; 100]);
    pool.wait_for_ballast();
    let hogs: Vec<_> = (0..4).map(|disk| pool.disk(disk).join("hog")).collect();
    for hog in &hogs {
        assert_eq!(
            fs::write(hog, vec![0; 16 << 20]).unwrap_err().kind(),
            std::io::ErrorKind::StorageFull
        );
    }
    daemon.wait_for("the figures", |metrics| metrics.get("class_free_bytes", &[]) == 0.0);
    assert!(put_until_full(&daemon, 1 << 20).0.is_empty());
    check_full_pool(pool, daemon, objects, || {
        hogs.iter().for_each(|hog| fs::remove_file(hog).unwrap())
    });
}

/// Disk 0 of five is a real ext4, which `spoil` breaks. Everything must go on without it.
fn check_broken_disk(spoil: impl FnOnce(&Path) -> bool, then: impl FnOnce(&Pool, Daemon, Mount)) {
    let pool = Pool::new(5, &format!("extent_size = '256KiB'\n{}", RS.replace("2+2", "3+1")));
    let Some(mount) = Mount::ext4(pool.disk(0)) else { return };
    // Equal capacities give the small filesystem its share of the fragments.
    let config = fs::read_to_string(pool.path().join("pool.toml")).unwrap();
    let sized = (0..5).fold(config, |text, disk| {
        text.replace(
            &format!("\"d{disk}\""),
            &format!("{{ path = 'd{disk}', capacity = '100MB' }}"),
        )
    });
    fs::write(pool.path().join("pool.toml"), sized).unwrap();
    let daemon = pool.start();
    let mut objects = Objects::put(&daemon, "STANDARD", &[3 << 20, 5_000, 700_000]);
    assert!(daemon.fullest_disks().contains(&0));

    // Dropped before the daemon, since a process can't be killed while it writes to a frozen disk.
    let mount = mount;
    assert!(spoil(&mount.0));
    objects.verify(&daemon);
    for (number, size) in [4 << 20, 100].into_iter().enumerate() {
        let (path, bytes) = (format!("/data/during/{number}"), random_bytes(7, size));
        // With one parity, a write that the failure lands in has no margin, and is refused.
        wait_until("a write", || {
            Some(daemon.s3.put(&path, &bytes).status).filter(|&status| status != 503)
        });
        objects.0.push((path, bytes));
    }
    daemon.wait_for_repair(1);
    objects.verify(&daemon);
    then(&pool, daemon, mount);
    pool.lose_disk(1);
    objects.verify(&pool.start());
}

#[test]
fn frozen_filesystem_holds_up_neither_requests_nor_metrics_nor_the_stop() {
    check_broken_disk(
        |path| succeeds("fsfreeze", &["-f"], path),
        |_, daemon, mount| {
            daemon.signal(rustix::process::Signal::TERM);
            // The kernel keeps the process until its last write returns, whatever it does itself.
            wait_until("the stop", || daemon.log().contains("stopped").then_some(()));
            drop(mount);
            daemon.wait_for_clean_exit();
        },
    );
}

#[test]
fn filesystem_that_gives_only_io_errors_is_rebuilt_elsewhere() {
    check_broken_disk(Mount::shut_down, |_, daemon, _| daemon.stop());
}
