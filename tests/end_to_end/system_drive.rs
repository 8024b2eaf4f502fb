//! The drive that the index is on fills up, stalls or fails. These need root.

use std::fs;

use crate::harness::{Daemon, Mount, Objects, Pool, random_bytes, succeeds, wait_until};

/// The mount comes first, so that it is thawed before the pool's folder is removed.
fn with_index_on(mount: fn(std::path::PathBuf) -> Option<Mount>) -> Option<(Mount, Pool)> {
    let pool = Pool::new(4, "index_dir = 'system/index'\n[classes.STANDARD]\ncode = 'rs:2+1'");
    fs::create_dir(pool.path().join("system")).unwrap();
    Some((mount(pool.path().join("system"))?, pool))
}

fn names_the_drive(daemon: &Daemon) -> bool {
    let status = daemon.status();
    let mut warnings = status["warnings"].as_array().unwrap().iter();
    warnings.any(|warning| warning.as_str().unwrap().contains("system/index is on a drive"))
}

/// Writes until the status names the drive. Every write must be taken, and every read answered.
fn write_until_noticed(daemon: &Daemon, objects: &mut Objects) {
    wait_until("the drive to be named", || {
        // Large rows, since a drive that stalls is given up only when megabytes wait for it.
        for _ in 0..20 {
            let (number, filler) = (objects.0.len(), "x".repeat(1_000));
            let (path, bytes) =
                (format!("/data/{filler}{number}"), random_bytes(number as u64, 30));
            let request = daemon.s3.request(&format!("PUT {path}"));
            request.header("x-amz-meta-filler", &filler.repeat(2)[100..]).body(&bytes).send().ok();
            objects.0.push((path, bytes));
        }
        assert!(daemon.s3.get(&objects.0[0].0).ok().body == objects.0[0].1);
        names_the_drive(daemon).then_some(())
    });
    objects.verify(daemon);
    let status = daemon.status();
    assert!(status["objects_unreadable"] == 0 && status["journal_copies"] == 2, "{status}");
}

#[test]
fn full_system_drive_is_named_and_stops_neither_requests_nor_a_start() {
    let Some(mounted) = &with_index_on(|path| Mount::tmpfs(path, "size=8m")) else { return };
    let (pool, hog) = (&mounted.1, mounted.0.0.join("hog"));
    let daemon = pool.start();
    let mut objects = Objects::put(&daemon, "STANDARD", &[5_000, 700_000]);
    fs::write(&hog, vec![0; 8 << 20]).unwrap_err();
    write_until_noticed(&daemon, &mut objects);
    daemon.kill();

    let daemon = pool.start();
    write_until_noticed(&daemon, &mut objects);
    fs::remove_file(hog).unwrap();
    wait_until("the index to return", || (!names_the_drive(&daemon)).then_some(()));
    objects.verify(&daemon);
    daemon.stop();
    objects.verify(&pool.start());
}

#[test]
fn failed_system_drive_is_named_and_stops_no_requests() {
    let Some(mounted) = &with_index_on(Mount::ext4) else { return };
    let daemon = mounted.1.start();
    let mut objects = Objects::put(&daemon, "STANDARD", &[5_000, 700_000]);
    assert!(Mount::shut_down(&mounted.0.0));
    write_until_noticed(&daemon, &mut objects);
    daemon.stop();
}

#[test]
fn stalled_system_drive_holds_up_neither_requests_nor_metrics_nor_the_stop() {
    let Some((mount, pool)) = with_index_on(Mount::ext4) else { return };
    let daemon = pool.start();
    let mut objects = Objects::put(&daemon, "STANDARD", &[5_000, 700_000]);
    // Dropped before the daemon, since a process can't be killed while it writes to a frozen drive.
    let mount = mount;
    assert!(succeeds("fsfreeze", &["-f"], &mount.0));
    write_until_noticed(&daemon, &mut objects);
    assert_eq!(daemon.metrics().disks("online"), 4);
    daemon.signal(rustix::process::Signal::TERM);
    wait_until("the stop", || daemon.log().contains("stopped").then_some(()));
    assert!(succeeds("fsfreeze", &["-u"], &mount.0));
    daemon.wait_for_clean_exit();
    objects.verify(&pool.start());
}
