//! Object lock: what it refuses, and that no step of the calendar ends it early.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use stripewise_store::RetentionMode::{Compliance, Governance};
use stripewise_store::*;

use crate::calendar::{Calendar, DAY, START, YEAR};
use crate::harness::*;
use crate::versions::{get_version, remove};

async fn enable(store: &Store, default_retention: Option<(RetentionMode, RetentionPeriod)>) {
    let mut lock = ObjectLock::default();
    lock.default_retention = default_retention;
    store.set_versioning(BUCKET, Versioning::Enabled).await.unwrap();
    store.set_object_lock(BUCKET, lock).await.unwrap();
}

fn is_locked<T>(outcome: Result<T, Error>) -> bool {
    matches!(outcome, Err(Error::Locked(_)))
}

fn at(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds)
}

#[tokio::test]
pub(crate) async fn no_call_removes_or_weakens_a_locked_version() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let older = put(&store, "key", 5).await.unwrap().version;
    enable(&store, Some((Compliance, RetentionPeriod::Days(1)))).await;
    let object = put(&store, "key", 10).await.unwrap();
    let (id, until) = (object.version, object.lock.retention.unwrap().until);
    let retain = async |id, mode, until, bypass| {
        store.set_retention(BUCKET, "key", Some(id), Some(Retention { mode, until }), bypass).await
    };
    let second = Duration::from_secs(1);
    assert!(is_locked(remove(&store, "key", id, true).await));
    assert!(is_locked(retain(id, Compliance, until - second, true).await));
    assert!(is_locked(retain(id, Governance, until + second, true).await));
    assert!(is_locked(store.set_retention(BUCKET, "key", None, None, true).await));
    retain(id, Compliance, until + second, false).await.unwrap();
    let same = &object.attributes;
    assert!(store.touch(BUCKET, "key", same, same.clone()).await.is_err());
    for versioning in [Versioning::Suspended, Versioning::Off] {
        let refusal = store.set_versioning(BUCKET, versioning).await;
        assert!(matches!(refusal, Err(Error::InvalidBucketState(_))));
    }
    let bucket = store.bucket(BUCKET).await.unwrap();
    store.replace_bucket_settings(&bucket, [("a".into(), "b".into())].into()).await.unwrap();
    store.set_attributes(BUCKET, "key", same, Attributes::new("other")).await.unwrap();
    delete(&store, "key").await;
    let (bucket, version) =
        (store.bucket(BUCKET).await, store.version(BUCKET, "key", Some(id)).await);
    assert!(is_locked(store.expire(&bucket.unwrap(), &version.unwrap()).await));
    assert_eq!(store.delete_bucket(BUCKET).await, Err(Error::BucketNotEmpty));
    assert!(get_version(&store, "key", id).await.unwrap() == content("key", 10));

    retain(older, Governance, until, false).await.unwrap();
    store.set_legal_hold(BUCKET, "key", Some(older), true).await.unwrap();
    assert!(is_locked(remove(&store, "key", older, true).await));
    store.set_legal_hold(BUCKET, "key", Some(older), false).await.unwrap();
    assert!(is_locked(remove(&store, "key", older, false).await));
    remove(&store, "key", older, true).await.unwrap();
}

#[tokio::test]
async fn a_lock_is_never_dropped_on_the_way_in() {
    let pool = Pool::new("rs:2+1", 3);
    let (store, mut options, none) =
        (pool.open().await, WriteOptions::default(), Attributes::default);
    options.lock.legal_hold = true;
    let writer = store.writer_with(DEFAULT_CLASS, &options).await.unwrap();
    let refusal = writer.finish_object(BUCKET, "key", none(), Precondition::None).await;
    assert!(matches!(refusal, Err(Error::InvalidBucketState(_))));
    let start = || store.create_upload_with(BUCKET, "key", DEFAULT_CLASS, none(), &options);
    assert!(start().await.is_err());

    enable(&store, Some((Governance, RetentionPeriod::Years(1)))).await;
    let upload = start().await.unwrap();
    store.part_writer(&upload, None).await.unwrap().finish_part(&upload, 1, none()).await.unwrap();
    let parts = vec![(1, String::new())];
    let object = store.complete_upload(&upload, parts, none(), Precondition::None).await.unwrap();
    assert!(object.lock.legal_hold && object.lock.retention.is_some());
    let copy = store.restore_version(BUCKET, "key", object.version).await.unwrap();
    assert!(!copy.lock.legal_hold && copy.lock.retention.is_some());
}

#[tokio::test]
async fn retention_ends_only_when_the_calendar_and_the_running_time_agree() {
    let (pool, calendar) = (Pool::new("rs:2+1", 3), Calendar::new());
    let store = calendar.open(&pool).await;
    enable(&store, Some((Compliance, RetentionPeriod::Days(1)))).await;
    let id = put(&store, "key", 10).await.unwrap().version;
    calendar.set(START + YEAR);
    assert!(is_locked(remove(&store, "key", id, true).await));
    // Nor does a short extension, asked for under the wrong calendar, replace the period.
    let soon = Retention { mode: Compliance, until: at(START + YEAR) + Duration::from_millis(1) };
    store.set_retention(BUCKET, "key", None, Some(soon), false).await.unwrap();
    store.close().await;
    pool.delete_index();
    calendar.set(START + 9 * YEAR);
    let store = calendar.open(&pool).await;
    assert!(is_locked(remove(&store, "key", id, true).await));

    enable(&store, None).await;
    calendar.set(START);
    let brief = put(&store, "brief", 10).await.unwrap().version;
    let soon = Retention { mode: Compliance, until: at(START) + Duration::from_millis(50) };
    store.set_retention(BUCKET, "brief", None, Some(soon), false).await.unwrap();
    let end = store.service_time() + Duration::from_millis(50);
    until(&store, "the period to pass", |_| store.service_time() >= end).await;
    assert!(is_locked(remove(&store, "brief", brief, true).await));
    calendar.set(START + DAY);
    remove(&store, "brief", brief, false).await.unwrap();
}
