//! Changing an object without writing its bytes again.

use std::sync::Arc;

use super::chain::{Chain, Version};
use super::{Objects, buckets, check_attributes, modified, object_info};
use crate::api::{Attributes, ObjectInfo, VersionId};
use crate::base::{Error, Result};
use crate::catalog::{ContentRow, Key, Txn};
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
        name: (&str, &str, Option<VersionId>),
        expected: &Attributes,
        new: Attributes,
    ) -> Result<()> {
        self.change(name, expected, new, |txn, key, row| txn.set_content(key, Some(&row)).map(drop))
            .await
    }

    pub(crate) async fn touch(
        self: &Arc<Self>,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
    ) -> Result<ObjectInfo> {
        let (name, within, objects) = (key.to_owned(), bucket.to_owned(), self.clone());
        self.change((bucket, key, None), expected, new, move |txn, key, row| {
            if buckets::protection(txn, &within)?.versioning.is_some() {
                let why = "a version's time can't change: write the object again";
                return Err(Error::InvalidBucketState(why.into()));
            }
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
        let (within, objects) = (bucket.to_owned(), self.clone());
        self.change((bucket, key, None), expected, new, move |txn, key, row| {
            if buckets::protection(txn, &within)?.versioning.is_some() {
                return Ok(None);
            }
            let row = ContentRow { class, ..touched(&objects, txn, key, row)? };
            Ok(reclass::begin(txn, key, &row)?.then(|| object_info(&name, row)))
        })
        .await
    }

    /// Gives `record` the object's row with the new attributes.
    async fn change<T: Send + 'static>(
        &self,
        (bucket, key, version): (&str, &str, Option<VersionId>),
        expected: &Attributes,
        new: Attributes,
        record: impl FnOnce(&mut Txn, &Key<ContentRow>, ContentRow) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (chain, expected) = (Chain::new(bucket, key)?, expected.clone());
        check_attributes(&new)?;
        self.placer.check_catalog_space()?;
        let change = self.catalog.commit(move |txn| {
            let Version { at, row, .. } = chain.object(txn, version)?;
            if (&row.etag, &row.metadata) != (&expected.etag, &expected.metadata) {
                return Err(Error::PreconditionFailed);
            }
            record(txn, &at, ContentRow { etag: new.etag, metadata: new.metadata, ..row })
        });
        change.await
    }
}
