//! What the hosts of a cluster must agree on.
//!
//! Hosts that die, freeze or are cut off are real processes, in the end-to-end tests.

use std::io::{Read, Write};
use std::process::Stdio;

use futures::future::join_all;
use stripewise_store::*;

use crate::harness::*;
use crate::hosts::*;
use crate::postgres::{Schema, is_absent};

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
async fn host_that_missed_deletions_no_longer_on_record_builds_its_index_anew() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let mut pools = ["a", "b", "c"].map(|name| host(&schema, name, 2));
    pools.iter_mut().for_each(|pool| pool.purge_period = Some(std::time::Duration::from_secs(1)));
    let stores = start(&pools).await;
    put(&stores[2], "deleted", 10).await.unwrap();
    stores[2].close().await;
    delete(&stores[0], "deleted").await;
    let marks = "SELECT count(*) FROM stripewise_rows WHERE position('deleted' in key) > 0";
    until(&stores[0], "the purge", |_| schema.sql(marks) == "0").await;
    assert_eq!(get(&pools[2].open().await, "deleted").await, Err(Error::NoSuchKey));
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

#[tokio::test(flavor = "multi_thread")]
async fn figures_count_lost_hosts_and_the_wait_for_one_that_the_others_cannot_stand_in_for() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let (_pools, stores) = three(&schema, 3).await;
    Objects::assorted(&stores[0], "").await;
    let three = scrub(&stores[0]).await;
    assert_eq!((three.inputs.spare_disks.value, three.journal_copies_wanted), (2.0, 0));
    // A second of three hosts lost in the days that the first is out would alone give this mean time.
    let (life, out) =
        (three.inputs.domain_mttf_seconds.unwrap().value, three.inputs.replacement_seconds.value);
    assert!(three.durability.mttdl_repaired_seconds < life * life / (3.0 * 2.0 * out));

    assert!(three.advice.unwrap().action.starts_with("add a host"));

    let fourth = host(&schema, "d", 3);
    let four = healthy_on(&fourth.open().await, 12).await;
    assert!(four.inputs.spare_disks.value >= 3.0);
    assert!(four.durability.mttdl_repaired_seconds > three.durability.mttdl_repaired_seconds);
}

#[tokio::test(flavor = "multi_thread")]
async fn session_that_sleeps_with_the_lock_is_ended() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let mut pool = host(&schema, "a", 6);
    pool.options.cluster.as_mut().unwrap().lease = std::time::Duration::from_secs(8);
    let store = pool.open().await;
    // Like a host that froze within a message, it is under no time-out of PostgreSQL's.
    let mut sleeper = schema
        .psql()
        .env("PGAPPNAME", "stripewise")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    writeln!(
        sleeper.stdin.as_ref().unwrap(),
        "BEGIN; SELECT serial FROM stripewise_head FOR UPDATE;"
    )
    .unwrap();
    sleeper.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();

    let _ = store.create_bucket("waits").await;
    assert_eq!(get(&store, "key").await, Err(Error::NoSuchKey));
    until(&store, "commits again", |status| status.read_only.is_none()).await;
    put(&store, "key", 10).await.unwrap();
    sleeper.wait().unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn dead_host_s_last_margin_is_rebuilt_when_its_lease_ends_though_nothing_else_changes() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let mut pools = ["a", "b", "c"].map(|name| host(&schema, name, 3));
    pools[2].options.cluster.as_mut().unwrap().lease = std::time::Duration::from_secs(5);
    let mut stores = start(&pools).await;
    let objects = Objects::assorted(&stores[0], "").await;
    drop(stores.pop());
    until(&stores[0], "the loss", |status| count(status, DiskState::Missing) == 3).await;
    assert_eq!(host_tolerance(&healthy_on(&stores[0], 6).await), Some(0));
    objects.verify(&stores[1]).await;
}
