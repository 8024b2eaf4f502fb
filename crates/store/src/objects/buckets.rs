//! Creating, finding and deleting buckets, and the settings that are kept with them.

use std::collections::BTreeMap;

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Objects, check_bucket_name, lock, multipart, require_bucket, time};
use crate::api::{BucketInfo, ObjectLock, Versioning};
use crate::base::{Error, Result};
use crate::catalog::protection::{BucketProtection, trailing};
use crate::catalog::{BucketRow, Key, Txn, keys};

const MAX_SETTINGS_BYTES: usize = 256 << 10;

/// The whole of a bucket's row. The settings are a trailing field, so a release that does not know
/// them still deletes them with the bucket.
pub(super) struct Row {
    bucket: BucketRow,
    settings: BTreeMap<String, String>,
    protection: BucketProtection,
}

impl Serialize for Row {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Last(#[serde(with = "trailing")] BucketProtection);

        if self.settings.is_empty() && self.protection == BucketProtection::default() {
            return self.bucket.serialize(serializer);
        }
        (&self.bucket, &self.settings, Last(self.protection)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Row {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields;

        impl<'de> Visitor<'de> for Fields {
            type Value = Row;

            fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str("a bucket")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Row, A::Error> {
                let short = || de::Error::custom("the row is cut short");
                let bucket = fields.next_element()?.ok_or_else(short)?;
                // The row may end here. Once it has a count, every setting must be whole.
                let count: usize = fields.next_element().ok().flatten().unwrap_or(0);
                let setting = |_| fields.next_element()?.ok_or_else(short);
                let settings = (0..count).map(setting).collect::<Result<_, _>>()?;
                Ok(Row { bucket, settings, protection: trailing::read(fields)? })
            }
        }

        deserializer.deserialize_tuple(usize::MAX, Fields)
    }
}

fn row_key(name: &str) -> Key<Row> {
    Key::raw(keys::bucket(name).bytes)
}

fn check_settings(settings: &BTreeMap<String, String>) -> Result<()> {
    let bytes: usize = settings.iter().map(|(name, value)| name.len() + value.len()).sum();
    (bytes <= MAX_SETTINGS_BYTES)
        .then_some(())
        .ok_or_else(|| Error::Invalid("a bucket's settings may take up to 256 KiB".into()))
}

impl Row {
    pub(super) fn of(txn: &Txn, name: &str) -> Result<Self> {
        txn.get(&row_key(name))?.ok_or(Error::NoSuchBucket)
    }

    pub(super) fn info(self, name: &str) -> BucketInfo {
        BucketInfo {
            name: name.into(),
            created: time(self.bucket.created_millis),
            settings: self.settings,
            versioning: match self.protection.versioning {
                None => Versioning::Off,
                Some(true) => Versioning::Enabled,
                Some(false) => Versioning::Suspended,
            },
            object_lock: lock::object_lock(&self.protection),
        }
    }
}

/// Fails if there is no such bucket.
pub(super) fn protection(txn: &Txn, name: &str) -> Result<BucketProtection> {
    Ok(Row::of(txn, name)?.protection)
}

impl Objects {
    pub(crate) async fn create_bucket(&self, name: &str) -> Result<()> {
        self.create_bucket_with(name, BTreeMap::new()).await
    }

    pub(crate) async fn create_bucket_with(
        &self,
        name: &str,
        settings: BTreeMap<String, String>,
    ) -> Result<()> {
        self.create(name, settings, BucketProtection::default()).await
    }

    pub(crate) async fn create_bucket_with_lock(
        &self,
        name: &str,
        settings: BTreeMap<String, String>,
    ) -> Result<()> {
        self.require_format_2("object lock").await?;
        let protection = BucketProtection {
            versioning: Some(true),
            has_object_lock: true,
            default_retention: None,
        };
        self.create(name, settings, protection).await
    }

    async fn create(
        &self,
        name: &str,
        settings: BTreeMap<String, String>,
        protection: BucketProtection,
    ) -> Result<()> {
        check_settings(&settings)?;
        check_bucket_name(name).map_err(|_| {
            Error::Invalid("a bucket's name has 1 to 255 bytes, none of them NUL".into())
        })?;
        let bucket = BucketRow { created_millis: self.environment.unix_millis() };
        let (key, row) = (row_key(name), Row { bucket, settings, protection });
        let room = self.placer.check_catalog_space();
        let create = self.catalog.commit(move |txn| match txn.get(&key)? {
            Some(_) => Err(Error::BucketExists),
            None if room.is_err() => room,
            None => {
                txn.put(&key, &row);
                Ok(())
            }
        });
        create.await
    }

    pub(crate) async fn replace_bucket_settings(
        &self,
        expected: &BucketInfo,
        settings: BTreeMap<String, String>,
    ) -> Result<()> {
        check_bucket_name(&expected.name)?;
        check_settings(&settings)?;
        let (key, expected) = (row_key(&expected.name), expected.clone());
        let replace = self.catalog.commit(move |txn| {
            let row = txn.get(&key)?.ok_or(Error::NoSuchBucket)?;
            let (bucket, protection) = (row.bucket.clone(), row.protection);
            if row.info(&expected.name) != expected {
                return Err(Error::PreconditionFailed);
            }
            txn.put(&key, &Row { bucket, settings, protection });
            Ok(())
        });
        replace.await
    }

    pub(crate) async fn set_versioning(&self, name: &str, versioning: Versioning) -> Result<()> {
        self.require_format_2("versioning").await?;
        let change = move |bucket: &mut BucketProtection| {
            bucket.versioning = match versioning {
                Versioning::Off if bucket.versioning.is_some() => {
                    return Err("versioning can't be turned off again, only suspended");
                }
                Versioning::Suspended if bucket.has_object_lock => {
                    return Err("versioning can't be suspended in a bucket that has object lock");
                }
                Versioning::Off => None,
                Versioning::Enabled | Versioning::Suspended => {
                    Some(versioning == Versioning::Enabled)
                }
            };
            Ok(())
        };
        self.protect(name, change).await
    }

    pub(crate) async fn set_object_lock(&self, name: &str, lock: ObjectLock) -> Result<()> {
        self.require_format_2("object lock").await?;
        let default_retention = lock::default_retention(lock)?;
        let change = move |bucket: &mut BucketProtection| {
            if bucket.versioning != Some(true) {
                return Err("object lock needs versioning: enable that first");
            }
            (bucket.has_object_lock, bucket.default_retention) = (true, default_retention);
            Ok(())
        };
        self.protect(name, change).await
    }

    async fn protect(
        &self,
        name: &str,
        change: impl FnOnce(&mut BucketProtection) -> Result<(), &'static str> + Send + 'static,
    ) -> Result<()> {
        check_bucket_name(name)?;
        let name = name.to_owned();
        let commit = self.catalog.commit(move |txn| {
            let mut row = Row::of(txn, &name)?;
            change(&mut row.protection).map_err(|why| Error::InvalidBucketState(why.into()))?;
            txn.put(&row_key(&name), &row);
            Ok(())
        });
        commit.await
    }

    pub(crate) async fn delete_bucket(&self, name: &str) -> Result<()> {
        check_bucket_name(name)?;
        // The uploads of one key go in each transaction, which bounds its size.
        loop {
            let name = name.to_owned();
            let step = self.catalog.commit(move |txn| {
                require_bucket(txn, &name)?;
                for table in [keys::object(&name, ""), keys::versions_under(&name, "")] {
                    if !txn.keys(&table, 1)?.is_empty() {
                        return Err(Error::BucketNotEmpty);
                    }
                }
                let Some(key) = txn.keys(&keys::uploads(&name, ""), 1)?.pop() else {
                    txn.delete(&keys::bucket(&name));
                    return Ok(true);
                };
                for upload in txn.get(&key)?.unwrap_or_default() {
                    multipart::drop_parts(txn, upload.id)?;
                }
                txn.delete(&key);
                Ok(false)
            });
            if step.await? {
                return Ok(());
            }
        }
    }

    pub(crate) async fn bucket(&self, name: &str) -> Result<BucketInfo> {
        check_bucket_name(name)?;
        self.coordinator.fresh().await?;
        let row = self.catalog.index()?.get(&row_key(name))?.ok_or(Error::NoSuchBucket)?;
        Ok(row.info(name))
    }

    pub(crate) async fn buckets(&self) -> Result<Vec<BucketInfo>> {
        self.coordinator.fresh().await?;
        let index = self.catalog.index()?;
        let rows = index.page(&[keys::BUCKET], &[], usize::MAX)?;
        let info = |(key, value): &(bytes::Bytes, bytes::Bytes)| {
            Ok(index.decode::<Row>(value)?.info(&String::from_utf8_lossy(&key[1..])))
        };
        rows.iter().map(info).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalog::rows::{decode, encode};

    #[test]
    fn settings_are_a_trailing_field_that_is_read_whole_or_not_at_all() {
        let row = |settings| {
            let protection = BucketProtection::default();
            encode(&Row { bucket: BucketRow { created_millis: 300 }, settings, protection })
        };
        let plain = row(BTreeMap::new());
        assert_eq!(plain, encode(&300u64));
        assert!(decode::<Row>(&plain).unwrap().settings.is_empty());

        let settings = BTreeMap::from([("a".into(), "b".into()), ("c".into(), "d".into())]);
        let full = row(settings.clone());
        assert_eq!(decode::<BucketRow>(&full).unwrap().created_millis, 300);
        assert_eq!(decode::<Row>(&[&full[..], b"later"].concat()).unwrap().settings, settings);
        for end in plain.len() + 1..full.len() {
            assert!(decode::<Row>(&full[..end]).is_err(), "cut at {end}");
        }
    }
}
