//! Settings that decide protection are kept on the disks, and dropped only on request.

use std::fs;
use std::time::Duration;

use bytesize::ByteSize;
use stripewise_store::*;

use crate::harness::*;
use crate::hosts;
use crate::postgres::{Schema, is_absent};

const DAY: Duration = Duration::from_hours(24);

fn class(code: &str) -> ClassOptions {
    ClassOptions::new(code.parse().unwrap())
}

/// As after the loss of the system drive: no index, and options that list the disks and no more.
fn lose_configuration(pool: &mut Pool) {
    pool.delete_index();
    let mut options =
        Options::new(pool.options.disks.iter().map(|disk| DiskOptions::new(&disk.path)));
    options.index_dir = pool.options.index_dir.take();
    options.cluster = pool.options.cluster.take();
    pool.options = options;
}

fn with_every_setting() -> Pool {
    let mut pool = Pool::new("mirror:3", 6);
    pool.class().target = Target::new(1e-6);
    pool.class().min_tolerance = Some(2);
    pool.class().hot = true;
    pool.class().colder = vec![ColderLevel::new("rs:4+2".parse().unwrap(), 30 * DAY)];
    let options = &mut pool.options;
    options.classes.insert("SAFE".into(), class("mirror:4"));
    options.classes.insert("AIMED".into(), ClassOptions::for_target(Target::new(1e-7).unwrap()));
    options.bucket_classes.insert("my.films".into(), "SAFE".into());
    (options.hot_budget, options.recode_to_target) = (ByteSize::mb(5), true);
    (options.repair_rate, options.scrub_rate) = (ByteSize::b(0), ByteSize::mb(9));
    options.scrub_interval = 3 * DAY;
    options.reliability.disk_mttf = Some(Duration::from_hours(200_000));
    options.reliability.repair_time = Some(DAY);
    options.reliability.unreadable_bit_rate = Some(0.0);
    options.reliability.replacement_wait = Some(2 * DAY);
    options.reliability.domain_mttf = Some(Duration::MAX);
    pool
}

async fn classes(store: &Store) -> Vec<ClassInfo> {
    let mut classes = store.classes().await.unwrap();
    classes.iter_mut().for_each(|class| class.configured = false);
    classes
}

fn kept(store: &Store) -> Vec<String> {
    store.kept_settings().iter().map(Setting::to_string).collect()
}

#[tokio::test]
pub(crate) async fn class_settings_come_back_when_the_options_only_list_the_disks() {
    let mut pool = with_every_setting();
    let store = pool.open().await;
    let (before, status) = (classes(&store).await, store.status());
    assert_eq!(kept(&store), [""; 0]);
    store.close().await;

    lose_configuration(&mut pool);
    let store = pool.open().await;
    assert_eq!(classes(&store).await, before);
    assert_eq!(store.default_class("my.films"), "SAFE");
    assert_eq!(
        kept(&store).join(" "),
        "classes.AIMED.code classes.SAFE.code classes.STANDARD.code classes.AIMED.target \
         classes.STANDARD.target classes.STANDARD.min_tolerance classes.STANDARD.hot \
         classes.STANDARD.colder buckets.my.films.class tiering.hot_budget moves.recode_to_target \
         repair.grace repair.rate scrub.interval scrub.rate reliability.disk_mttf \
         reliability.repair_time reliability.unreadable_bit_rate reliability.replacement_wait \
         reliability.domain_mttf"
    );
    assert_eq!(store.status().inputs.disk_mttf_seconds, status.inputs.disk_mttf_seconds);
    assert_eq!(store.status().scrub.due_unix_seconds, status.scrub.due_unix_seconds);
    put(&store, "key", 1000).await.unwrap();
    let hot = store.status().hot.unwrap();
    assert_eq!((hot.budget_bytes, hot.used_bytes), (5_000_000, 3000));
}

#[tokio::test]
async fn setting_is_dropped_only_when_it_is_reset() {
    let mut pool = with_every_setting();
    let store = pool.open().await;
    let before = classes(&store).await;
    store.close().await;
    lose_configuration(&mut pool);
    pool.options.classes.insert(DEFAULT_CLASS.into(), class("mirror:3"));
    pool.options.keep_levels = true;
    let store = pool.open().await;
    assert_eq!(classes(&store).await, before);
    let all = store.kept_settings();
    store.close().await;

    // A class's code goes only with the class.
    pool.options.resets =
        all.iter().filter(|kept| !matches!(kept, Setting::Code(_))).cloned().collect();
    pool.open().await.close().await;
    lose_configuration(&mut pool);
    let store = pool.open().await;
    assert_eq!(kept(&store), ["classes.AIMED.code", "classes.SAFE.code", "classes.STANDARD.code"]);
    let standard = classes(&store).await.pop().unwrap();
    assert_eq!((standard.target, standard.hot, standard.colder.len()), (None, false, 0));
    assert_eq!(store.default_class("my.films"), DEFAULT_CLASS);
}

#[tokio::test]
async fn disk_keeps_its_settings_at_any_path_and_its_replacement_takes_them_over() {
    let mut pool = Pool::new("rs:2+1", 4).patient();
    for (number, disk) in pool.options.disks.iter_mut().enumerate() {
        disk.domain = Some(format!("shelf {number}"));
        disk.capacity = Some(ByteSize::mib(20 + number as u64));
        disk.mttf = Some(1000 * DAY * (1 + number as u32));
        disk.fast = number == 3;
    }
    pool.options.reliability.disk_mttf = Some(9000 * DAY);
    let settings = |store: &Store| -> Vec<_> {
        let disks = store.status().disks.into_iter();
        disks
            .map(|disk| (disk.domain, disk.capacity_bytes, disk.mttf_seconds.value, disk.fast))
            .collect()
    };
    let store = pool.open().await;
    let before = settings(&store);
    store.close().await;

    lose_configuration(&mut pool);
    pool.unplug(&[0, 2]);
    fs::rename(pool.disk(1), pool.disk(0)).unwrap();
    fs::rename(pool.path("away0"), pool.disk(1)).unwrap();
    let store = pool.open().await;
    pool.plug(&[2]);
    healthy_on(&store, 4).await;
    assert_eq!(settings(&store), before);

    pool.unplug(&[3]);
    fs::create_dir(pool.disk(3)).unwrap();
    store.add_disk(DiskOptions::new(pool.disk(3))).await.unwrap();
    assert_eq!(settings(&store).last(), before.last());
    store.close().await;

    pool.options.disks[2].resets = [DiskSetting::Domain, DiskSetting::Mttf].into();
    pool.open().await.close().await;
    lose_configuration(&mut pool);
    let after = settings(&pool.open().await);
    assert_eq!(after[2], (None, before[2].1, 9000.0 * 86_400.0, false));
    assert_eq!((&after[..2], after.last()), (&before[..2], before.last()));
}

#[tokio::test]
pub(crate) async fn unused_class_is_removed_and_then_no_longer_holds_up_a_drain() {
    let mut pool = Pool::new("rs:2+1", 4);
    pool.options.classes.insert("WIDE".into(), class("rs:3+1"));
    pool.options.bucket_classes.insert("photos".into(), "WIDE".into());
    let refusal =
        async |store: &Store, name| store.remove_class(name).await.unwrap_err().to_string();
    let store = pool.open().await;
    assert!(refusal(&store, "standard").await.contains("default class"));
    assert!(refusal(&store, "wide").await.contains("configuration lists it"));
    assert_eq!(store.remove_class("none").await, Err(Error::NoSuchClass("none".into())));
    store.close().await;
    lose_configuration(&mut pool);
    let store = pool.open().await;
    assert!(refusal(&store, "wide").await.contains("bucket \"photos\" has it"));
    store.close().await;

    pool.options.bucket_classes.insert("photos".into(), DEFAULT_CLASS.into());
    let store = pool.open().await;
    until(&store, "the bucket's class", |_| store.default_class("photos") == DEFAULT_CLASS).await;
    let written = async || {
        let mut writer = store.writer("WIDE").await.unwrap();
        writer.write(content("key", 1000)).await.map(|()| writer).unwrap()
    };
    let finish = async |writer: Writer| {
        writer.finish_object(BUCKET, "key", Attributes::default(), Precondition::None).await
    };
    finish(written().await).await.unwrap();
    assert!(refusal(&store, "wide").await.contains("holds data"));
    delete(&store, "key").await;
    let upload = store.create_upload(BUCKET, "key", "WIDE", Attributes::default()).await.unwrap();
    assert!(refusal(&store, "wide").await.contains("unfinished upload"));
    store.abort_upload(&upload).await.unwrap();
    let drain = store.drain_disk("3").await.unwrap_err().to_string();
    assert!(drain.contains("stripewise class remove WIDE"), "{drain}");

    let late = written().await;
    store.remove_class("wide").await.unwrap();
    assert_eq!(finish(late).await, Err(Error::NoSuchClass("WIDE".into())));
    store.drain_disk("3").await.unwrap();
    until(&store, "the drain", |status| status.disks[3].used_bytes == 0).await;
    store.close().await;
    lose_configuration(&mut pool);
    let store = pool.open().await;
    assert_eq!((classes(&store).await.len(), store.status().classes.len()), (1, 1));
    assert_eq!(store.writer("WIDE").await.err(), Some(Error::NoSuchClass("WIDE".into())));
}

#[tokio::test(flavor = "multi_thread")]
async fn host_with_a_bare_configuration_takes_the_settings_that_any_host_has_recorded() {
    if is_absent() {
        return;
    }
    let schema = Schema::new();
    let mut pools = ["a", "b", "c"].map(|name| hosts::host(&schema, name, 2));
    for pool in &mut pools {
        pool.options
            .classes
            .extend([("SAFE".into(), class("mirror:3")), ("OLD".into(), class("mirror:2"))]);
        pool.class().target = Target::new(1e-3);
    }
    // The first host to start is the steward.
    pools[1].options.bucket_classes.insert("vault".into(), "SAFE".into());
    pools[2].options.disks[0].capacity = Some(ByteSize::mib(30));
    let mut stores = hosts::start(&pools).await;
    until(&stores[0], "the bucket's class", |_| stores[0].default_class("vault") == "SAFE").await;
    let before = classes(&stores[0]).await;

    stores[2].close().await;
    lose_configuration(&mut pools[2]);
    stores[2] = pools[2].open().await;
    assert_eq!(classes(&stores[2]).await, before);
    for store in &stores {
        let status = healthy_on(store, 6).await;
        assert_eq!(status.disks[4].capacity_bytes, 30 << 20);
        until(store, "agreement", |now| {
            !now.warnings.iter().any(|line| line.contains("classes stay"))
        })
        .await;
    }

    // The hosts that still list it disagree with this one, and so can't bring it back.
    stores[2].remove_class("OLD").await.unwrap();
    until(&stores[0], "the dissent", |now| {
        now.warnings.iter().any(|line| line.contains("classes stay"))
    })
    .await;
    assert_eq!(classes(&stores[0]).await, before[1..]);
    assert_eq!(stores[0].writer("OLD").await.err(), Some(Error::NoSuchClass("OLD".into())));
    hosts::close(stores).await;
}
