//! Getting a catalog into PostgreSQL: from one machine, and back from a cluster's own disks.

use std::fs;

use stripewise_store::*;

use crate::harness::*;
use crate::hosts::*;
use crate::postgres::{Schema, is_absent};

const HOUR: std::time::Duration = std::time::Duration::from_secs(3600);

#[tokio::test(flavor = "multi_thread")]
async fn pool_of_one_machine_is_migrated_untouched_and_spreads_over_the_hosts_that_join() {
    if is_absent() {
        return;
    }
    let (schema, mut alone) = (Schema::new(), Pool::new("rs:4+2", 6).patient());
    let store = alone.open().await;
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    let fragments =
        |pool: &Pool| Vec::from_iter((0..6).map(|disk| contents(&pool.disk(disk).join("extents"))));
    let before = fragments(&alone);

    alone.options.cluster = Some(schema.host("a"));
    assert!(alone.refusal().await.contains("cluster migrate"));
    Store::migrate_catalog(alone.options.clone()).await.unwrap();
    let again = Store::migrate_catalog(alone.options.clone()).await.unwrap_err();
    assert!(again.to_string().contains("already"));
    let cluster = alone.options.cluster.take();
    assert!(alone.refusal().await.contains("belongs to a cluster"));
    alone.options.cluster = cluster;

    let a = alone.open().await;
    objects.verify(&a).await;
    assert_eq!(host_tolerance(&healthy_on(&a, 6).await), Some(0));
    until(&a, "the journal to go", |_| alone.all_files("journal/segment").is_empty()).await;
    assert!(fragments(&alone) == before);

    let joiners = ["b", "c"].map(|name| host(&schema, name, 2));
    let (b, _c) = (joiners[0].open().await, joiners[1].open().await);
    assert_eq!(host_tolerance(&healthy_on(&b, 10).await), Some(1));
    a.close().await;
    until(&b, "its going", |status| count(status, DiskState::Missing) == 6).await;
    objects.verify(&b).await;
}

async fn restore_all(pools: &[Pool]) -> Vec<bool> {
    let mut used = Vec::new();
    for pool in pools {
        used.push(Store::restore_catalog(pool.options.clone(), Vec::new()).await.unwrap().filled);
    }
    used
}

#[tokio::test(flavor = "multi_thread")]
async fn lost_database_is_restored_from_the_data_disks_alone() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let mut pools = ["a", "b", "c"].map(|name| host(&schema, name, 2));
    // So that only the snapshots made on finding the database gone have the objects.
    pools
        .iter_mut()
        .for_each(|pool| pool.options.cluster.as_mut().unwrap().snapshot_interval = HOUR);
    let stores = start(&pools).await;
    let serial = || schema.sql("SELECT serial FROM stripewise_head").parse::<u64>().unwrap();
    let joined = serial();
    let mut objects = Objects::assorted(&stores[0], "").await;
    let refusal = Store::restore_catalog(pools[0].options.clone(), Vec::new()).await.unwrap_err();
    assert!(refusal.to_string().contains("is in use"));
    objects.0.extend(Objects::put(&stores[2], "last", [5_000]).await.0);
    let last = serial();
    stores[2].buckets().await.unwrap();
    schema.empty();

    assert!(matches!(get(&stores[1], "001").await, Err(Error::Unavailable(_))));
    let is_shelved = |pool: &Pool, serial: u64| {
        let has_serial = |path: &std::path::PathBuf| {
            let name = path.file_name().unwrap().to_str().unwrap();
            u64::from_str_radix(name.split('-').nth(2).unwrap(), 16).unwrap() >= serial
        };
        let files = pool.all_files("journal/catalog-");
        files.len() == 2 && files.iter().all(has_serial)
    };
    let status = until(&stores[2], "a last snapshot", |_| is_shelved(&pools[2], last)).await;
    assert_eq!(status.health, Health::Unreadable);
    // Its first may be from before the others joined, and a restore from that would wait for nobody.
    until(&stores[0], "one that names all hosts", |_| is_shelved(&pools[0], joined)).await;
    close(stores).await;
    assert!(pools[0].refusal().await.contains("cluster restore"));
    pools.iter().for_each(Pool::delete_index);
    flip(&pools[2].all_files("journal/catalog-")[0], 200);

    assert_eq!(restore_all(&pools[..1]).await, [true]);
    assert!(pools[0].refusal().await.contains("restore` on host b and host c"));
    restore_all(&pools).await;
    assert_eq!(restore_all(&pools).await, [false; 3]);
    let stores = start(&pools).await;
    objects.verify(&stores[1]).await;
    Objects::assorted(&stores[0], "new").await.verify(&stores[2]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn old_snapshot_is_whole_and_what_it_cannot_explain_is_never_swept() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let mut pool = host(&schema, "a", 6);
    let store = pool.open().await;
    let old = Objects::put(&store, "old", [1_000_000; 3]).await;
    store.close().await;
    pool.options.cluster.as_mut().unwrap().snapshot_interval = HOUR;
    let store = pool.open().await;
    until(&store, "a snapshot", |status| {
        status.cluster.as_ref().unwrap().last_snapshot_unix_seconds.is_some()
    })
    .await;
    for key in old.0.keys() {
        delete(&store, key).await;
    }
    until(&store, "compaction", |status| status.disks.iter().all(|disk| disk.used_bytes == 0))
        .await;
    Objects::put(&store, "new", [1_000_000]).await;
    scrub(&store).await;
    store.close().await;
    let files = pool.all_files("extents/");

    schema.empty();
    pool.delete_index();
    pool.options.cluster.as_mut().unwrap().snapshot_interval = Default::default();
    restore_all(std::slice::from_ref(&pool)).await;
    let store = pool.open().await;
    old.verify(&store).await;
    // Once a later piece of garbage has gone, the sweep has been past these.
    put(&store, "garbage", 1_000_000).await.unwrap();
    delete(&store, "garbage").await;
    until(&store, "the sweep", |_| pool.all_files("extents/") == files).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn database_that_has_lost_commits_halts_every_host_until_it_is_restored() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let (pools, stores) = three(&schema, 2).await;
    let backup =
        "BEGIN ISOLATION LEVEL REPEATABLE READ; CREATE TABLE old_head AS TABLE stripewise_head;
                  CREATE TABLE old_rows AS TABLE stripewise_rows; COMMIT";
    schema.sql(backup);
    let objects = Objects::assorted(&stores[2], "").await;
    schema.sql(
        "DELETE FROM stripewise_head; DELETE FROM stripewise_rows;
         INSERT INTO stripewise_head TABLE old_head; INSERT INTO stripewise_rows TABLE old_rows",
    );
    for store in &stores {
        until(store, "the halt", |status| {
            status.read_only.iter().any(|why| why.contains("lost commits"))
        })
        .await;
        assert!(matches!(put(store, "more", 1).await, Err(Error::Unavailable(_))));
    }
    close(stores).await;
    // Nor can one that remembers nothing go on.
    pools[0].delete_index();
    pools[0].all_files("journal/catalog-").iter().for_each(|file| fs::remove_file(file).unwrap());
    assert!(pools[0].refusal().await.contains("halted"));

    restore_all(&pools).await;
    objects.verify(&start(&pools).await[0]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn restore_passes_over_a_copy_that_is_cut_short_and_a_host_that_is_gone() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let (pools, stores) = three(&schema, 2).await;
    // Rows for several frames, so that the bad copy fails only after some have gone in.
    let keys = Vec::from_iter((0..1500).map(|number| format!("{number:01000}")));
    futures::future::try_join_all(keys.iter().map(|key| put(&stores[0], key, 0))).await.unwrap();
    let is_shelved = |_: &Status| {
        let sizes = pools[0]
            .all_files("journal/catalog-")
            .into_iter()
            .map(|file| file.metadata().map_or(0, |file| file.len()));
        matches!(Vec::from_iter(sizes)[..], [one, other] if one.min(other) > 3_000_000)
    };
    until(&stores[0], "a snapshot", is_shelved).await;
    let last_disk = stores[0].status().disks.last().unwrap().id;
    schema.empty();
    let running = Store::restore_catalog(pools[0].options.clone(), Vec::new()).await;
    assert!(running.unwrap_err().to_string().contains("stop it first"));
    close(stores).await;
    pools[0].delete_index();
    let newest = pools[0].files(0, "journal/catalog-").pop().unwrap();
    fs::File::options().write(true).open(newest).unwrap().set_len(2_500_000).unwrap();

    let restore = |without: &[&str]| {
        Store::restore_catalog(
            pools[0].options.clone(),
            without.iter().map(|&host| host.into()).collect(),
        )
    };
    assert!(restore(&["d"]).await.unwrap_err().to_string().contains("no host \"d\""));
    let restored = restore(&["c"]).await.unwrap();
    assert!(restored.filled && restored.awaited == ["b"] && !restored.warnings.is_empty());
    assert!(!restore(&["b"]).await.unwrap().filled);
    let store = pools[0].open().await;
    store.object(BUCKET, &keys[0]).await.unwrap();
    let joiner = host(&schema, "d", 1);
    assert!(joiner.open().await.status().disks.last().unwrap().id > last_disk + 1000);
}
