//! Changing an object without writing its bytes again.

use std::sync::Arc;

use super::{Objects, check_attributes, check_name, modified, object_info, require_bucket};
use crate::api::{Attributes, ObjectInfo};
use crate::base::{Error, Result};
use crate::catalog::{ContentRow, Key, Txn, keys};
use crate::moves::reclass;

fn touched(
    objects: &Objects,
    txn: &mut Txn,
    key: &Key<ContentRow>,
    row: ContentRow,
) -> Result<ContentRow> {
    let now = objects.environment.unix_millis();
    let modified_millis = modified::advance(txn, key, Some(row.modified_millis), now)?;
    Ok(ContentRow { modified_millis, ..row })
}

impl Objects {
    pub(crate) async fn set_attributes(
        &self,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
    ) -> Result<()> {
        self.change(bucket, key, expected, new, |txn, key, row| {
            txn.set_content(key, Some(&row)).map(drop)
        })
        .await
    }

    pub(crate) async fn touch(
        self: &Arc<Self>,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
    ) -> Result<ObjectInfo> {
        let (name, objects) = (key.to_owned(), self.clone());
        self.change(bucket, key, expected, new, move |txn, key, row| {
            let row = touched(&objects, txn, key, row)?;
            txn.set_content(key, Some(&row))?;
            Ok(object_info(&name, row))
        })
        .await
    }

    pub(crate) async fn set_class(
        self: &Arc<Self>,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
        class: &str,
    ) -> Result<Option<ObjectInfo>> {
        let (name, class) = (key.to_owned(), self.classes.get(class)?.name.clone());
        let objects = self.clone();
        self.change(bucket, key, expected, new, move |txn, key, row| {
            let row = ContentRow { class, ..touched(&objects, txn, key, row)? };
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
        record: impl FnOnce(&mut Txn, &Key<ContentRow>, ContentRow) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        check_name(bucket, key)?;
        check_attributes(&new)?;
        self.placer.check_catalog_space()?;
        let (bucket, key, expected) =
            (bucket.to_owned(), keys::object(bucket, key), expected.clone());
        let change = self.catalog.commit(move |txn| {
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
