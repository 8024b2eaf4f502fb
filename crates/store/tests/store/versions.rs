//! Versions, against a plain model and through everything that moves data.

use std::collections::BTreeMap;

use bytesize::ByteSize;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stripewise_store::*;

use crate::harness::*;

pub(crate) async fn remove(
    store: &Store,
    key: &str,
    version: VersionId,
    bypass_governance: bool,
) -> Result<Deleted, Error> {
    let mut deletion = Deletion::default();
    (deletion.version, deletion.bypass_governance) = (Some(version), bypass_governance);
    store.delete(BUCKET, key, deletion).await
}

pub(crate) async fn get_version(store: &Store, key: &str, id: VersionId) -> Result<Vec<u8>, Error> {
    read(store.version_reader(BUCKET, key, Some(id)).await?).await
}

async fn list(store: &Store, mut query: ListQuery) -> (Vec<VersionInfo>, Vec<String>) {
    let (mut versions, mut prefixes) = (Vec::new(), Vec::new());
    loop {
        let page = store.list_versions(BUCKET, &query).await.unwrap();
        assert!(page.entries.len() + page.prefixes.len() <= query.limit);
        query.after_version = page.entries.last().map(|last| last.object.version);
        versions.extend(page.entries);
        prefixes.extend(page.prefixes);
        let Some(next) = page.next else { return (versions, prefixes) };
        query.after = next;
    }
}

/// By key, each version's id and its length unless it is a delete marker, the newest first.
type Model = BTreeMap<&'static str, Vec<(VersionId, Option<usize>)>>;

async fn compare(store: &Store, model: &Model, rng: &mut ChaCha8Rng) {
    let mut query = ListQuery::default();
    query.prefix = (*["", "", "a", "a\0"].choose(rng).unwrap()).into();
    query.delimiter = (*["", "", "/", "\0"].choose(rng).unwrap()).into();
    query.limit = rng.random_range(1..12);
    let (mut versions, mut prefixes) = (Vec::new(), Vec::new());
    for (key, chain) in model.iter().filter(|(_, chain)| !chain.is_empty()) {
        let Some(rest) = key.strip_prefix(&query.prefix) else { continue };
        match rest.find(&query.delimiter).filter(|_| !query.delimiter.is_empty()) {
            Some(at) => prefixes.push(key[..query.prefix.len() + at + 1].to_owned()),
            None => {
                versions.extend((0..).zip(chain).map(|(at, it)| (key.to_string(), at == 0, *it)))
            }
        }
    }
    prefixes.dedup();
    let (listed, listed_prefixes) = list(store, query.clone()).await;
    let listed =
        listed.into_iter().map(|VersionInfo { object, is_latest, is_delete_marker, .. }| {
            (
                object.key,
                is_latest,
                (object.version, (!is_delete_marker).then_some(object.size as usize)),
            )
        });
    assert_eq!((listed.collect(), listed_prefixes), (versions, prefixes), "{query:?}");

    let current =
        model.iter().filter_map(|(key, all)| Some((key.to_string(), all.first()?.1? as u64)));
    let objects = store.list_objects(BUCKET, &ListQuery::default()).await.unwrap().entries;
    assert_eq!(
        Vec::from_iter(objects.into_iter().map(|it| (it.key, it.size))),
        Vec::from_iter(current)
    );
}

#[tokio::test]
pub(crate) async fn versions_follow_a_plain_model_through_every_state_of_the_bucket() {
    let (pool, mut rng) = (Pool::new("rs:2+1", 3), ChaCha8Rng::seed_from_u64(1));
    let (store, mut model, mut state) = (pool.open().await, Model::new(), Versioning::Off);
    for step in 0..240 {
        if step % 20 == 0 && step > 0 {
            state = if step % 60 == 40 { Versioning::Suspended } else { Versioning::Enabled };
            store.set_versioning(BUCKET, state).await.unwrap();
        }
        let key =
            *["a", "a\0", "a\0\0", "a\0\x01", "a\x01", "a/b", "a/c", "b"].choose(&mut rng).unwrap();
        let chain = model.entry(key).or_default();
        let added = match (rng.random_range(0..7), chain.choose(&mut rng).copied()) {
            (0..2, Some((id, length))) => {
                let deleted = remove(&store, key, id, false).await.unwrap();
                assert_eq!(deleted.is_delete_marker, length.is_none());
                assert_eq!(get_version(&store, key, id).await, Err(Error::NoSuchVersion));
                chain.retain(|(other, _)| *other != id);
                None
            }
            (2, _) => {
                let marker = store.delete(BUCKET, key, Deletion::default()).await.unwrap().version;
                assert_eq!(marker.is_none(), state == Versioning::Off);
                chain.retain(|_| marker.is_some());
                marker.map(|id| (id, None))
            }
            _ => Some((put(&store, key, step).await.unwrap().version, Some(step))),
        };
        if let Some(added) = added {
            assert_eq!(added.0 == VersionId::NULL, state != Versioning::Enabled);
            chain.retain(|(id, _)| *id != VersionId::NULL || added.0 != VersionId::NULL);
            chain.insert(0, added);
        }
        compare(&store, &model, &mut rng).await;
    }
    store.close().await;
    pool.delete_index();
    let store = pool.open().await;
    for (key, chain) in model {
        for (id, length) in chain {
            assert_eq!(store.delete_bucket(BUCKET).await, Err(Error::BucketNotEmpty));
            let expected = length.map(|length| content(key, length).to_vec());
            assert_eq!(get_version(&store, key, id).await, expected.ok_or(Error::DeleteMarker));
            remove(&store, key, id, false).await.unwrap();
        }
    }
    store.delete_bucket(BUCKET).await.unwrap();
}

#[tokio::test]
async fn old_versions_are_destaged_re_coded_repaired_and_counted() {
    let mut pool = Pool::new("rs:2+1", 5);
    (pool.class().hot, pool.options.hot_budget) = (true, ByteSize::kib(200));
    let store = pool.open().await;
    store.set_versioning(BUCKET, Versioning::Enabled).await.unwrap();
    let mut versions = Vec::new();
    for length in 5_000..5_024 {
        versions.push((put(&store, "key", length).await.unwrap().version, length));
    }
    delete(&store, "key").await;
    until(&store, "destaging", |status| status.hot.as_ref().is_some_and(|hot| hot.destaged > 0))
        .await;
    store.close().await;

    (pool.class().hot, pool.class().code) = (false, "rs:2+2".parse().unwrap());
    let store = pool.open().await;
    let total: usize = versions.iter().map(|(_, length)| length).sum();
    until(&store, "re-coding", |status| {
        status.recoding.bytes_left == 0 && status.classes[0].durability.disk_tolerance == Some(2)
    })
    .await;
    until(&store, "the count", |status| status.classes[0].live_bytes == total as u64).await;
    pool.unplug(&[0]);
    healthy_on(&store, 4).await;
    pool.unplug(&[1, 2]);
    for &(id, length) in &versions {
        assert!(get_version(&store, "key", id).await.unwrap() == content("key", length));
    }
    pool.unplug(&[3]);
    until(&store, "the loss", |status| count(status, DiskState::Online) == 1).await;
    // Those that lie wholly on the last disk can still be read.
    let mut lost = 0;
    for (id, _) in versions {
        lost += u64::from(get_version(&store, "key", id).await.is_err());
    }
    let status = until(&store, "their count", |status| status.objects_unreadable == lost).await;
    assert_eq!(status.unreadable[0], "bucket/key (an old version)");
}

#[tokio::test]
pub(crate) async fn expiry_and_transition_act_only_on_the_version_that_was_judged() {
    let mut pool = Pool::new("rs:2+1", 4);
    for (name, code) in [("SAFER", "mirror:3"), ("WIDER", "rs:3+1")] {
        pool.options.classes.insert(name.into(), ClassOptions::new(code.parse().unwrap()));
    }
    let store = pool.open().await;
    let unversioned = store.bucket(BUCKET).await.unwrap();
    store.set_versioning(BUCKET, Versioning::Enabled).await.unwrap();
    let bucket = store.bucket(BUCKET).await.unwrap();
    let version = async |id| store.version(BUCKET, "key", id).await.unwrap();
    let old = put(&store, "key", 1000).await.unwrap();
    let stale = version(None).await;
    assert_eq!(store.expire(&unversioned, &stale).await, Err(Error::PreconditionFailed));

    // It becomes an old version, most likely before its bytes have moved.
    store.transition(&bucket, &stale, "WIDER").await.unwrap();
    let new = put(&store, "key", 2000).await.unwrap();
    assert_eq!(store.expire(&bucket, &stale).await, Err(Error::PreconditionFailed));
    store.transition(&bucket, &version(None).await, "SAFER").await.unwrap();
    until(&store, "the moves", |status| {
        Vec::from_iter(status.classes.iter().map(|class| class.live_bytes)) == [2000, 0, 1000]
    })
    .await;
    for (before, class) in [(&old, "WIDER"), (&new, "SAFER")] {
        let after = version(Some(before.version)).await.object;
        assert_eq!((&*after.class, after.modified), (class, before.modified));
        let bytes = get_version(&store, "key", before.version).await.unwrap();
        assert!(bytes == content("key", before.size as usize));
    }

    store.expire(&bucket, &version(None).await).await.unwrap();
    let marker = version(None).await;
    for id in [old.version, new.version] {
        assert_eq!(store.expire(&bucket, &marker).await, Err(Error::PreconditionFailed));
        assert_eq!(get(&store, "key").await, Err(Error::NoSuchKey));
        store.expire(&bucket, &version(Some(id)).await).await.unwrap();
    }
    store.expire(&bucket, &marker).await.unwrap();
    store.delete_bucket(BUCKET).await.unwrap();
}

#[tokio::test]
async fn pool_of_format_1_refuses_each_protection_until_it_is_upgraded() {
    let mut pool = Pool::new("rs:2+1", 3);
    pool.options.encryption = Some(EncryptionOptions::new([1; 32].into()));
    let store = crate::upgrade::found_in_format_1(&pool).await;
    let mut customer = WriteOptions::default();
    customer.encrypt = Some(Encrypt::Customer([2; 32].into()));
    let try_each = async || {
        [
            store.set_versioning(BUCKET, Versioning::Enabled).await,
            store.set_object_lock(BUCKET, ObjectLock::default()).await,
            store.create_bucket_with_lock("locked", BTreeMap::new()).await,
            store.writer_with(DEFAULT_CLASS, &customer).await.map(drop),
            put(&store, "key", 10).await.map(drop),
            store.replace_setting("secret", None, Some(vec![1])).await,
        ]
    };
    for outcome in try_each().await {
        assert!(outcome.unwrap_err().to_string().contains("run `stripewise upgrade`"));
    }
    store.upgrade().await.unwrap();
    assert_eq!(try_each().await, [const { Ok(()) }; 6]);
    assert_eq!(store.object(BUCKET, "key").await.unwrap().encryption, Some(Encryption::Pool));
}
