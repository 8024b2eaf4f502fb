//! Creating, finding and deleting buckets.

use super::{check_bucket_name, multipart, require_bucket, time};
use crate::catalog::keys;
use crate::catalog::rows::BucketRow;
use crate::{BucketInfo, Error, Store};

impl Store {
    /// Creates an empty bucket.
    pub async fn create_bucket(&self, name: &str) -> Result<(), Error> {
        check_bucket_name(name).map_err(|_| {
            Error::Invalid("a bucket's name has 1 to 255 bytes, none of them NUL".into())
        })?;
        let (key, row) = (
            keys::bucket(name),
            BucketRow { created_millis: self.pool().environment.unix_millis() },
        );
        let create = self.pool().catalog.commit(move |txn| match txn.get(&key)? {
            Some(_) => Err(Error::BucketExists),
            None => {
                txn.put(&key, &row);
                Ok(())
            }
        });
        create.await
    }

    /// Deletes a bucket that holds no objects, and aborts its unfinished uploads.
    pub async fn delete_bucket(&self, name: &str) -> Result<(), Error> {
        check_bucket_name(name)?;
        // The uploads of one key go in each transaction, which bounds its size.
        loop {
            let name = name.to_owned();
            let step = self.pool().catalog.commit(move |txn| {
                require_bucket(txn, &name)?;
                if !txn.keys(&keys::object(&name, ""), 1)?.is_empty() {
                    return Err(Error::BucketNotEmpty);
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

    /// One bucket.
    pub async fn bucket(&self, name: &str) -> Result<BucketInfo, Error> {
        check_bucket_name(name)?;
        self.pool().fresh().await?;
        let row =
            self.pool().catalog.index()?.get(&keys::bucket(name))?.ok_or(Error::NoSuchBucket)?;
        Ok(BucketInfo { name: name.into(), created: time(row.created_millis) })
    }

    /// Every bucket, by name.
    pub async fn buckets(&self) -> Result<Vec<BucketInfo>, Error> {
        self.pool().fresh().await?;
        let index = self.pool().catalog.index()?;
        let rows = index.page(&[keys::BUCKET], &[], usize::MAX)?;
        let info = |(key, value): &(bytes::Bytes, bytes::Bytes)| {
            let row: BucketRow = index.decode(value)?;
            Ok(BucketInfo {
                name: String::from_utf8_lossy(&key[1..]).into(),
                created: time(row.created_millis),
            })
        };
        rows.iter().map(info).collect()
    }
}
