//! Reads, listings and limits.

use std::collections::BTreeSet;

use bytes::Bytes;
use bytesize::ByteSize;
use futures::{FutureExt, StreamExt, TryStreamExt};
use stripewise_store::*;

use crate::harness::*;

#[tokio::test]
pub(crate) async fn small_range_reads_only_its_blocks_and_a_stalled_reader_only_a_little_ahead() {
    let mut pool = Pool::new("rs:4+2", 6);
    pool.options.extent_size = ByteSize::mib(16);
    let store = pool.open().await;
    put(&store, "key", 40_000_000).await.unwrap();
    let reader = store.reader(BUCKET, "key").await.unwrap();
    let pieces: Vec<Bytes> =
        reader.read(30_000_000..30_000_100).unwrap().try_collect().await.unwrap();
    assert_eq!(pieces.concat(), content("key", 40_000_000)[30_000_000..30_000_100]);
    assert_eq!(read_bytes(&store.status(), "client"), 65_536 + 20);

    let mut stream = store.reader(BUCKET, "key").await.unwrap().read(0..40_000_000).unwrap();
    stream.next().await.unwrap().unwrap();
    // A scrub of the whole object takes far longer than any read-ahead could.
    assert!(read_bytes(&scrub(&store).await, "client") < 3_300_000);
}

#[tokio::test]
async fn idle_pool_touches_no_disk() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    Objects::assorted(&store, "").await;
    store.close().await;
    let store = pool.open().await;
    scrub(&store).await;
    // Virtual time stands still while any disk is being called.
    tokio::time::pause();
    let idle = async || {
        for _ in 0..60 {
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
            assert_eq!(store.status().health, Health::Healthy);
        }
        let modified =
            |path: std::path::PathBuf| (path.metadata().unwrap().modified().unwrap(), path);
        (store.status().traffic, pool.all_files("").into_iter().map(modified).collect::<Vec<_>>())
    };
    assert_eq!(idle().await, idle().await);
}

#[tokio::test]
pub(crate) async fn listing_in_pages_equals_a_plain_filter() {
    let pool = Pool::new("mirror:2", 2);
    let store = pool.open().await;
    store.create_bucket("bucket2").await.unwrap();
    let parts = ["", "a", "/", "a/", "é", "//", "\0", "\u{10ffff}"];
    let keys: BTreeSet<String> = parts
        .iter()
        .flat_map(|a| parts.iter().flat_map(move |b| ["a", "/", "b"].map(|c| format!("{a}{b}{c}"))))
        .collect();
    futures::future::try_join_all(keys.iter().map(|key| put(&store, key, 0))).await.unwrap();
    for (prefix, delimiter, limit) in parts.iter().flat_map(|p| {
        ["", "/", "a/", "é"].into_iter().flat_map(move |d| [1, 7].map(|l| (*p, d, l)))
    }) {
        let roll_up = |key: &String| match key[prefix.len()..]
            .find(delimiter)
            .filter(|_| !delimiter.is_empty())
        {
            Some(at) => key[..prefix.len() + at + delimiter.len()].to_owned(),
            None => key.clone(),
        };
        let expected: BTreeSet<String> =
            keys.iter().filter(|key| key.starts_with(prefix)).map(roll_up).collect();
        let (mut query, mut listed) = (ListQuery::default(), Vec::new());
        (query.prefix, query.delimiter, query.limit) = (prefix.into(), delimiter.into(), limit);
        loop {
            let page = store.list_objects(BUCKET, &query).await.unwrap();
            let names: BTreeSet<String> =
                page.entries.into_iter().map(|entry| entry.key).chain(page.prefixes).collect();
            assert!(names.len() == limit || page.next.is_none());
            listed.extend(names);
            let Some(next) = page.next else { break };
            query.after = next;
        }
        assert_eq!(listed, Vec::from_iter(expected), "{query:?}");
    }
}

#[tokio::test]
pub(crate) async fn writer_whose_write_was_cancelled_stores_nothing() {
    let pool = Pool::new("mirror:2", 2);
    let store = pool.open().await;
    let mut writer = store.writer(DEFAULT_CLASS).await.unwrap();
    assert!(writer.write(content("key", 5_000_000)).now_or_never().is_none());
    assert!(
        writer
            .finish_object(BUCKET, "key", Attributes::default(), Precondition::None)
            .await
            .is_err()
    );
    assert_eq!(get(&store, "key").await, Err(Error::NoSuchKey));
}

#[tokio::test]
pub(crate) async fn only_one_of_many_racing_creations_wins() {
    let pool = Pool::new("mirror:2", 2);
    let store = pool.open().await;
    let create = async |length| {
        let writer = writer(&store, content("key", length)).await?;
        writer.finish_object(BUCKET, "key", Attributes::default(), Precondition::Absent).await
    };
    let outcomes = futures::future::join_all((1..30).map(create)).await;
    let winners: Vec<_> = outcomes.iter().flatten().collect();
    assert_eq!(winners.len(), 1);
    assert_eq!(get(&store, "key").await.unwrap(), content("key", winners[0].size as usize));
    assert_eq!(store.status().classes[0].live_bytes, winners[0].size);
}

#[tokio::test]
pub(crate) async fn deleting_a_bucket_frees_its_unfinished_uploads() {
    let pool = Pool::new("mirror:2", 2);
    let store = pool.open().await;
    let upload =
        store.create_upload(BUCKET, "key", DEFAULT_CLASS, Attributes::default()).await.unwrap();
    let part = async || {
        writer(&store, content("part", 1_000))
            .await?
            .finish_part(&upload, 1, Attributes::default())
            .await
    };
    part().await.unwrap();
    put(&store, "object", 1).await.unwrap();
    assert_eq!(store.delete_bucket(BUCKET).await, Err(Error::BucketNotEmpty));
    assert_eq!(store.parts(&upload).await.unwrap().len(), 1);
    delete(&store, "object").await;
    store.delete_bucket(BUCKET).await.unwrap();
    assert_eq!(part().await, Err(Error::NoSuchUpload));
    assert_eq!(store.status().classes[0].live_bytes, 0);
}

#[tokio::test]
pub(crate) async fn settings_outlive_a_restart_and_go_with_their_bucket() {
    let pool = Pool::new("mirror:2", 2);
    let store = pool.open().await;
    let settings = |value: &str| [("name".to_owned(), value.to_owned())].into();
    let plain = store.bucket(BUCKET).await.unwrap();
    store.replace_bucket_settings(&plain, settings("kept")).await.unwrap();
    let stale = store.replace_bucket_settings(&plain, settings("lost")).await;
    assert_eq!(stale, Err(Error::PreconditionFailed));
    store.close().await;

    let store = pool.open().await;
    let bucket = store.bucket(BUCKET).await.unwrap();
    assert_eq!((bucket.created, &bucket.settings), (plain.created, &settings("kept")));
    let large = store.replace_bucket_settings(&bucket, settings(&"x".repeat(256 << 10))).await;
    assert!(matches!(large, Err(Error::Invalid(_))));
    store.delete_bucket(BUCKET).await.unwrap();
    store.create_bucket(BUCKET).await.unwrap();
    assert!(store.bucket(BUCKET).await.unwrap().settings.is_empty());
}
