//! Changing a class's code, an object's class, and classes that state a target.

use std::time::Duration;

use bytesize::ByteSize;
use stripewise_store::*;

use crate::harness::*;

fn class(code: &str) -> ClassOptions {
    ClassOptions::new(code.parse().unwrap())
}

#[tokio::test]
pub(crate) async fn stored_objects_follow_their_class_to_a_new_code_even_over_a_restart() {
    let mut pool = Pool::new("rs:2+1", 5);
    let store = pool.open().await;
    let old = Objects::assorted(&store, "old").await;
    store.close().await;
    pool.options.classes = [("standard".into(), class("mirror:3"))].into();
    pool.options.move_rate = ByteSize::kib(300);

    let store = pool.open().await;
    let (status, all) = (store.status(), old.0.values().sum::<usize>() as u64);
    let copies = if pool.options.cluster.is_some() { 0 } else { 3 };
    assert_eq!((&status.classes[0].code[..], status.journal_copies_wanted), ("mirror:3", copies));
    assert_eq!(status.classes[0].durability.disk_tolerance, Some(1));
    assert_eq!(status.recoding.bytes_left, all);
    let new = Objects::assorted(&store, "new").await;
    until(&store, "progress", |status| status.recoding.seconds_left.is_some()).await;
    old.verify(&store).await;
    store.close().await;

    pool.options.move_rate = ByteSize::b(0);
    let store = pool.open().await;
    let left = store.status().recoding.bytes_left;
    assert!((1..all).contains(&left));
    at_rest(&store).await;
    let done = |status: &Status| status.classes[0].durability.disk_tolerance == Some(2);
    assert_eq!(until(&store, "the new tolerance", done).await.recoding.bytes_moved, left);
    store.close().await;
    pool.unplug(&[0, 1]);
    let store = pool.open().await;
    old.verify(&store).await;
    new.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn re_coding_waits_until_it_can_give_the_full_tolerance() {
    let mut pool = Pool::new("mirror:3", 6).patient();
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    *pool.class() = class("rs:4+2");
    pool.unplug(&[5]);
    let store = pool.open().await;
    let status = until(&store, "the reason", |status| status.recoding.held_up.is_some()).await;
    assert!(status.recoding.held_up.unwrap().contains("too few disks"));
    assert_eq!((status.recoding.bytes_moved, status.recoding.seconds_left), (0, None));
    pool.plug(&[5]);
    at_rest(&store).await;
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn object_takes_a_new_class_at_once_unless_that_would_promise_more_than_it_has() {
    let mut pool = Pool::new("mirror:3", 6);
    pool.options
        .classes
        .extend([("THIN".into(), class("rs:4+2")), ("STRONG".into(), class("rs:3+3"))]);
    let store = pool.open().await;
    let mut objects = Objects::assorted(&store, "").await;
    let change = async |key: &str, class| {
        store.set_class(BUCKET, key, &Attributes::new(key), Attributes::new(key), class).await
    };
    assert_eq!(change("003", "strong").await, Ok(None));
    assert_eq!(change("003", "THIN/HOT").await, Err(Error::NoSuchClass("THIN/HOT".into())));
    assert_eq!(store.object(BUCKET, "003").await.unwrap().class, DEFAULT_CLASS);
    for key in objects.0.keys() {
        assert_eq!(change(key, "thin").await.unwrap().unwrap().class, "THIN");
    }
    delete(&store, "004").await;
    objects.0.remove("004");
    store.close().await;
    pool.delete_index();

    let store = pool.open().await;
    let live: Vec<u64> =
        at_rest(&store).await.classes.iter().map(|class| class.live_bytes).collect();
    assert_eq!(live, [0, 0, objects.0.values().sum::<usize>() as u64]);
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn bucket_has_the_default_class_that_it_is_given_if_there_is_one() {
    let mut pool = Pool::new("rs:2+1", 3);
    pool.options.bucket_classes.insert("photos".into(), "safe".into());
    assert!(pool.refusal().await.contains("no such class"));
    pool.options.classes.insert("Safe".into(), class("mirror:3"));
    let store = pool.open().await;
    assert_eq!(
        [store.default_class("photos"), store.default_class("other")],
        ["SAFE", DEFAULT_CLASS]
    );
}

fn with_target(chance: f64) -> Pool {
    let mut pool = Pool::new("rs:2+1", 6);
    pool.options.disks.iter_mut().for_each(|disk| disk.capacity = Some(ByteSize::mib(64)));
    // Set, so that the choice does not depend on this machine's speed.
    pool.options.reliability.repair_time = Some(Duration::from_hours(24));
    pool.options.reliability.disk_mttf = Some(Duration::from_hours(200_000));
    pool.options.reliability.unreadable_bit_rate = Some(0.0);
    *pool.class() = ClassOptions::for_target(Target::new(chance).unwrap());
    pool
}

fn code_and_verdict(status: &Status) -> (&str, bool) {
    (&status.classes[0].code, status.classes[0].target.as_ref().unwrap().met)
}

#[tokio::test]
pub(crate) async fn target_gets_the_cheapest_code_that_meets_it_and_says_so_if_none_does() {
    // On six such disks, one parity loses data with a chance of 1.6e-4 a year, and two of 7.6e-8.
    for (chance, code, met) in [
        (1e-3, "rs:5+1", true),
        (1e-7, "rs:4+2", true),
        (5e-8, "rs:3+3", true),
        (1e-30, "rs:4+2", false),
    ] {
        let status = with_target(chance).open().await.status();
        assert_eq!(code_and_verdict(&status), (code, met), "{chance}");
        assert_eq!(
            status.warnings.iter().any(|warning| warning.contains("misses its target")),
            !met
        );
    }
}

#[tokio::test]
pub(crate) async fn missed_target_is_re_coded_only_where_that_is_turned_on() {
    let mut pool = with_target(1e-3);
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    pool.options.reliability.disk_mttf = Some(Duration::from_hours(20_000));
    let store = pool.open().await;
    scrub(&store).await;
    assert_eq!(code_and_verdict(&store.status()), ("rs:5+1", false));
    store.close().await;

    pool.options.recode_to_target = true;
    let store = pool.open().await;
    until(&store, "a stronger code", |status| code_and_verdict(status) == ("rs:4+2", true)).await;
    assert_eq!(at_rest(&store).await.classes[0].durability.disk_tolerance, Some(2));
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn classes_with_the_same_placement_keep_their_own_figures() {
    let mut pool = Pool::new("rs:8+4", 6);
    pool.options.classes.insert("EMPTY".into(), class("rs:8+4"));
    let store = pool.open().await;
    put(&store, "key", 100_000).await.unwrap();
    store.close().await;
    let both = pool.open().await.status();
    // Every loss takes the one extent.
    let figures = &both.classes[1].durability;
    let losses = 8760.0 * 3600.0 / figures.mttdl_repaired_seconds;
    assert!(figures.expected_bytes_lost_1y >= 0.99 * losses * 100_000.0, "{figures:?}");
}
