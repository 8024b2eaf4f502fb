//! A pool gets out of being full, whatever else is wrong with it.

use bytesize::ByteSize;
use futures::future::join_all;
use stripewise_store::*;

use crate::harness::*;

fn limited(code: &str, disks: usize, capacity: ByteSize) -> Pool {
    let mut pool = Pool::new(code, disks);
    pool.options.disks.iter_mut().for_each(|disk| disk.capacity = Some(capacity));
    pool
}

/// Writes `at_once` objects at a time, which then share an extent.
async fn filled(store: &Store, length: usize, at_once: usize) -> Objects {
    let mut objects = Objects(Default::default());
    for first in (0..).step_by(at_once) {
        let keys = Vec::from_iter((first..first + at_once).map(|number| format!("{number:05}")));
        let outcomes = join_all(keys.iter().map(|key| put(store, key, length))).await;
        let stored = keys.into_iter().zip(&outcomes).filter(|(_, outcome)| outcome.is_ok());
        objects.0.extend(stored.map(|(key, _)| (key, length)));
        if let Some(error) = outcomes.into_iter().find_map(Result::err) {
            assert_eq!(error, Error::NoSpace);
            break;
        }
    }
    let status = until(store, "the figures", |status| status.capacity.free_bytes < 300_000).await;
    let extents = status.classes[0].extents as usize;
    assert!(objects.0.len() > extents * at_once * 3 / 4, "{} in {extents}", objects.0.len());
    objects
}

/// No extent is emptied by this, so only compaction can make room.
async fn delete_one_in(store: &Store, objects: &mut Objects, every: usize) {
    let is_doomed = |key: &String, _: &mut _| key.parse::<usize>().unwrap().is_multiple_of(every);
    let doomed = Vec::from_iter(objects.0.extract_if(.., is_doomed));
    join_all(doomed.iter().map(|(key, _)| delete(store, key))).await;
}

async fn room_for(store: &Store, length: usize) {
    until(store, "room", |status| status.capacity.free_bytes > length as u64 * 5 / 2).await;
    put(store, "afterwards", length).await.unwrap();
}

#[tokio::test]
async fn full_pool_that_lost_disks_gets_room_back_and_ends_its_repair() {
    for dead in [&[0][..], &[0, 1]] {
        let pool = limited("rs:4+2", 8, ByteSize::mib(4));
        let store = pool.open().await;
        let mut objects = filled(&store, 32_000, 4).await;
        pool.unplug(dead);
        until(&store, "repair to use up its room", |status| status.extents_without_room > 0).await;
        delete_one_in(&store, &mut objects, 2).await;
        healthy_on(&store, 8 - dead.len()).await;
        room_for(&store, 300_000).await;
        pool.unplug(&[2, 3]);
        objects.verify(&store).await;
    }
}

#[tokio::test]
async fn full_pool_with_no_disk_to_repair_on_gets_room_back() {
    let pool = limited("rs:4+2", 6, ByteSize::mib(4));
    let store = pool.open().await;
    let mut objects = filled(&store, 32_000, 4).await;
    pool.unplug(&[0]);
    delete_one_in(&store, &mut objects, 2).await;
    room_for(&store, 300_000).await;
    pool.unplug(&[1]);
    objects.verify(&store).await;
}

#[tokio::test]
async fn room_comes_back_when_an_extent_is_larger_than_the_usual_reserve() {
    // As two disks of 128 GiB with extents of 1 GiB, where the usual reserve is half an extent.
    let mut pool = limited("mirror:2", 2, ByteSize::mib(8));
    (pool.options.extent_size, pool.max_reserve) = (ByteSize::kib(64), Some(ByteSize::kib(32)));
    let store = pool.open().await;
    let mut objects = filled(&store, 16_000, 4).await;
    delete_one_in(&store, &mut objects, 2).await;
    room_for(&store, 1_000_000).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn full_pool_compacts_even_for_a_twentieth() {
    let pool = limited("mirror:2", 2, ByteSize::mib(8));
    let store = pool.open().await;
    let mut objects = filled(&store, 3_270, 20).await;
    let full = store.status().classes[0].stored_bytes;
    delete_one_in(&store, &mut objects, 20).await;
    until(&store, "compaction", |status| status.classes[0].stored_bytes < full / 100 * 98).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn names_alone_cannot_take_the_room_that_deletions_need() {
    let pool = limited("rs:2+1", 3, ByteSize::mib(2));
    let store = pool.open().await;
    let mut attributes = Attributes::default();
    attributes.metadata.insert("note".into(), "x".repeat(16_000));
    let mut keys = Vec::new();
    let refusal = loop {
        let (key, writer) = (keys.len().to_string(), store.writer(DEFAULT_CLASS).await.unwrap());
        match writer.finish_object(BUCKET, &key, attributes.clone(), Precondition::None).await {
            Ok(_) => keys.push(key),
            Err(error) => break error,
        }
        assert!(keys.len() < 200, "the journal has outgrown the disks");
    };
    assert_eq!(
        (refusal, store.create_bucket("other").await),
        (Error::NoSpace, Err(Error::NoSpace))
    );
    assert!((50..66).contains(&keys.len()), "{}", keys.len());
    join_all(keys.iter().map(|key| delete(&store, key))).await;
    assert_eq!(get(&store, "0").await, Err(Error::NoSuchKey));
}
