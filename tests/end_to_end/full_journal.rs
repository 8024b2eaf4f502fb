//! The journal's copies on filesystems that are full. These need root.

use std::fs;

use crate::harness::{Daemon, Mount, Objects, Pool, list_tree, random_bytes, wait_until};

fn small_disks(disks: usize, size: &str) -> Option<(Vec<Mount>, Pool)> {
    let pool = Pool::new(disks, "[classes.STANDARD]\ncode = 'rs:4+2'\n[repair]\ngrace = '0s'");
    let mounts = (0..disks).map(|disk| Mount::tmpfs(pool.disk(disk), &format!("size={size}")));
    Some((mounts.collect::<Option<_>>()?, pool))
}

fn journal_bytes(pool: &Pool, disk: usize) -> u64 {
    let mut files = list_tree(&pool.disk(disk));
    files.retain(|(path, _)| path.file_name().unwrap().to_str().unwrap().starts_with("segment"));
    files.iter().map(|(_, length)| length).sum()
}

fn unplug(daemon: &Daemon, mount: Mount) {
    let online = daemon.metrics().disks("online");
    drop(mount);
    daemon.wait_for("the loss", |metrics| metrics.disks("online") < online);
}

#[test]
fn full_pool_that_loses_a_holder_of_a_large_journal_gets_three_copies_and_no_litter() {
    let Some((mounts, pool)) = small_disks(8, "8m") else { return };
    let (mut mounts, daemon) = (Vec::from_iter(mounts.into_iter().map(Some)), pool.start());
    daemon.s3.request("PUT /data").send().ok();
    // The journal is then several times what a disk of this size would otherwise hold back.
    for number in 0..300 {
        let request = daemon.s3.request(&format!("PUT /data/{}{number}", "k".repeat(1_000)));
        request.header("x-amz-meta-filler", &"x".repeat(1_900)).send().ok();
    }
    let put = |number| daemon.s3.put(&format!("/data/{number}"), &random_bytes(number, 100_000));
    assert_eq!((0..).map(|number| put(number).status).find(|&status| status != 200), Some(507));

    let holder = (0..8).max_by_key(|&disk| journal_bytes(&pool, disk)).unwrap();
    assert!(journal_bytes(&pool, holder) > 800_000);
    unplug(&daemon, mounts[holder].take().unwrap());
    wait_until("three copies and nothing else", || {
        let mut sizes = Vec::from_iter((0..8).map(|disk| journal_bytes(&pool, disk)));
        sizes.sort();
        let is_tidy = sizes[4] == 0 && sizes[5] == sizes[7];
        (is_tidy && daemon.status()["journal_copies"] == 3).then_some(())
    });
}

#[test]
fn pool_that_is_full_of_names_alone_refuses_more_and_gets_its_room_back() {
    let Some(mounted) = &small_disks(6, "4m") else { return };
    let daemon = mounted.1.start();
    daemon.s3.request("PUT /data").send().ok();
    let put = |number: usize| {
        let request = daemon.s3.request(&format!("PUT /data/{number}"));
        request.header("x-amz-meta-filler", &"x".repeat(1_900)).send().status
    };
    let count = (0..5_000).find(|&number| put(number) != 200).unwrap();
    assert_eq!(put(count), 507);
    for number in 0..count / 2 {
        daemon.s3.request(&format!("DELETE /data/{number}")).send().ok();
    }
    wait_until("room", || (put(count) == 200).then_some(()));
    (0..count / 4).for_each(|number| wait_until("room", || (put(number) == 200).then_some(())));
}

#[test]
fn commit_is_refused_rather_than_made_on_too_few_copies_for_disks_that_are_only_full() {
    let Some((mut mounts, pool)) = small_disks(7, "8m")
        .map(|(mounts, pool)| (Vec::from_iter(mounts.into_iter().map(Some)), pool))
    else {
        return;
    };
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[5_000]);
    let (holders, others): (Vec<_>, Vec<_>) = (0..7).partition(|&it| journal_bytes(&pool, it) > 0);
    pool.wait_for_ballast();
    for disk in others.iter().map(|&disk| pool.disk(disk)) {
        let ballast = |number| disk.join(format!("ballast-{number}"));
        fs::write(disk.join("hog"), vec![0; 8 << 20]).unwrap_err();
        for number in 0..4 {
            fs::rename(ballast(number), disk.join(format!("hog-{number}"))).unwrap();
        }
    }
    unplug(&daemon, mounts[holders[0]].take().unwrap());
    assert_eq!(daemon.s3.put("/data/empty", b"").status, 507);
    objects.verify(&daemon);

    others.iter().for_each(|&disk| fs::remove_file(pool.disk(disk).join("hog")).unwrap());
    wait_until("a write", || (daemon.s3.put("/data/empty", b"").status == 200).then_some(()));
    wait_until("three copies", || (daemon.status()["journal_copies"] == 3).then_some(()));
}
