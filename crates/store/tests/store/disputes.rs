//! A pool that waits for its history to be settled, while its disks come and go.

use stripewise_store::*;

use crate::faulty::{Call, Fault};
use crate::harness::*;

/// A pool of six with no index, whose disks from 2 on are set back to before `key` was written, and
/// an image of it from afterwards.
async fn disputed() -> (Pool, Pool, Store) {
    let pool = Pool::new("rs:4+2", 6).patient();
    pool.open().await.close().await;
    let (earlier, store) = (pool.image(), pool.open().await);
    put(&store, "key", 10).await.unwrap();
    store.close().await;
    let later = pool.image();
    (2..6).for_each(|disk| pool.take(&earlier, disk));
    pool.delete_index();
    let store = pool.open().await;
    assert_eq!(store.status().histories.len(), 2);
    (pool, later, store)
}

async fn unplug(pool: &Pool, store: &Store, disk: usize) {
    pool.unplug(&[disk]);
    let is_gone = |warning: &String| warning.contains(&format!("d{disk} does not exist"));
    until(store, "the loss", |status| status.warnings.iter().any(is_gone)).await;
}

/// After a disk has come or gone, the pool looks for its journal before it answers a write.
async fn still_waits(store: &Store) {
    assert!(matches!(store.create_bucket("new").await, Err(Error::Unavailable(_))));
    assert!(matches!(get(store, "key").await, Err(Error::Unavailable(_))));
}

#[tokio::test]
async fn disks_that_go_away_settle_nothing_and_the_right_ones_do() {
    let (pool, later, store) = disputed().await;
    for disk in 0..6 {
        unplug(&pool, &store, disk).await;
        still_waits(&store).await;
    }
    (0..6).for_each(|disk| std::fs::rename(later.disk(disk), pool.disk(disk)).unwrap());
    healthy_on(&store, 6).await;
    assert_eq!(get(&store, "key").await.unwrap(), content("key", 10));
}

#[tokio::test]
async fn disks_that_stop_showing_their_manifests_settle_nothing() {
    let (pool, _, store) = disputed().await;
    pool.faults.set(|disk, call, _| (disk < 2 && call == Call::Read).then_some(Fault::Error));
    unplug(&pool, &store, 5).await;
    still_waits(&store).await;
    assert_eq!(store.status().histories.len(), 2);
}

#[tokio::test]
async fn history_can_be_chosen_when_the_other_ones_disks_are_gone() {
    let (pool, _, store) = disputed().await;
    for disk in 0..2 {
        unplug(&pool, &store, disk).await;
    }
    assert!(store.choose_history(&pool.shown(0)).await.is_err());
    store.choose_history(&pool.shown(2)).await.unwrap();
    assert_eq!(get(&store, "key").await, Err(Error::NoSuchKey));
    store.create_bucket("new").await.unwrap();
}

#[tokio::test]
async fn old_majority_does_not_outvote_the_disk_that_replaced_its_last_one() {
    let pool = Pool::new("mirror:3", 3);
    pool.open().await.close().await;
    let (earlier, copy) = (pool.image(), pool.image());
    copy.open().await.close().await;
    let store = pool.open().await;
    unplug(&pool, &store, 1).await;
    store.fail_disk("1", false).await.unwrap();
    std::fs::create_dir(pool.disk(1)).unwrap();
    store.add_disk(DiskOptions::new(pool.disk(1))).await.unwrap();
    put(&store, "key", 10).await.unwrap();
    healthy_on(&store, 3).await;
    store.close().await;
    pool.take(&earlier, 0);
    pool.take(&copy, 2);
    pool.delete_index();

    let store = pool.open().await;
    still_waits(&store).await;
    store.choose_history(&pool.shown(1)).await.unwrap();
    assert_eq!(get(&store, "key").await.unwrap(), content("key", 10));
}

#[tokio::test]
async fn note_of_writes_that_the_journal_lacks_outlasts_its_disk() {
    let running = Pool::new("rs:2+1", 8).patient();
    let store = running.open().await;
    between_turns(&store).await;
    let ((holders, others), earlier) = (running.holders(), running.image());
    put(&store, "key", 10).await.unwrap();
    let note = |pool: &Pool| std::fs::read(pool.disk(others[0]).join("journal/reached")).ok();
    until(&store, "the witnesses", |_| note(&running) != note(&earlier)).await;
    between_turns(&store).await;
    let pool = running.image();
    pool.take(&earlier, holders[0]);
    pool.unplug(&holders[1..]);

    let store = pool.open().await;
    for &witness in &others[..2] {
        unplug(&pool, &store, witness).await;
    }
    still_waits(&store).await;
    pool.plug(&holders[1..]);
    pool.plug(&others[..2]);
    healthy_on(&store, 8).await;
    assert_eq!(get(&store, "key").await.unwrap(), content("key", 10));
}
