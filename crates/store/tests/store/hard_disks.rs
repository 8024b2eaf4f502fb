//! What keeps hard disks from seeking, counted in calls and never timed.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use bytesize::ByteSize;
use futures::future::join_all;
use futures::{FutureExt, TryStreamExt};
use parking_lot::Mutex;
use stripewise_store::*;

use crate::faulty::{Call, Fault};
use crate::harness::*;

const MIB: usize = 1 << 20;

fn roomy(code: &str, disks: usize) -> Pool {
    let mut pool = Pool::new(code, disks).patient();
    (pool.options.extent_size, pool.max_packed_bytes) = (ByteSize::mib(64), 4 * MIB);
    pool
}

/// From now on, lists the disk of each call of this kind on a fragment.
fn watch(pool: &Pool, kind: Call) -> Arc<Mutex<Vec<usize>>> {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let seen = calls.clone();
    pool.faults.set(move |disk, call, file| {
        seen.lock().extend((call == kind && file.starts_with("extents/")).then_some(disk));
        None
    });
    calls
}

/// Writes them all in one round.
async fn put_together(store: &Store, lengths: &[usize]) -> Objects {
    let objects = Objects((0..).map(|number| format!("{number}")).zip(lengths.to_vec()).collect());
    let puts = objects.0.iter().map(|(key, &length)| put(store, key, length));
    assert!(join_all(puts).await.iter().all(Result::is_ok));
    objects
}

async fn range(store: &Store, key: &str, start: usize, length: usize) -> Vec<u8> {
    let reader = store.reader(BUCKET, key).await.unwrap();
    let stream = reader.read(start as u64..(start + length) as u64).unwrap();
    stream.try_collect::<Vec<Bytes>>().await.unwrap().concat()
}

#[tokio::test]
async fn objects_of_a_megabyte_share_their_syncs_and_are_each_read_from_one_disk() {
    let pool = roomy("rs:4+2", 6);
    let (store, syncs) = (pool.open().await, watch(&pool, Call::Sync));
    let objects = put_together(&store, &[MIB; 8]).await;
    assert_eq!(syncs.lock().len(), 6);
    for key in objects.0.keys() {
        let reads = watch(&pool, Call::Read);
        assert!(get(&store, key).await.unwrap() == content(key, MIB));
        assert_eq!(reads.lock().len(), 1);
    }
}

#[tokio::test]
async fn any_range_of_objects_in_columns_reads_back_with_disks_gone() {
    for (code, disks) in [("rs:4+2", 6), ("piggyback:4+2", 6), ("lrc:12+2+2", 8), ("mirror:3", 5)] {
        let mut pool = roomy(code, disks);
        // The round then runs over into a second extent.
        pool.options.extent_size = ByteSize::mib(3);
        let store = pool.open().await;
        let objects = put_together(&store, &[70_001, MIB + 1, 2 * MIB - 7, 300_000, 777_777]).await;
        for gone in [&[][..], &[0, 1]] {
            pool.unplug(gone);
            until(&store, "the loss", |it| count(it, DiskState::Missing) == gone.len()).await;
            objects.verify(&store).await;
            for (key, &length) in &objects.0 {
                let bytes = content(key, length);
                for start in (0..length - 66_000).step_by(199_999) {
                    assert!(range(&store, key, start, 66_000).await == bytes[start..][..66_000]);
                }
            }
        }
    }
}

#[tokio::test]
async fn large_object_is_read_in_a_few_runs_and_a_small_range_of_it_in_one_read() {
    let pool = roomy("rs:4+2", 6);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [40 * MIB]).await;
    let runs = watch(&pool, Call::Prefetch);
    objects.verify(&store).await;
    let disks = BTreeSet::from_iter(runs.lock().clone());
    // A reader that a busy machine makes slow gets runs of 2 MiB, and any other longer ones.
    assert!(disks.len() == 4 && (8..=20).contains(&runs.lock().len()), "{runs:?}");

    let reads = watch(&pool, Call::Read);
    assert_eq!(range(&store, "000", 9 * MIB, 4096).await.len(), 4096);
    assert_eq!(reads.lock().len(), 1);
}

#[tokio::test]
async fn prefetch_that_fails_or_hangs_holds_up_no_read() {
    let hang: fn() -> Fault = || Fault::Wait(futures::future::pending().boxed());
    for fault in [|| Fault::Error, hang] {
        let mut pool = roomy("rs:4+2", 6);
        pool.options.disk_timeout = std::time::Duration::from_secs(3600);
        let store = pool.open().await;
        let (objects, runs) =
            (Objects::put(&store, "", [5 * MIB]).await, watch(&pool, Call::Prefetch));
        objects.verify(&store).await;
        let bad = runs.lock()[0];
        pool.faults.set(move |disk, call, _| (disk == bad && call == Call::Prefetch).then(fault));
        objects.verify(&store).await;
        assert_eq!(store.status().health, Health::Healthy);
    }
}

#[tokio::test]
async fn several_extents_are_rebuilt_at_once() {
    let mut pool = Pool::new("rs:2+1", 8);
    pool.options.disk_timeout = std::time::Duration::from_secs(3600);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [8 * MIB]).await;
    // No rebuild can finish until four have got as far as their syncs.
    let (arrived, open) = (Arc::new(Mutex::new(0)), tokio_util::sync::CancellationToken::new());
    pool.faults.set(move |_, call, file| {
        (call == Call::Sync && file.starts_with("extents/")).then(|| {
            *arrived.lock() += 1;
            if *arrived.lock() == 4 {
                open.cancel();
            }
            Fault::Wait(open.clone().cancelled_owned().boxed())
        })
    });
    pool.unplug(&[(0..8).max_by_key(|&disk| pool.files(disk, "extents/").len()).unwrap()]);
    until(&store, "the repair", |it| repaired_bytes(it, "") > 0 && it.health == Health::Healthy)
        .await;
    objects.verify(&store).await;
}
