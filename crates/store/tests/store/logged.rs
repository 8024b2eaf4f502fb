//! Small writes that the journal carries until their fragments are synced.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use stripewise_store::*;

use crate::faulty::Call;
use crate::harness::*;

/// A running pool in which no fragment's sync ever returns, so that only the journal can have made a
/// write durable.
async fn without_syncs(code: &str, disks: usize) -> (Pool, Store) {
    let mut pool = Pool::new(code, disks).patient();
    pool.logs_small_writes = true;
    pool.options.disk_timeout = std::time::Duration::from_secs(3600);
    pool.faults.hold_syncs();
    let store = pool.open().await;
    healthy_on(&store, disks).await;
    (pool, store)
}

/// Its disks as a power cut would leave them, with nothing in the fragments.
fn after_power_cut(running: &Pool) -> Pool {
    let pool = running.image();
    pool.all_files("extents/").iter().for_each(|file| fs::write(file, "").unwrap());
    pool
}

/// Reads every object from the fragments alone, without the last two disks.
async fn verify_fragments(pool: &Pool, objects: &Objects) {
    let store = pool.open().await;
    assert_eq!(scrub(&store).await.scrub.bad_blocks, 0);
    let (disks, before) = (pool.options.disks.len(), read_bytes(&store.status(), "client"));
    objects.verify(&store).await;
    let stored = objects.0.values().sum::<usize>() as u64;
    assert!(read_bytes(&store.status(), "client") >= before + stored);
    pool.unplug(&[disks - 2, disks - 1]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 2).await;
    objects.verify(&store).await;
}

const LENGTHS: [usize; 5] = [1, 4096, 333, 60_000, 9_000];

#[tokio::test]
async fn logged_writes_outlast_a_power_cut_and_reach_their_fragments_with_no_disk_blamed() {
    for (code, disks) in [("rs:4+2", 6), ("piggyback:4+2", 6), ("rs:8+4", 6)] {
        let (running, store) = without_syncs(code, disks).await;
        let objects = Objects::put(&store, "", LENGTHS).await;
        let pool = after_power_cut(&running);

        let store = pool.open().await;
        objects.verify(&store).await;
        let status = healthy_on(&store, disks).await;
        assert_eq!(repaired_bytes(&status, ""), 0);
        assert!(status.disks.iter().all(|disk| disk.corrupt_blocks == 0), "{code}");
        store.close().await;
        verify_fragments(&pool, &objects).await;
    }
}

#[tokio::test]
async fn logged_writes_stay_in_the_journal_while_a_disk_lacks_them() {
    let (running, store) = without_syncs("rs:4+2", 6).await;
    let objects = Objects::put(&store, "", LENGTHS).await;
    let pool = after_power_cut(&running);
    pool.unplug(&[0, 1]);
    let store = pool.open().await;
    objects.verify(&store).await;
    store.close().await;

    pool.plug(&[0, 1]);
    let store = pool.open().await;
    assert_eq!(repaired_bytes(&healthy_on(&store, 6).await, ""), 0);
    store.close().await;
    verify_fragments(&pool, &objects).await;
}

#[tokio::test]
async fn repair_makes_a_lost_fragment_from_the_journal() {
    let (running, store) = without_syncs("rs:4+2", 7).await;
    let objects = Objects::put(&store, "", LENGTHS).await;
    let pool = after_power_cut(&running);
    let lost = pool.all_files("extents/").remove(0);
    fs::remove_file(&lost).unwrap();

    let store = pool.open().await;
    until(&store, "the repair", |status| repaired_bytes(status, "") > 0).await;
    healthy_on(&store, 7).await;
    store.close().await;
    verify_fragments(&pool, &objects).await;
}

#[tokio::test]
async fn stripe_of_a_refused_write_leaves_no_gap() {
    let (running, store) = without_syncs("rs:4+2", 6).await;
    let mut objects = Objects::put(&store, "first", [100]).await;
    let refused = writer(&store, content("", 200)).await.unwrap();
    let refused =
        refused.finish_object(BUCKET, "first000", Attributes::default(), Precondition::Absent);
    assert_eq!(refused.await, Err(Error::PreconditionFailed));
    objects.0.extend(Objects::put(&store, "last", [300]).await.0);

    let pool = after_power_cut(&running);
    pool.open().await.close().await;
    verify_fragments(&pool, &objects).await;
}

#[tokio::test]
async fn writes_wait_for_their_fragments_while_one_of_those_has_no_disk() {
    let mut pool = Pool::new("rs:4+2", 6).patient();
    pool.logs_small_writes = true;
    let (store, syncs) = (pool.open().await, Arc::new(AtomicUsize::new(0)));
    pool.unplug(&[5]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    let counted = syncs.clone();
    pool.faults.set(move |_, call, file| {
        counted.fetch_add(usize::from(call == Call::Sync && file.starts_with("extents/")), Relaxed);
        None
    });
    put(&store, "key", 4096).await.unwrap();
    assert_eq!(syncs.load(Relaxed), 5);
}

#[tokio::test]
async fn stale_copy_of_a_log_is_mended_though_its_zeros_make_it_long_enough() {
    let pool = Pool::new("mirror:3", 3).patient();
    let store = pool.open().await;
    put(&store, "first", 0).await.unwrap();
    let name = pool.files(0, "journal/segment").remove(0);
    let stale = fs::read(&name).unwrap();
    Objects::put(&store, "", [0; 5]).await;
    store.close().await;
    pool.open().await.close().await;
    let whole = used_length(&name);
    assert!(stale.len() as u64 >= whole);

    fs::write(&name, stale).unwrap();
    let store = pool.open().await;
    until(&store, "the mended copy", |_| used_length(&name) == whole).await;
    assert_eq!(healthy_on(&store, 3).await.disks[0].corrupt_blocks, 0);
}
