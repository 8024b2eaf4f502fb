//! Several hosts in one process: what they must agree on, and getting a catalog in and back.
//!
//! Hosts that die, freeze or are cut off are real processes, in the end-to-end tests.

use std::fs;

use futures::future::join_all;
use stripewise_store::{
    Attributes, ClassOptions, DEFAULT_CLASS, DiskState, Error, Health, ListQuery, Precondition,
    Status, Store,
};

use crate::harness::*;
use crate::postgres::{Schema, is_absent};

const HOUR: std::time::Duration = std::time::Duration::from_secs(3600);

fn host(schema: &Schema, name: &str, disks: usize) -> Pool {
    let mut pool = Pool::new("rs:4+2", disks).patient();
    pool.options.cluster = Some(schema.host(name));
    pool
}

async fn start(pools: &[Pool]) -> Vec<Store> {
    let mut stores = Vec::new();
    for pool in pools {
        stores.push(pool.open().await);
    }
    let disks = pools.iter().map(|pool| pool.options.disks.len()).sum();
    join_all(stores.iter().map(|store| healthy_on(store, disks))).await;
    stores
}

async fn three(schema: &Schema, disks: usize) -> ([Pool; 3], Vec<Store>) {
    let pools = ["a", "b", "c"].map(|name| host(schema, name, disks));
    let stores = start(&pools).await;
    (pools, stores)
}

async fn close(stores: Vec<Store>) {
    join_all(stores.iter().map(Store::close)).await;
}

fn host_tolerance(status: &Status) -> Option<usize> {
    status.cluster.as_ref().unwrap().host_tolerance
}

fn crossed(status: &Status, purpose: &str) -> u64 {
    let mut traffic = status.cluster.as_ref().unwrap().cross_host_traffic.iter();
    traffic
        .find(|traffic| traffic.purpose == purpose)
        .map(|at| at.read_bytes + at.written_bytes)
        .unwrap()
}

fn fragment_bytes(pools: &[Pool]) -> u64 {
    pools.iter().map(|pool| pool.allocated_bytes("extents/")).sum()
}

#[tokio::test(flavor = "multi_thread")]
async fn what_one_host_acknowledges_the_next_sees_at_once() {
    if is_absent() {
        return;
    }
    let (_pools, stores) = three(&Schema::new(), 2).await;
    for round in 0..60 {
        let [one, next, third] = [0, 1, 2].map(|step| &stores[(round + step) % 3]);
        let length = [round, 9_000 + round, 400_000 + round][round % 3];
        put(one, "key", length).await.unwrap();
        assert!(get(next, "key").await.unwrap() == content("key", length));
        let listed = third.list_objects(BUCKET, &ListQuery::default()).await.unwrap();
        assert_eq!(listed.entries[0].size, length as u64);
        delete(third, "key").await;
        assert_eq!(one.object(BUCKET, "key").await, Err(Error::NoSuchKey));
    }
    let create = async |length: usize| {
        let writer = writer(&stores[length % 3], content("raced", length)).await?;
        writer.finish_object(BUCKET, "raced", Attributes::default(), Precondition::Absent).await
    };
    assert_eq!(join_all((1..30).map(create)).await.iter().flatten().count(), 1);

    let upload = stores[0]
        .create_upload(BUCKET, "parts", DEFAULT_CLASS, Attributes::default())
        .await
        .unwrap();
    for (number, store) in (1..).zip(&stores) {
        let part = writer(store, content("part", 300_000)).await.unwrap();
        part.finish_part(&upload, number, Attributes::default()).await.unwrap();
    }
    let parts = stores[0]
        .parts(&upload)
        .await
        .unwrap()
        .into_iter()
        .map(|part| (part.number, String::new()));
    stores[1]
        .complete_upload(&upload, parts.collect(), Attributes::default(), Precondition::None)
        .await
        .unwrap();
    assert!(get(&stores[2], "parts").await.unwrap() == content("part", 300_000).repeat(3));
}

#[tokio::test(flavor = "multi_thread")]
async fn reader_on_one_host_keeps_its_object_while_the_others_sweep_up() {
    if is_absent() {
        return;
    }
    let (pools, stores) = three(&Schema::new(), 2).await;
    let objects = Objects::put(&stores[0], "", [1_500_000; 6]).await;
    let (full, reader) = (fragment_bytes(&pools), stores[1].reader(BUCKET, "000").await.unwrap());
    for key in objects.0.keys() {
        delete(&stores[2], key).await;
    }
    until(&stores[0], "the others to go", |_| fragment_bytes(&pools) < full / 4).await;
    assert!(read(reader).await.unwrap() == content("000", 1_500_000));
    until(&stores[0], "all to go", |_| fragment_bytes(&pools) == 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn repair_is_done_once_and_where_the_fewest_bytes_cross() {
    if is_absent() {
        return;
    }
    let (pools, stores) = three(&Schema::new(), 3).await;
    let objects = Objects::put(&stores[0], "", [250_000; 30]).await;
    let name = format!("c:{}", pools[2].disk(0).display());
    let lost =
        until(&stores[0], "its use", |status| status.classes[0].live_bytes == 30 * 250_000).await;
    let lost = lost.disks.into_iter().find(|disk| disk.path == name).unwrap();
    pools[2].unplug(&[0]);
    stores[0].fail_disk(&name, false).await.unwrap();
    let statuses = join_all(stores.iter().map(|store| healthy_on(store, 8))).await;
    let sum = |figure: &dyn Fn(&Status) -> u64| statuses.iter().map(figure).sum::<u64>();
    // Four reads and a write, of which no host has more than two to itself.
    assert_eq!(sum(&|status| repaired_bytes(status, "disk_lost")), lost.used_bytes);
    assert_eq!(sum(&|status| crossed(status, "repair")), 3 * lost.used_bytes);
    assert!(statuses.iter().all(|status| host_tolerance(status) == Some(1)));
    objects.verify(&stores[1]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn scrub_asked_of_any_host_mends_any_host_s_disk() {
    if is_absent() {
        return;
    }
    let (pools, stores) = three(&Schema::new(), 2).await;
    let objects = Objects::put(&stores[0], "", [200_000]).await;
    flip(&pools[2].all_files("extents/")[0], 100);
    assert_eq!(scrub(&stores[1]).await.scrub.bad_blocks, 1);
    healthy_on(&stores[1], 6).await;
    until(&stores[0], "word of it", |status| status.scrub.passes == 1).await;
    assert_eq!(scrub(&stores[0]).await.scrub.bad_blocks, 0);
    objects.verify(&stores[2]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn classes_wait_for_enough_disks_and_change_only_once_every_host_agrees() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let mut pools = ["a", "b", "c"].map(|name| host(&schema, name, 2));
    let first = pools[0].open().await;
    let refusal = put(&first, "early", 1).await.unwrap_err();
    assert!(matches!(&refusal, Error::Unavailable(why) if why.contains("waits for more hosts")));
    first.close().await;

    let mut stores = start(&pools).await;
    let objects = Objects::assorted(&stores[0], "").await;
    for (number, pool) in pools.iter_mut().enumerate() {
        assert_eq!(scrub(&stores[0]).await.classes[0].code, "rs:4+2");
        stores[number].close().await;
        *pool.class() = ClassOptions::new("mirror:3".parse().unwrap());
        stores[number] = pool.open().await;
        let dissents =
            stores[number].status().warnings.iter().any(|line| line.contains("classes stay"));
        assert_eq!(dissents, number < 2);
    }
    let is_recoded =
        |status: &Status| status.classes[0].code == "mirror:3" && status.recoding.bytes_left == 0;
    until(&stores[1], "re-coding", |status| {
        is_recoded(status) && host_tolerance(status) == Some(2)
    })
    .await;
    objects.verify(&stores[2]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn host_that_does_not_fit_in_is_refused_before_it_writes_anything() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let first = host(&schema, "a", 6);
    let store = first.open().await;
    let mut stranger = host(&schema, "b", 2);
    stranger.options.cluster.as_mut().unwrap().secret = "another".into();
    assert!(stranger.refusal().await.contains("turns this one away"));
    let twin = host(&schema, "a", 2);
    assert!(twin.refusal().await.contains("another daemon is running as host a"));
    assert!(stranger.all_files("").is_empty() && twin.all_files("").is_empty());
    assert_eq!(scrub(&store).await.disks.len(), 6);
    store.close().await;

    schema.sql("INSERT INTO stripewise_schema VALUES (1000)");
    assert!(first.refusal().await.contains("run a newer release"));
}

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
    let mut objects = Objects::assorted(&stores[0], "").await;
    let refusal = Store::restore_catalog(pools[0].options.clone(), Vec::new()).await.unwrap_err();
    assert!(refusal.to_string().contains("is in use"));
    objects.0.extend(Objects::put(&stores[2], "last", [5_000]).await.0);
    let serial: u64 = schema.sql("SELECT serial FROM stripewise_head").parse().unwrap();
    stores[2].buckets().await.unwrap();
    schema.empty();

    assert!(matches!(get(&stores[1], "001").await, Err(Error::Unavailable(_))));
    let has_serial = |path: &std::path::PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        u64::from_str_radix(name.split('-').nth(2).unwrap(), 16).unwrap() >= serial
    };
    let is_shelved = |_: &Status| {
        let files = pools[2].all_files("journal/catalog-");
        files.len() == 2 && files.iter().all(has_serial)
    };
    assert_eq!(until(&stores[2], "a last snapshot", is_shelved).await.health, Health::Unreadable);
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
async fn host_that_missed_deletions_no_longer_on_record_builds_its_index_anew() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let (pools, stores) = three(&schema, 2).await;
    put(&stores[2], "deleted", 10).await.unwrap();
    stores[2].close().await;
    delete(&stores[0], "deleted").await;
    schema.sql(
        "UPDATE stripewise_head SET horizon = serial;
         DELETE FROM stripewise_rows WHERE value IS NULL",
    );
    assert_eq!(get(&pools[2].open().await, "deleted").await, Err(Error::NoSuchKey));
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

#[tokio::test(flavor = "multi_thread")]
async fn every_host_names_every_object_that_any_of_them_has_found_past_repair() {
    if is_absent() {
        return;
    }
    let (pools, stores) = three(&Schema::new(), 2).await;
    Objects::put(&stores[0], "", [260_000; 8]).await;
    for file in [pools[0].all_files("extents/"), pools[1].all_files("extents/")].concat() {
        flip(&file, 100);
    }
    scrub(&stores[2]).await;
    for store in &stores {
        until(store, "all eight", |status| {
            status.unreadable.len() == 8 && status.objects_unreadable == 8
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn host_whose_disks_are_drained_leaves_the_cluster_when_it_stops() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let pools =
        [("a", 2), ("b", 2), ("c", 2), ("d", 2)].map(|(name, disks)| host(&schema, name, disks));
    let stores = start(&pools).await;
    let objects = Objects::assorted(&stores[3], "").await;
    for disk in [0, 1] {
        stores[0].drain_disk(&format!("d:{}", pools[3].disk(disk).display())).await.unwrap();
    }
    let is_empty = |status: &Status| {
        status.disks.iter().all(|disk| disk.state == DiskState::Online || disk.used_bytes == 0)
    };
    until(&stores[0], "the drain", is_empty).await;
    stores[3].close().await;
    let is_forgotten = |status: &Status| {
        status.disks.len() == 6 && status.cluster.as_ref().unwrap().hosts.len() == 3
    };
    until(&stores[1], "its going", is_forgotten).await;
    assert_eq!(host_tolerance(&healthy_on(&stores[1], 6).await), Some(1));
    objects.verify(&stores[1]).await;
}
