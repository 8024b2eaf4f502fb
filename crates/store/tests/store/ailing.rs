//! Disks that stay in place and take writes, but spoil or withhold what they hold.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use stripewise_store::*;

use crate::faulty::{Call, Fault};
use crate::harness::*;

fn ailing(status: &Status) -> Vec<u32> {
    status.disks.iter().filter(|disk| disk.ailing.is_some()).map(|disk| disk.id).collect()
}

/// Flips a byte in the first block of each of a disk's fragments.
fn rot(pool: &Pool, disk: usize) {
    for path in pool.files(disk, "extents/") {
        // The sweep may be removing it.
        let file = std::fs::File::options().write(true).open(path);
        let _ = file.map(|file| std::os::unix::fs::FileExt::write_all_at(&file, &[0xff; 8], 4));
    }
}

async fn is_emptied_onto_the_spare(fault: fn() -> Fault) -> DiskErrors {
    let mut pool = Pool::new("rs:4+2", 7).patient();
    pool.options.disk_timeout = Duration::from_secs(1);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [250_000; 3]).await;
    let bad = (0..7).find(|&disk| store.status().disks[disk].used_bytes > 0).unwrap();
    pool.faults.on_reads(bad, fault);
    for _ in 0..10 {
        until(&store, "the disk", |status| count(status, DiskState::Online) == 7).await;
        if !ailing(&scrub(&store).await).is_empty() {
            break;
        }
    }
    let is_done = |status: &Status| {
        ailing(status) == [bad as u32]
            && status.disks[bad].used_bytes == 0
            && status.health == Health::Healthy
    };
    let before = until(&store, "the disk to be emptied", is_done).await;
    assert!(before.warnings.iter().any(|warning| warning.contains(&format!("d{bad} is ailing"))));
    store.close().await;

    let store = pool.open().await;
    let later = Objects::assorted(&store, "later").await;
    let status = healthy_on(&store, 7).await;
    assert!(is_done(&status) && status.disks[bad].free_bytes == 0, "{status:#?}");
    assert_eq!(status.disks[bad].errors, before.disks[bad].errors);
    assert_eq!(status.durability.disk_tolerance, Some(2));
    pool.unplug(&[(bad + 1) % 7, (bad + 2) % 7]);
    objects.verify(&store).await;
    later.verify(&store).await;
    status.disks[bad].errors
}

#[tokio::test]
pub(crate) async fn disk_that_fails_every_read_is_counted_named_and_emptied() {
    assert!(is_emptied_onto_the_spare(|| Fault::Error).await.read > 0);
}

#[tokio::test]
async fn disk_that_garbles_every_read_is_counted_named_and_emptied() {
    assert!(is_emptied_onto_the_spare(|| Fault::Garble).await.checksum > 0);
}

#[tokio::test]
async fn disk_that_hangs_on_every_read_is_counted_named_and_emptied() {
    assert!(is_emptied_onto_the_spare(|| Fault::delay(Duration::MAX)).await.timeout > 0);
}

#[tokio::test]
async fn disk_that_keeps_rotting_counts_for_nothing_until_it_is_cleared() {
    let pool = Pool::new("rs:4+2", 6);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [250_000; 4]).await;
    let fragments = pool.files(2, "extents/").len();
    for _ in 0..3 {
        assert_eq!(ailing(&healthy_on(&store, 6).await), []);
        rot(&pool, 2);
        scrub(&store).await;
    }
    let status = until(&store, "repair to do what it can", |status| {
        let mended = repaired_bytes(status, "") >= 3 * status.disks[2].used_bytes;
        mended && status.extents_without_room > 0 && pool.files(2, "extents/").len() == fragments
    })
    .await;
    assert_eq!((ailing(&status), status.health), (vec![2], Health::Degraded));
    assert_eq!(status.durability.disk_tolerance, Some(1));
    assert_eq!(store.what_if(&[0]).await.unwrap().classes[0].disk_tolerance, Some(0));
    let later = Objects::assorted(&store, "later").await;
    assert_eq!(store.status().disks[2].used_bytes, status.disks[2].used_bytes);

    // With no other disk to take them, its fragments are still mended where they are.
    rot(&pool, 2);
    assert!(scrub(&store).await.scrub.bad_blocks > 0);
    until(&store, "repair", |now| repaired_bytes(now, "") >= 4 * status.disks[2].used_bytes).await;

    store.clear_disk("2").await.unwrap();
    let cleared = healthy_on(&store, 6).await;
    assert_eq!((ailing(&cleared), cleared.durability.disk_tolerance), (vec![], Some(2)));
    assert!(cleared.disks[2].errors.checksum >= 12);
    store.close().await;
    let store = pool.open().await;
    assert_eq!(ailing(&scrub(&store).await), []);
    pool.unplug(&[0, 1]);
    objects.verify(&store).await;
    later.verify(&store).await;
}

#[tokio::test]
async fn one_accident_and_one_hiccup_condemn_no_disk() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [250_000; 12]).await;
    rot(&pool, 0);
    assert!(scrub(&store).await.scrub.bad_blocks >= 12);
    healthy_on(&store, 3).await;

    pool.faults.on_reads(1, || Fault::Error);
    // What repair writes is read back, so the pool does not pass for healthy meanwhile.
    let status = scrub(&store).await;
    assert_eq!((status.health, status.durability.disk_tolerance), (Health::Degraded, Some(0)));
    pool.faults.end();
    healthy_on(&store, 3).await;
    for _ in 0..4 {
        let status = scrub(&store).await;
        assert_eq!((ailing(&status), status.scrub.bad_blocks), (vec![], 0));
    }
    objects.verify(&store).await;
}

#[tokio::test]
async fn failed_write_is_remembered_without_the_index() {
    let pool = Pool::new("rs:2+2", 4).patient();
    let store = pool.open().await;
    pool.faults.set(|disk, call, _| (disk == 3 && call == Call::Write).then_some(Fault::Error));
    put(&store, "key", 1000).await.unwrap();
    let errors = store.status().disks[3].errors;
    pool.faults.end();
    store.close().await;
    pool.delete_index();
    let status = pool.open().await.status();
    assert!(errors.write > 0 && status.disks[3].errors.write >= errors.write, "{status:#?}");
    assert_eq!((ailing(&status), status.disks[0].errors), (vec![], DiskErrors::default()));
}

#[tokio::test]
async fn disk_whose_listing_is_slow_but_moves_stays_and_holds_up_no_start() {
    let mut pool = Pool::new("rs:2+1", 3);
    pool.options.disk_timeout = Duration::from_secs(1);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [250_000; 20]).await;
    store.close().await;
    // In all it takes longer than a call may even wait in a queue.
    pool.faults.set(|disk, call, file| {
        let is_slow = disk == 0 && call == Call::Stat && file.starts_with("extents/");
        is_slow.then(|| Fault::delay(Duration::from_millis(350)))
    });
    let store = pool.open().await;
    assert_eq!(store.status().health, Health::Degraded);
    objects.verify(&store).await;
    assert_eq!(healthy_on(&store, 3).await.disks[0].errors, DiskErrors::default());
}

#[tokio::test]
async fn repair_makes_progress_while_every_pass_brings_new_damage() {
    let pool = Pool::new("mirror:3", 3);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [256 << 10; 40]).await;
    let keys = Arc::new(Mutex::new(Vec::from_iter(objects.0.keys().cloned())));
    let (reader, unread, bad) = (store.clone(), keys.clone(), Arc::new(Mutex::new(false)));
    // Before each commit, such as the one that records damage, a read meets some more.
    pool.faults.set(move |disk, call, file| {
        if call == Call::Read && file.starts_with("extents/") {
            return std::mem::take(&mut *bad.lock()).then_some(Fault::Garble);
        }
        let is_commit = (disk, call) == (0, Call::Write) && file.starts_with("journal/");
        let (key, reader) = (is_commit.then(|| unread.lock().pop())??, reader.clone());
        *bad.lock() = true;
        Some(Fault::Wait(Box::pin(async move { drop(get(&reader, &key).await) })))
    });
    store.create_bucket("first-commit").await.unwrap();
    until(&store, "repair", |status| repaired_bytes(status, "") > 0).await;
    assert!(keys.lock().len() > 20, "repair waited for the news to end");
    pool.faults.end();
}
