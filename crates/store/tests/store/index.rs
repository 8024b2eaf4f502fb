//! The index is never the only copy: whatever happens to it, it is rebuilt.

use std::fs;

use stripewise_store::*;

use crate::harness::*;

/// Fills a pool in two runs, spoils its index, and demands everything back.
async fn survives(spoil: impl FnOnce(&Pool, &dyn Fn())) {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let old = Objects::put(&store, "old", [3_000; 150]).await;
    put(&store, "deleted", 10).await.unwrap();
    store.close().await;
    let old_index = contents(&pool.path("index"));
    let store = pool.open().await;
    let new = Objects::assorted(&store, "new").await;
    delete(&store, "deleted").await;
    store.close().await;
    let fragments = pool.all_files("extents/");

    spoil(&pool, &|| restore(&pool.path("index"), &old_index));
    let store = pool.open().await;
    assert_eq!(scrub(&store).await.health, Health::Healthy);
    old.verify(&store).await;
    new.verify(&store).await;
    assert_eq!(get(&store, "deleted").await, Err(Error::NoSuchKey));
    assert_eq!(store.list_objects(BUCKET, &ListQuery::default()).await.unwrap().entries.len(), 158);
    assert_eq!(pool.all_files("extents/"), fragments);
}

fn database(pool: &Pool) -> std::path::PathBuf {
    files(&pool.path("index")).into_iter().find(|path| path.ends_with("db")).unwrap()
}

#[tokio::test]
pub(crate) async fn deleted_index_is_rebuilt() {
    survives(|pool, _| pool.delete_index()).await;
}

#[tokio::test]
pub(crate) async fn rolled_back_index_catches_up() {
    survives(|_, roll_back| roll_back()).await;
}

#[tokio::test]
pub(crate) async fn truncated_index_is_rebuilt() {
    for length in [0, 1_000, 40_000] {
        survives(|pool, _| {
            fs::File::options().write(true).open(database(pool)).unwrap().set_len(length).unwrap()
        })
        .await;
    }
}

#[tokio::test]
pub(crate) async fn index_with_flipped_bytes_is_rebuilt() {
    for first in [5, 3_000, 50_000] {
        survives(|pool, _| {
            let database = database(pool);
            (first..database.metadata().unwrap().len())
                .step_by(20_011)
                .for_each(|offset| flip(&database, offset));
        })
        .await;
    }
}

#[tokio::test]
pub(crate) async fn index_that_has_quietly_lost_a_row_is_rebuilt() {
    survives(|pool, _| {
        let sled = sled::open(database(pool).parent().unwrap()).unwrap();
        assert!(sled.remove("obucket\0old007").unwrap().is_some());
        sled.flush().unwrap();
    })
    .await;
}

#[tokio::test]
pub(crate) async fn index_left_by_a_crash_while_it_opened_is_rebuilt() {
    survives(|pool, _| {
        fs::write(database(pool).with_file_name("snap.0000000000000060.generating"), "x").unwrap()
    })
    .await;
}

#[tokio::test]
pub(crate) async fn index_of_another_pool_is_not_used() {
    let other = Pool::new("rs:2+1", 3);
    let store = other.open().await;
    put(&store, "deleted", 10).await.unwrap();
    store.close().await;
    survives(|pool, _| {
        pool.delete_index();
        fs::rename(other.path("index"), pool.path("index")).unwrap();
    })
    .await;
}

/// A pool whose disks are all set back to before the last write that its index has seen.
async fn set_back() -> Pool {
    let pool = Pool::new("mirror:3", 3).patient();
    pool.open().await.close().await;
    let (image, store) = (pool.image(), pool.open().await);
    put(&store, "key", 10).await.unwrap();
    store.close().await;
    (0..3).for_each(|disk| pool.take(&image, disk));
    pool
}

#[tokio::test]
async fn index_whose_file_is_still_locked_is_waited_for() {
    let pool = set_back().await;
    let file = fs::File::open(database(&pool)).unwrap();
    file.lock().unwrap();
    // The delay is the fault: that of a thread of sled's which has yet to end.
    std::thread::spawn(move || {
        std::thread::sleep(std::time::Duration::from_millis(500));
        file.unlock().unwrap();
    });
    assert!(matches!(get(&pool.open().await, "key").await, Err(Error::Unavailable(_))));
}

#[tokio::test]
async fn index_that_goes_out_of_reach_still_keeps_old_disks_from_being_served() {
    let pool = set_back().await;
    let store = pool.open().await;
    fs::rename(pool.path("index/db-0"), pool.path("out-of-reach")).unwrap();
    // After a disk has come or gone, the pool looks for its journal before it answers a write.
    pool.unplug(&[2]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    assert!(matches!(store.create_bucket("new").await, Err(Error::Unavailable(_))));
    assert!(matches!(get(&store, "key").await, Err(Error::Unavailable(_))));
}
