//! Room on the disks: what objects take, and getting it back.

use bytesize::ByteSize;
use futures::StreamExt;
use stripewise_store::*;

use crate::harness::*;

#[tokio::test(flavor = "multi_thread")]
pub(crate) async fn small_objects_take_little_more_than_their_code_and_no_inodes_of_their_own() {
    let mut pool = Pool::new("rs:4+2", 6);
    pool.options.extent_size = ByteSize::mib(256);
    let store = pool.open().await;
    let lengths = (0..100_000).map(|number| 1_000 + number * 7_919 % 9_001);
    let write = async |(number, length)| {
        drop(put(&store, &format!("photos/2026/{number:06}.jpg"), length).await.unwrap())
    };
    futures::stream::iter(lengths.clone().enumerate()).for_each_concurrent(64, write).await;
    store.close().await;
    let ratio = pool.allocated_bytes("") as f64 / (1.5 * lengths.sum::<usize>() as f64);
    assert!((1.0..1.25).contains(&ratio), "{ratio}");
    assert!(pool.all_files("").len() < 150, "{}", pool.all_files("").len());
}

#[tokio::test]
pub(crate) async fn lone_small_writes_are_not_padded() {
    let pool = Pool::new("rs:4+2", 6);
    let store = pool.open().await;
    Objects::put(&store, "", [1_000; 100]).await;
    assert_eq!(store.status().classes[0].stored_bytes, 100 * 6 * (250 + 20));
}

#[tokio::test]
pub(crate) async fn compaction_gives_space_back_without_disturbing_a_reader() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let mut objects = Objects::put(&store, "", [30_000; 100]).await;
    let (moved, deleted) =
        (store.reader(BUCKET, "010").await.unwrap(), store.reader(BUCKET, "011").await.unwrap());
    let full = pool.allocated_bytes("extents/");
    for (key, _) in objects.0.extract_if(.., |key, _| !key.ends_with('0')) {
        delete(&store, &key).await;
    }
    until(&store, "compaction", |_| pool.allocated_bytes("extents/") < full / 4).await;
    assert_eq!(read(moved).await.unwrap(), content("010", 30_000));
    assert_eq!(read(deleted).await.unwrap(), content("011", 30_000));
    until(&store, "the reader's extent to go", |_| pool.allocated_bytes("extents/") < full / 6)
        .await;
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn full_pool_refuses_writes_and_can_still_delete_compact_and_restart() {
    let mut pool = Pool::new("rs:2+1", 3);
    pool.options.disks.iter_mut().for_each(|disk| disk.capacity = Some(ByteSize::mib(8)));
    let store = pool.open().await;
    let mut objects = Objects(Default::default());
    let refusal = loop {
        let key = format!("{:04}", objects.0.len());
        match put(&store, &key, 20_000).await {
            Ok(_) => objects.0.insert(key, 20_000),
            Err(error) => break error,
        };
    };
    assert_eq!(refusal, Error::NoSpace);
    assert!((14_500_000..16 << 20).contains(&(objects.0.len() * 20_000)), "{}", objects.0.len());
    assert_eq!(put(&store, "large", 1_000_000).await, Err(Error::NoSpace));
    store.close().await;

    let store = pool.open().await;
    assert_eq!(
        (store.status().health, count(&store.status(), DiskState::Online)),
        (Health::Healthy, 3)
    );
    // No extent is emptied by this, so only compaction can make room.
    for (key, _) in objects.0.extract_if(.., |key, _| key.ends_with(['0', '2', '4', '6', '8'])) {
        delete(&store, &key).await;
    }
    until(&store, "room", |status| status.disks.iter().all(|disk| disk.free_bytes > 550_000)).await;
    put(&store, "large", 1_000_000).await.unwrap();
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn abandoned_write_leaves_nothing_behind() {
    let mut pool = Pool::new("rs:2+1", 3);
    pool.options.extent_size = ByteSize::mib(8);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [1_000]).await;
    let abandoned = writer(&store, content("abandoned", 20_000_000)).await.unwrap();
    assert!(pool.allocated_bytes("extents/") > 25_000_000);
    drop(abandoned);
    until(&store, "the room to come back", |_| pool.allocated_bytes("extents/") < 100_000).await;
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn write_refused_at_its_commit_leaves_nothing_behind() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let refused = writer(&store, content("refused", 2_000_000)).await.unwrap();
    let outcome =
        refused.finish_object(BUCKET, "key", Attributes::default(), Precondition::Present);
    assert_eq!(outcome.await.unwrap_err(), Error::NoSuchKey);
    until(&store, "the room to come back", |_| pool.allocated_bytes("extents/") == 0).await;
}

#[tokio::test]
pub(crate) async fn journal_follows_what_is_stored_and_not_its_history() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let mut attributes = Attributes::default();
    for version in 0..1_000 {
        attributes.etag = format!("{version:060000}");
        let writer = store.writer(DEFAULT_CLASS).await.unwrap();
        writer.finish_object(BUCKET, "key", attributes.clone(), Precondition::None).await.unwrap();
    }
    // The history is 120 MB on two disks. What may stay is a segment or two on each.
    until(&store, "snapshots", |_| pool.allocated_bytes("journal/") < 20_000_000).await;
    store.close().await;
    pool.delete_index();
    assert_eq!(pool.open().await.object(BUCKET, "key").await.unwrap().attributes, attributes);
}
