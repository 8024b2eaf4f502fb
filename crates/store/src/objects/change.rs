//! Changing an object without writing its bytes again.

use super::{check_attributes, check_name, modified, object_info, require_bucket};
use crate::catalog::keys::{self, Key};
use crate::catalog::rows::ContentRow;
use crate::catalog::txn::Txn;
use crate::moves::reclass;
use crate::pool::Pool;
use crate::{Attributes, Error, ObjectInfo, Store};

fn touched(
    pool: &Pool,
    txn: &mut Txn,
    key: &Key<ContentRow>,
    row: ContentRow,
) -> Result<ContentRow, Error> {
    let now = pool.environment.unix_millis();
    let modified_millis = modified::advance(txn, key, Some(row.modified_millis), now)?;
    Ok(ContentRow { modified_millis, ..row })
}

impl Store {
    /// Replaces an object's attributes if they are still `expected`. Its time is left as it is.
    pub async fn set_attributes(
        &self,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
    ) -> Result<(), Error> {
        self.change(bucket, key, expected, new, |txn, key, row| {
            txn.set_content(key, Some(&row)).map(drop)
        })
        .await
    }

    /// Does the same, and also gives the object the present time.
    pub async fn touch(
        &self,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
    ) -> Result<ObjectInfo, Error> {
        let (name, pool) = (key.to_owned(), self.pool().clone());
        self.change(bucket, key, expected, new, move |txn, key, row| {
            let row = touched(&pool, txn, key, row)?;
            txn.set_content(key, Some(&row))?;
            Ok(object_info(&name, row))
        })
        .await
    }

    /// Does the same, and also gives the object another class. Its bytes are re-coded in the
    /// background.
    ///
    /// If that class survives more lost disks than the object does now, nothing changes and the
    /// answer is `None`: write the object again, so that it has the protection once it has the name.
    pub async fn set_class(
        &self,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
        class: &str,
    ) -> Result<Option<ObjectInfo>, Error> {
        let (name, class) = (key.to_owned(), self.pool().class(class)?.name.clone());
        let pool = self.pool().clone();
        self.change(bucket, key, expected, new, move |txn, key, row| {
            let row = ContentRow { class, ..touched(&pool, txn, key, row)? };
            Ok(reclass::begin(txn, key, &row)?.then(|| object_info(&name, row)))
        })
        .await
    }

    /// Gives `record` the object's row with the new attributes.
    async fn change<T: Send + 'static>(
        &self,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
        record: impl FnOnce(&mut Txn, &Key<ContentRow>, ContentRow) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        check_name(bucket, key)?;
        check_attributes(&new)?;
        self.pool().check_catalog_room()?;
        let (bucket, key, expected) =
            (bucket.to_owned(), keys::object(bucket, key), expected.clone());
        let change = self.pool().catalog.commit(move |txn| {
            require_bucket(txn, &bucket)?;
            let row = txn.get(&key)?.ok_or(Error::NoSuchKey)?;
            if (&row.etag, &row.metadata) != (&expected.etag, &expected.metadata) {
                return Err(Error::PreconditionFailed);
            }
            record(txn, &key, ContentRow { etag: new.etag, metadata: new.metadata, ..row })
        });
        change.await
    }
}
