//! A pool gets out of being full, whatever else is wrong with it.

use bytesize::ByteSize;
use stripewise_store::*;

use crate::harness::*;

fn limited(code: &str, disks: usize, capacity: ByteSize) -> Pool {
    let mut pool = Pool::new(code, disks);
    pool.options.disks.iter_mut().for_each(|disk| disk.capacity = Some(capacity));
    pool
}

async fn fill(store: &Store, objects: &mut Objects, length: usize) {
    loop {
        let key = format!("{:05}", objects.0.len());
        match put(store, &key, length).await {
            Ok(_) => objects.0.insert(key, length),
            Err(error) => return assert_eq!(error, Error::NoSpace),
        };
    }
}

async fn filled(store: &Store, length: usize) -> Objects {
    let mut objects = Objects(Default::default());
    fill(store, &mut objects, length).await;
    objects
}

/// No extent is emptied by this, so only compaction can make room.
async fn delete_one_in(store: &Store, objects: &mut Objects, every: usize) {
    let is_doomed = |key: &String, _: &mut _| key.parse::<usize>().unwrap().is_multiple_of(every);
    let doomed = Vec::from_iter(objects.0.extract_if(.., is_doomed));
    futures::future::join_all(doomed.iter().map(|(key, _)| delete(store, key))).await;
}

async fn room_for(store: &Store, length: usize) {
    until(store, "room", |status| status.capacity.free_bytes > length as u64 * 5 / 4).await;
    put(store, "afterwards", length).await.unwrap();
}

#[tokio::test]
pub(crate) async fn full_pool_that_lost_disks_gets_room_back_and_ends_its_repair() {
    for dead in [&[0][..], &[0, 1]] {
        let pool = limited("rs:4+2", 8, ByteSize::mib(4));
        let store = pool.open().await;
        let mut objects = filled(&store, 30_000).await;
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
    let mut objects = filled(&store, 30_000).await;
    pool.unplug(&[0]);
    delete_one_in(&store, &mut objects, 2).await;
    room_for(&store, 300_000).await;
    pool.unplug(&[1]);
    objects.verify(&store).await;
}

#[tokio::test]
async fn room_comes_back_when_an_extent_is_larger_than_the_usual_reserve() {
    // As two disks of 128 GiB with extents of 1 GiB, where the usual reserve is half an extent.
    let mut pool = limited("mirror:2", 2, ByteSize::mib(32));
    (pool.options.extent_size, pool.max_reserve) = (ByteSize::kib(256), Some(ByteSize::kib(128)));
    let store = pool.open().await;
    let mut objects = filled(&store, 64_000).await;
    delete_one_in(&store, &mut objects, 2).await;
    room_for(&store, 4_000_000).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn deleting_a_twentieth_of_a_full_pool_makes_room() {
    let pool = limited("rs:2+1", 3, ByteSize::mib(8));
    let store = pool.open().await;
    let mut objects = filled(&store, 12_000).await;
    // In extents of a few objects that would be more than a tenth of some.
    assert!(objects.0.len() as u64 / store.status().classes[0].extents >= 10);
    delete_one_in(&store, &mut objects, 20).await;
    room_for(&store, 100_000).await;
    objects.verify(&store).await;
}
