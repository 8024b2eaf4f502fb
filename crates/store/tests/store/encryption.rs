//! Encryption at rest: what the disks show, and what a missing, wrong or new key does.

use std::fs;

use bytes::Bytes;
use futures::TryStreamExt;
use stripewise_store::*;

use crate::harness::*;

const SECRET: &[u8] = b"an access key's secret";

fn key(byte: u8) -> Option<EncryptionOptions> {
    Some(EncryptionOptions::new([byte; 32].into()))
}

/// Whether any file of the disks or the index has these bytes.
fn shows(pool: &Pool, needle: &[u8]) -> bool {
    let has = |bytes: Vec<u8>| bytes.windows(needle.len()).any(|window| window == needle);
    files(pool.folder.path()).iter().any(|path| fs::read(path).is_ok_and(has))
}

async fn secret(store: &Store) -> Result<Option<Vec<u8>>, Error> {
    store.setting("keys").await
}

#[tokio::test]
async fn neither_objects_nor_secrets_that_were_once_plain_stay_on_the_disks() {
    let mut pool = Pool::new("mirror:2", 3);
    let store = pool.open().await;
    store.replace_setting("keys", None, Some(SECRET.into())).await.unwrap();
    let plain = Objects::put(&store, "plain", [900]).await;
    store.close().await;
    assert!(shows(&pool, SECRET) && shows(&pool, &content("plain000", 900)[..32]));

    pool.options.encryption = key(1);
    let store = pool.open().await;
    let objects = Objects::put(&store, "new", [0, 900, 65_536, 300_000]).await;
    until(&store, "the old segments to go", |_| !shows(&pool, SECRET)).await;
    assert_eq!(secret(&store).await.unwrap().unwrap(), SECRET);
    objects.verify(&store).await;
    plain.verify(&store).await;
    store.close().await;
    assert!(!shows(&pool, SECRET) && !shows(&pool, &[1; 32]));
    for (name, &length) in objects.0.iter().skip(1) {
        assert!(!shows(&pool, &content(name, length)[..32]), "{name}");
    }
}

#[tokio::test]
pub(crate) async fn missing_or_wrong_key_harms_nothing_and_stops_no_repair() {
    let mut pool = Pool::new("rs:2+1", 4);
    pool.options.encryption = key(1);
    let store = pool.open().await;
    store.replace_setting("keys", None, Some(SECRET.into())).await.unwrap();
    let objects = Objects::assorted(&store, "key").await;
    store.close().await;

    pool.unplug(&[0]);
    for (wrong, words) in [(None, "none is configured"), (key(2), "not the one")] {
        pool.options.encryption = wrong;
        let store = pool.open().await;
        for refusal in [
            get(&store, "key002").await.unwrap_err(),
            put(&store, "key002", 1).await.unwrap_err(),
            secret(&store).await.unwrap_err(),
            store.replace_setting("keys", None, None).await.unwrap_err(),
        ] {
            assert!(refusal.to_string().contains(words), "{refusal}");
        }
        assert_eq!(store.object(BUCKET, "key002").await.unwrap().size, 700);
        assert!(healthy_on(&store, 3).await.warnings.iter().any(|it| it.contains(words)));
        store.close().await;
    }
    pool.options.encryption = key(1);
    let store = pool.open().await;
    pool.unplug(&[1]);
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn rotation_rewrites_no_data_and_a_lost_key_can_come_back() {
    let mut pool = Pool::new("rs:2+1", 3);
    let mut reopen = async |byte, previous: Option<u8>, key_is_lost| {
        let options = pool.options.encryption.insert(key(byte).unwrap());
        (options.previous_key, options.key_is_lost) =
            (previous.map(|it| [it; 32].into()), key_is_lost);
        pool.open().await
    };
    let store = reopen(1, None, false).await;
    store.replace_setting("keys", None, Some(SECRET.into())).await.unwrap();
    let first = Objects::put(&store, "first", [100_000]).await;
    store.close().await;
    let store = reopen(2, Some(1), false).await;
    assert_eq!(traffic(&store.status(), "client").written_bytes, 0);
    store.close().await;
    let store = reopen(1, None, false).await;
    assert!(get(&store, "first000").await.is_err());
    store.close().await;
    let store = reopen(2, None, false).await;
    first.verify(&store).await;
    assert_eq!(secret(&store).await.unwrap().unwrap(), SECRET);
    store.close().await;

    let store = reopen(3, None, true).await;
    assert!(get(&store, "first000").await.is_err());
    assert_eq!(secret(&store).await, Ok(None));
    let later = Objects::put(&store, "later", [100]).await;
    store.close().await;
    reopen(3, Some(2), false).await.close().await;
    let store = reopen(3, None, false).await;
    first.verify(&store).await;
    later.verify(&store).await;
    assert_eq!(secret(&store).await.unwrap().unwrap(), SECRET);
}

#[tokio::test]
pub(crate) async fn customer_s_key_is_needed_for_every_part_and_read_but_not_to_restore() {
    let pool = Pool::new("rs:2+1", 3);
    let (store, mut options, none) =
        (pool.open().await, WriteOptions::default(), Attributes::default);
    let [own, other] = [7, 8].map(|byte| EncryptionKey::from([byte; 32]));
    options.encrypt = Some(Encrypt::Customer(own.clone()));
    store.set_versioning(BUCKET, Versioning::Enabled).await.unwrap();
    let upload =
        store.create_upload_with(BUCKET, "key", DEFAULT_CLASS, none(), &options).await.unwrap();
    for wrong in [None, Some(&other)] {
        assert!(store.part_writer(&upload, wrong).await.is_err());
    }
    let plain = writer(&store, content("plain", 10)).await.unwrap();
    assert!(plain.finish_part(&upload, 1, none()).await.is_err());
    let bytes = content("key", 400_000);
    for (number, range) in [(1, 0..300_001), (2, 300_001..400_000)] {
        let mut writer = store.part_writer(&upload, Some(&own)).await.unwrap();
        writer.write(bytes.slice(range.clone())).await.unwrap();
        assert_eq!(
            writer.finish_part(&upload, number, none()).await.unwrap().size,
            range.len() as u64
        );
    }
    let parts = vec![(1, String::new()), (2, String::new())];
    let object = store.complete_upload(&upload, parts, none(), Precondition::None).await.unwrap();
    delete(&store, "key").await;
    let copy = store.restore_version(BUCKET, "key", object.version).await.unwrap();
    assert_eq!((copy.size, copy.part_sizes), (400_000, vec![300_001, 99_999]));

    let reader = async || store.reader(BUCKET, "key").await.unwrap();
    assert!(read(reader().await).await.is_err());
    assert!(read(reader().await.with_customer_key(other)).await.is_err());
    let range = reader().await.with_customer_key(own).read(200_000..350_000).unwrap();
    assert!(range.try_collect::<Vec<Bytes>>().await.unwrap().concat() == bytes[200_000..350_000]);
}

#[tokio::test]
async fn change_of_key_that_could_not_be_recorded_is_warned_of() {
    let mut pool = Pool::new("mirror:3", 3).patient();
    pool.options.encryption = key(1);
    pool.open().await.close().await;
    pool.options.encryption.insert(key(2).unwrap()).previous_key = Some([1; 32].into());
    let is_warned =
        |status: &Status| status.warnings.iter().any(|it| it.contains("previous_key_file"));
    pool.unplug(&[1, 2]);
    let store = pool.open().await;
    pool.plug(&[1, 2]);
    assert!(is_warned(&healthy_on(&store, 3).await));
    store.close().await;
    assert!(!is_warned(&pool.open().await.status()));
}
