//! Disks that are unmounted, moved, away for a while, or too many to do without.

use std::fs;

use stripewise_store::*;

use crate::harness::*;

#[tokio::test]
pub(crate) async fn empty_mount_point_is_never_filled_until_it_is_added() {
    let pool = Pool::new("rs:4+2", 6).patient();
    let store = pool.open().await;
    let before = Objects::assorted(&store, "before").await;
    pool.unplug(&[2]);
    fs::create_dir(pool.disk(2)).unwrap();
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    let during = Objects::assorted(&store, "during").await;
    store.close().await;

    let store = pool.open().await;
    let status = store.status();
    assert_eq!((count(&status, DiskState::Missing), status.health), (1, Health::Degraded));
    assert!(status.warnings.iter().any(|warning| warning.contains("stripewise disk add")));
    put(&store, "after", 400_000).await.unwrap();
    assert_eq!(fs::read_dir(pool.disk(2)).unwrap().count(), 0);

    store.fail_disk(pool.disk(2).to_str().unwrap(), false).await.unwrap();
    let nested = store.add_disk(DiskOptions::new(pool.disk(1).join("extents"))).await;
    assert!(matches!(nested, Err(Error::Invalid(reason)) if reason.contains("overlaps")));
    store.add_disk(DiskOptions::new(pool.disk(2))).await.unwrap();
    healthy_on(&store, 6).await;
    pool.unplug(&[0, 1]);
    until(&store, "two more losses", |status| count(status, DiskState::Missing) == 2).await;
    before.verify(&store).await;
    during.verify(&store).await;
}

#[tokio::test]
async fn pool_is_not_made_anew_when_every_disk_is_unmounted() {
    let pool = Pool::new("rs:2+1", 3);
    pool.open().await.close().await;
    pool.unplug(&[0, 1, 2]);
    (0..3).for_each(|disk| fs::create_dir(pool.disk(disk)).unwrap());
    assert!(pool.refusal().await.contains("mount its disks"));
    assert!((0..3).all(|disk| fs::read_dir(pool.disk(disk)).unwrap().count() == 0));
}

#[tokio::test]
pub(crate) async fn disks_that_swap_paths_are_recognised_with_no_repair() {
    let pool = Pool::new("rs:4+2", 7);
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    pool.unplug(&[0]);
    fs::rename(pool.disk(1), pool.disk(0)).unwrap();
    fs::rename(pool.path("away0"), pool.disk(1)).unwrap();

    let store = pool.open().await;
    assert_eq!(store.status().health, Health::Healthy);
    objects.verify(&store).await;
    let status = scrub(&store).await;
    assert_eq!((repaired_bytes(&status, ""), status.scrub.bad_blocks), (0, 0));
    assert_eq!(status.disks[0].path, pool.disk(1).to_str().unwrap());
}

#[tokio::test]
pub(crate) async fn disk_absent_at_the_start_is_waited_for_and_then_rebuilt() {
    let mut pool = Pool::new("rs:4+2", 7).patient();
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    pool.unplug(&[3]);

    let store = pool.open().await;
    objects.verify(&store).await;
    let status = scrub(&store).await;
    assert_eq!((count(&status, DiskState::Missing), repaired_bytes(&status, "")), (1, 0));
    store.close().await;

    pool.options.repair_grace = std::time::Duration::from_secs(1);
    let store = pool.open().await;
    assert!(repaired_bytes(&healthy_on(&store, 6).await, "disk_lost") > 0);
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn deleted_object_stays_deleted_when_a_stale_disk_returns() {
    for away in 0..4 {
        let pool = Pool::new("rs:2+2", 4).patient();
        let store = pool.open().await;
        put(&store, "deleted", 600_000).await.unwrap();
        put(&store, "overwritten", 600_000).await.unwrap();
        let stale = pool.files(away, "extents/");
        pool.unplug(&[away]);
        until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
        delete(&store, "deleted").await;
        put(&store, "overwritten", 5).await.unwrap();
        store.close().await;
        pool.plug(&[away]);
        pool.delete_index();

        let store = pool.open().await;
        assert_eq!(get(&store, "deleted").await, Err(Error::NoSuchKey));
        assert_eq!(get(&store, "overwritten").await.unwrap(), content("overwritten", 5));
        until(&store, "stale fragments to go", |_| stale.iter().all(|path| !path.exists())).await;
        healthy_on(&store, 4).await;
    }
}

#[tokio::test]
pub(crate) async fn everything_reads_back_after_too_many_disks_were_away_through_scrub_and_compaction()
 {
    let pool = Pool::new("rs:4+2", 9);
    let store = pool.open().await;
    let mut objects = Objects::put(&store, "", [40_000; 60]).await;
    pool.unplug(&[0, 1, 2, 3]);
    let status = until(&store, "the loss", |status| count(status, DiskState::Failed) == 4).await;
    assert_eq!((status.health, status.durability.mttdl_current_seconds), (Health::Unreadable, 0.0));
    let name = status.unreadable[0].strip_prefix("bucket/").unwrap();
    assert!(matches!(get(&store, name).await, Err(Error::Unreadable(_))));
    assert!(matches!(put(&store, "new", 100).await, Ok(_) | Err(Error::Unavailable(_))));
    for (key, _) in objects.0.extract_if(.., |key, _| !key.ends_with(['0', '5'])) {
        delete(&store, &key).await;
    }
    scrub(&store).await;
    store.close().await;
    let store = pool.open().await;
    scrub(&store).await;

    pool.plug(&[0, 1, 2, 3]);
    healthy_on(&store, 9).await;
    until(&store, "compaction", |status| {
        status.classes[0].stored_bytes < 3 * status.classes[0].live_bytes
    })
    .await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn minority_of_disks_opens_read_only_and_collects_nothing_until_the_rest_return() {
    let pool = Pool::new("mirror:3", 3);
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    pool.unplug(&[0, 1]);
    let before = contents(&pool.disk(2));

    let store = pool.open().await;
    let reason = store.status().read_only.unwrap();
    assert!(reason.contains("only 1 of its 3 disks"), "{reason}");
    assert_eq!(put(&store, "new", 1).await, Err(Error::Unavailable(reason)));
    objects.verify(&store).await;
    scrub(&store).await;
    assert!(contents(&pool.disk(2)) == before);

    pool.plug(&[0]);
    until(&store, "writes", |status| status.read_only.is_none()).await;
    put(&store, "new", 1).await.unwrap();
}

#[tokio::test]
async fn disks_older_than_the_index_serve_nothing_unless_salvaged() {
    let mut pool = Pool::new("mirror:3", 3).patient();
    let store = pool.open().await;
    put(&store, "key", 10).await.unwrap();
    pool.unplug(&[2]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    put(&store, "key", 20).await.unwrap();
    store.close().await;
    pool.unplug(&[0, 1]);
    pool.plug(&[2]);

    let store = pool.open().await;
    assert!(
        matches!(get(&store, "key").await, Err(Error::Unavailable(reason)) if reason.contains("--salvage"))
    );
    store.close().await;
    pool.options.salvage = true;
    let store = pool.open().await;
    assert_eq!(store.object(BUCKET, "key").await.unwrap().size, 20);
    assert!(matches!(get(&store, "key").await, Err(Error::Unreadable(_))));
}

#[tokio::test]
async fn disk_that_was_given_up_does_not_bring_its_own_history_back() {
    let pool = Pool::new("mirror:3", 3);
    pool.open().await.close().await;
    pool.unplug(&[2]);
    for _ in 0..3 {
        let store = pool.open().await;
        put(&store, "given up", 10).await.unwrap();
        store.close().await;
    }
    pool.unplug(&[0, 1]);
    pool.plug(&[2]);
    pool.delete_index();

    let store = pool.open().await;
    assert!(
        matches!(store.fail_disk("0", false).await, Err(Error::Invalid(reason)) if reason.contains("--force"))
    );
    assert!(store.fail_disk("0", true).await.is_err());
    store.fail_disk("1", true).await.unwrap();
    put(&store, "kept", 0).await.unwrap();
    store.close().await;

    pool.plug(&[0, 1]);
    let store = pool.open().await;
    assert_eq!(get(&store, "kept").await, Ok(Vec::new()));
    assert_eq!(get(&store, "given up").await, Err(Error::NoSuchKey));
}

#[tokio::test]
pub(crate) async fn second_store_on_the_same_disks_is_told_who_holds_them() {
    let pool = Pool::new("rs:2+1", 3);
    let _first = pool.open().await;
    let refusal = pool.refusal().await;
    assert!(refusal.contains(&format!("in use by process {}", std::process::id())), "{refusal}");
}

#[tokio::test]
async fn pool_that_started_without_its_journal_counts_missing_fragments_once_that_is_back() {
    let mut pool = Pool::new("rs:4+2", 6).patient();
    pool.model_interval = std::time::Duration::from_secs(3600);
    let store = pool.open().await;
    Objects::assorted(&store, "").await;
    store.close().await;
    let (holders, others) = pool.holders();
    pool.unplug(&holders);
    pool.delete_index();
    let store = pool.open().await;
    assert_eq!(store.status().health, Health::Unreadable);
    pool.plug(&holders);
    healthy_on(&store, 6).await;
    pool.unplug(&others[..1]);
    let status = until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    assert_eq!(status.health, Health::Degraded);
    assert!(status.classes[0].fragments_missing > 0);
}
