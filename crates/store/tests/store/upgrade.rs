//! Pools of format 1: what can be told of their histories, and their upgrade.

use std::fs::{self, File};

use stripewise_store::*;

use crate::faulty::{Call, Fault};
use crate::harness::*;
use crate::histories::copy_tree;
use crate::hosts;
use crate::postgres::{self, Schema};

/// The format of each copy of each label.
fn labels(pool: &Pool) -> Vec<u8> {
    pool.all_files("stripewise.label").iter().map(|path| fs::read(path).unwrap()[8]).collect()
}

/// Opens a pool that is made in format 1.
pub(crate) async fn found_in_format_1(pool: &Pool) -> Store {
    let mut environment = environment::Environment::real().unwrap();
    environment.new_pool_format = 1;
    let store = Store::open_in(pool.options.clone(), environment).await.unwrap();
    let _ = store.create_bucket(BUCKET).await;
    store
}

/// An `rs:4+2` pool of the first release, with some of its disks as they are in another folder:
///
/// - `early`: after its first run;
/// - `stale`: after ten more starts, by when a snapshot has replaced the first run's segment;
/// - `copy`: a copy of `stale` that was started twice, and overwrote `changed`;
/// - `own`: the pool itself, started once more, when it overwrote `changed` and wrote `added`.
fn of_first_release(from: &str, disks: &[usize], has_index: bool) -> Pool {
    let pool = Pool::new("rs:4+2", 6).patient();
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1-histories.tar.gz");
    let archive = flate2::read::GzDecoder::new(File::open(archive).unwrap());
    tar::Archive::new(archive).unpack(pool.folder.path()).unwrap();
    for disk in 0..6 {
        let from = if disks.contains(&disk) { from } else { "own" };
        copy_tree(&pool.path(&format!("{from}/d{disk}")), &pool.disk(disk));
    }
    if has_index {
        copy_tree(&pool.path("own/index"), &pool.path("index"));
    }
    pool
}

async fn holds_the_latest(store: &Store) {
    for key in ["changed", "added"] {
        assert_eq!(get(store, key).await.unwrap(), b"later");
    }
}

#[tokio::test]
async fn disks_of_a_copy_that_the_first_release_made_are_set_aside() {
    for (odd, has_index) in [(&[0][..], true), (&[0], false), (&[5], false), (&[0, 1], false)] {
        let pool = of_first_release("copy", odd, has_index);
        let before = contents(&pool.disk(odd[0]));
        for _ in 0..2 {
            let store = pool.open().await;
            holds_the_latest(&store).await;
            let named = Vec::from_iter(scrub(&store).await.set_aside.into_iter().map(|it| it.path));
            assert_eq!(named, Vec::from_iter(odd.iter().map(|&disk| pool.shown(disk))));
            store.close().await;
        }
        assert!(contents(&pool.disk(odd[0])) == before);
    }
}

#[tokio::test]
async fn stale_disk_of_the_first_release_is_taken_back_even_after_many_starts_and_an_upgrade() {
    let pool = of_first_release("stale", &[0], false);
    pool.unplug(&[0]);
    for _ in 0..10 {
        let store = pool.open().await;
        store.upgrade().await.unwrap();
        store.close().await;
    }
    pool.plug(&[0]);
    let store = pool.open().await;
    assert!(healthy_on(&store, 6).await.set_aside.is_empty());
    holds_the_latest(&store).await;
    assert_eq!(labels(&pool), [2; 12]);
}

#[tokio::test]
async fn disk_whose_history_format_1_cannot_tell_waits_for_the_operator_and_says_why() {
    let pool = of_first_release("early", &[0], false);
    let store = pool.open().await;
    holds_the_latest(&store).await;
    assert!(store.status().set_aside[0].reason.contains("format 1"));
    store.add_disk(DiskOptions::new(pool.disk(0))).await.unwrap();
    assert!(healthy_on(&store, 6).await.set_aside.is_empty());
}

#[tokio::test]
async fn disk_that_format_1_cannot_tell_can_be_taken_back_when_its_vote_is_needed() {
    let pool = of_first_release("early", &[0], false);
    pool.unplug(&[4, 5]);
    let store = pool.open().await;
    assert!(store.status().read_only.is_some());
    store.add_disk(DiskOptions::new(pool.disk(0))).await.unwrap();
    assert_eq!((store.status().read_only, store.status().set_aside), (None, Vec::new()));
    assert_eq!(store.object(BUCKET, "added").await.unwrap().size, 5);
}

#[tokio::test]
async fn index_whose_history_format_1_cannot_tell_is_set_aside_and_not_deleted() {
    let pool = of_first_release("own", &[], false);
    copy_tree(&pool.path("early/index"), &pool.path("index"));
    let store = pool.open().await;
    holds_the_latest(&store).await;
    assert!(store.status().set_aside[0].reason.contains("format 1"));
    assert!(pool.path("index/set-aside-0/db").exists());
}

#[tokio::test]
async fn index_of_the_first_release_keeps_the_whole_pool_from_being_set_back() {
    let pool = of_first_release("stale", &[0, 1, 2, 3, 4, 5], true);
    let store = pool.open().await;
    assert!(matches!(get(&store, "added").await, Err(Error::Unavailable(_))));
    assert_eq!(store.status().histories.len(), 1);
}

#[tokio::test]
async fn pool_keeps_its_format_until_it_is_upgraded_and_a_returning_disk_is_relabelled() {
    let pool = Pool::new("rs:4+2", 6).patient();
    let store = found_in_format_1(&pool).await;
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    let store = pool.open().await;
    let status = scrub(&store).await;
    assert_eq!((status.format, labels(&pool)), (1, vec![1; 12]));
    assert!(status.upgrade.unwrap().contains("stripewise upgrade"));

    pool.unplug(&[4]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    let (upgraded, during) = tokio::join!(store.upgrade(), Objects::assorted(&store, "during"));
    upgraded.unwrap();
    assert_eq!(
        (store.status().format, store.status().upgrade, labels(&pool)),
        (2, None, vec![2; 10])
    );
    pool.plug(&[4]);
    until(&store, "the return", |status| count(status, DiskState::Online) == 6).await;
    assert_eq!(labels(&pool), [2; 12]);
    store.upgrade().await.unwrap();
    assert_eq!(scrub(&store).await.scrub.bad_blocks, 0);
    objects.verify(&store).await;
    during.verify(&store).await;
}

#[tokio::test]
async fn upgrade_that_was_cut_short_is_neither_undone_nor_finished_unasked() {
    let pool = of_first_release("own", &[], true);
    let upgraded = pool.image();
    upgraded.open().await.upgrade().await.unwrap();
    fs::copy(upgraded.disk(3).join("stripewise.label"), pool.disk(3).join("stripewise.label"))
        .unwrap();
    let (store, before) = (pool.open().await, labels(&pool));
    let status = scrub(&store).await;
    assert_eq!((status.format, status.scrub.bad_blocks, labels(&pool)), (1, 0, before));
    assert!(status.upgrade.unwrap().contains("cut short"));
    store.upgrade().await.unwrap();
    assert_eq!(labels(&pool), [2; 12]);
    holds_the_latest(&store).await;
}

#[tokio::test]
async fn disk_of_a_copy_that_was_upgraded_does_not_upgrade_the_pool() {
    let pool = of_first_release("own", &[], true);
    let copy = pool.image();
    let store = copy.open().await;
    store.upgrade().await.unwrap();
    store.close().await;
    pool.take(&copy, 0);
    let status = scrub(&pool.open().await).await;
    assert_eq!((status.format, status.set_aside.len()), (1, 1));
    assert_eq!(labels(&pool)[2..], [1; 10]);
}

#[tokio::test(flavor = "multi_thread")]
async fn cluster_is_upgraded_through_any_host_and_one_that_was_stopped_follows() {
    if postgres::is_absent() {
        return;
    }
    let schema = Schema::new();
    let pools = ["a", "b", "c"].map(|name| hosts::host(&schema, name, 2));
    found_in_format_1(&pools[0]).await.close().await;
    let mut stores = hosts::start(&pools).await;
    let objects = Objects::assorted(&stores[0], "").await;
    let version = || schema.sql("SELECT max(version) FROM stripewise_schema");
    let as_first_release = "SET application_name = stripewise; SET enable_seqscan = off; DO $$ BEGIN
        PERFORM FROM stripewise_head; PERFORM set_config('a.b', 'admitted', false);
        EXCEPTION WHEN raise_exception THEN PERFORM set_config('a.b', SQLERRM, false); END $$; SHOW a.b";
    assert_eq!((version(), schema.sql(as_first_release)), ("1".into(), "admitted".into()));
    assert!(pools.iter().all(|pool| labels(pool) == [1; 4]));

    stores.pop().unwrap().close().await;
    stores[1].upgrade().await.unwrap();
    assert_eq!(pools.each_ref().map(labels), [[2; 4], [2; 4], [1; 4]]);
    assert!(version() == "2" && schema.sql(as_first_release).contains("run a newer release"));
    stores.push(pools[2].open().await);
    assert_eq!(labels(&pools[2]), [2; 4]);
    for store in &stores {
        assert_eq!(healthy_on(store, 6).await.format, 2);
        objects.verify(store).await;
    }
    put(&stores[0], "after", 400_000).await.unwrap();
}

#[tokio::test]
async fn relabelling_that_fails_spares_the_only_good_label() {
    for damaged in ["stripewise.label", "stripewise.label.copy"] {
        let pool = Pool::new("rs:2+1", 3).patient();
        let store = found_in_format_1(&pool).await;
        let objects = Objects::assorted(&store, "").await;
        store.close().await;
        flip(&pool.disk(0).join(damaged), 20);
        pool.faults.set(|disk, call, file| {
            (disk == 0 && call == Call::Write && file.contains("label")).then_some(Fault::Tear)
        });
        pool.unplug(&[0]);
        let store = pool.open().await;
        store.upgrade().await.unwrap();
        pool.plug(&[0]);
        until(&store, "the write", |status| status.disks[0].errors.write > 0).await;
        pool.faults.end();
        healthy_on(&store, 3).await;
        assert_eq!(labels(&pool), [2; 6]);
        objects.verify(&store).await;
    }
}
