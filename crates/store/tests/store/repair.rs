//! The order of repair, and what "healthy" promises.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytesize::ByteSize;
use stripewise_store::*;

use crate::harness::*;

#[tokio::test]
pub(crate) async fn extents_with_no_margin_come_first_and_ignore_grace_and_the_rate_limit() {
    for mut pool in [Pool::new("rs:4+2", 10), Pool::new("rs:4+2", 10).patient()] {
        pool.options.repair_rate = ByteSize::b(1);
        let store = pool.open().await;
        let objects = Objects::put(&store, "", [260_000; 60]).await;
        store.close().await;
        pool.unplug(&[0, 1]);

        let store = pool.open().await;
        assert_eq!(store.status().durability.disk_tolerance, Some(0));
        let status =
            until(&store, "some margin", |status| status.durability.disk_tolerance == Some(1))
                .await;
        assert!(status.classes[0].fragments_missing > 0);
        objects.verify(&store).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
pub(crate) async fn healthy_after_a_replacement_under_writes_means_full_tolerance() {
    let pool = Pool::new("rs:4+2", 6);
    let (store, stop) = (pool.open().await, AtomicBool::new(false));
    let write = async |prefix: &str, length: usize| {
        let mut objects = Objects(Default::default());
        while !stop.load(Relaxed) && objects.0.len() < 300 {
            let key = format!("{prefix}{}", objects.0.len());
            put(&store, &key, length).await.unwrap();
            objects.0.insert(key, length);
        }
        objects
    };
    let replace = async {
        until(&store, "some data", |status| status.classes[0].extents > 3).await;
        pool.unplug(&[4]);
        until(&store, "the loss", |status| count(status, DiskState::Failed) == 1).await;
        fs::create_dir(pool.disk(4)).unwrap();
        store.add_disk(DiskOptions::new(pool.disk(4))).await.unwrap();
        healthy_on(&store, 6).await;
        stop.store(true, Relaxed);
    };
    let (small, large, ()) = tokio::join!(write("small", 2_000), write("large", 280_000), replace);
    store.close().await;
    pool.unplug(&[0, 1]);
    pool.delete_index();
    let store = pool.open().await;
    small.verify(&store).await;
    large.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn write_made_while_a_disk_was_down_regains_full_protection() {
    let pool = Pool::new("rs:4+2", 6).patient();
    let store = pool.open().await;
    pool.unplug(&[5]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    let objects = Objects::assorted(&store, "").await;
    until(&store, "the shortfall to show", |status| status.classes[0].fragments_missing > 0).await;

    pool.unplug(&[4]);
    until(&store, "a second loss", |status| count(status, DiskState::Missing) == 2).await;
    assert!(matches!(put(&store, "unsafe", 10).await, Err(Error::Unavailable(_))));

    pool.plug(&[4, 5]);
    let status = healthy_on(&store, 6).await;
    assert!(repaired_bytes(&status, "degraded_write") > 0);
    pool.unplug(&[0, 1]);
    until(&store, "two more losses", |status| count(status, DiskState::Missing) == 2).await;
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn wide_reed_solomon_is_stored_read_degraded_and_repaired() {
    let pool = Pool::new("rs:240+60", 12);
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    pool.unplug(&[7]);
    objects.verify(&store).await;
    let status = healthy_on(&store, 11).await;
    assert_eq!(status.durability.disk_tolerance, Some(2));
    store.close().await;
    pool.unplug(&[0, 11]);
    objects.verify(&pool.open().await).await;
}

#[tokio::test]
async fn fragments_are_spread_over_failure_domains() {
    let mut pool = Pool::new("rs:4+2", 9).patient();
    pool.options
        .disks
        .iter_mut()
        .enumerate()
        .for_each(|(number, disk)| disk.domain = Some(format!("shelf {}", number / 3)));
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [260_000; 30]).await;
    store.close().await;
    pool.unplug(&[3, 4, 5]);
    pool.delete_index();
    objects.verify(&pool.open().await).await;
}

#[tokio::test]
async fn sound_fragments_are_moved_where_they_leave_no_safe_disk_for_the_lost_ones() {
    let mut has_moved_sound_fragments = false;
    for lost in [[0, 5], [2, 4], [1, 7], [3, 8]] {
        let pool = Pool::new("ldpc:40+20", 9);
        let store = pool.open().await;
        let objects = Objects::put(&store, "", [200_000]).await;
        store.close().await;
        let lost_bytes: u64 = lost.iter().map(|&disk| store.status().disks[disk].used_bytes).sum();
        pool.unplug(&lost);
        let store = pool.open().await;
        let status = healthy_on(&store, 7).await;
        assert_eq!(status.durability.disk_tolerance, Some(2), "{lost:?}");
        has_moved_sound_fragments |= repaired_bytes(&status, "") > lost_bytes;
        store.close().await;
        pool.unplug(&lost.map(|disk| (disk + 1) % 9));
        objects.verify(&pool.open().await).await;
    }
    assert!(has_moved_sound_fragments, "no loss left the rest in the way: try other pairs");
}
