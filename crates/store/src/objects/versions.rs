//! Finding, deleting, expiring and restoring versions.

use std::sync::Arc;

use futures::TryStreamExt;

use super::buckets::{self, Row};
use super::chain::{Chain, Version, version_info};
use super::{Objects, Reader, Writer, check_precondition, object_info, replace_object};
use crate::api::{
    self, Attributes, BucketInfo, Deleted, Deletion, ObjectInfo, Precondition, VersionId,
    VersionInfo,
};
use crate::base::{Error, Result};
use crate::catalog::protection::Protection;
use crate::catalog::{ContentRow, Txn};
use crate::moves::reclass;

/// Fails unless the bucket and the version are still as a lifecycle rule judged them.
fn as_seen(txn: &Txn, chain: &Chain, bucket: &BucketInfo, seen: &VersionInfo) -> Result<Version> {
    let is_same_bucket = Row::of(txn, &bucket.name)?.info(&bucket.name) == *bucket;
    let is_same = |it: &Version| version_info(&chain.key, it.row.clone(), it.is_latest) == *seen;
    let found = chain.find(txn, seen.object.version)?;
    found.filter(|found| is_same_bucket && is_same(found)).ok_or(Error::PreconditionFailed)
}

impl Objects {
    pub(crate) async fn version(
        &self,
        bucket: &str,
        key: &str,
        id: Option<VersionId>,
    ) -> Result<VersionInfo> {
        let chain = Chain::new(bucket, key)?;
        self.coordinator.fresh().await?;
        let _no_commit = self.catalog.state();
        let index = &*self.catalog.index()?;
        let found = id.map_or_else(|| chain.latest(index), |id| chain.find(index, id))?;
        let Version { row, is_latest, .. } = found.ok_or_else(|| chain.absence(index, id))?;
        Ok(version_info(key, row, is_latest))
    }

    pub(crate) async fn delete(
        self: &Arc<Self>,
        bucket: &str,
        key: &str,
        Deletion { version, precondition, bypass_governance }: Deletion,
    ) -> Result<Deleted> {
        let (chain, objects) = (Chain::new(bucket, key)?, self.clone());
        let delete = self.catalog.commit(move |txn| {
            let Some(id) = version else {
                let marker = replace_object(&objects, txn, &chain, None, &precondition)?;
                return Ok(Deleted { version: marker, is_delete_marker: marker.is_some() });
            };
            buckets::protection(txn, &chain.bucket)?;
            let found = chain.find(txn, id)?;
            check_precondition(&precondition, found.as_ref().and_then(Version::object))?;
            if let Some(found) = &found {
                chain.remove(&objects, txn, found, bypass_governance)?;
            }
            let is_delete_marker = found.is_some_and(|found| found.row.is_delete_marker());
            Ok(Deleted { version, is_delete_marker })
        });
        delete.await
    }

    pub(crate) async fn expire(
        self: &Arc<Self>,
        bucket: &BucketInfo,
        seen: &VersionInfo,
    ) -> Result<()> {
        let (chain, objects) = (Chain::new(&bucket.name, &seen.object.key)?, self.clone());
        let (bucket, seen) = (bucket.clone(), seen.clone());
        let expire = self.catalog.commit(move |txn| {
            let found = as_seen(txn, &chain, &bucket, &seen)?;
            if seen.is_latest && !seen.is_delete_marker {
                return replace_object(&objects, txn, &chain, None, &Precondition::None).map(drop);
            }
            chain.remove(&objects, txn, &found, false)?;
            // An error undoes the removal, which would have brought a deleted object back.
            let uncovers = seen.is_latest && chain.latest(txn)?.is_some();
            if uncovers { Err(Error::PreconditionFailed) } else { Ok(()) }
        });
        expire.await
    }

    pub(crate) async fn transition(
        self: &Arc<Self>,
        bucket: &BucketInfo,
        seen: &VersionInfo,
        class: &str,
    ) -> Result<(), api::Error> {
        let ObjectInfo { key, version, .. } = &seen.object;
        let (chain, class) =
            (Chain::new(&bucket.name, key)?, self.classes.get(class)?.name.clone());
        let judged = Arc::new((chain, bucket.clone(), seen.clone()));
        let (first, name) = (judged.clone(), class.clone());
        let relabel = self.catalog.commit(move |txn| {
            let found = as_seen(txn, &first.0, &first.1, &first.2)?;
            let row = found.object().ok_or(Error::DeleteMarker)?.clone();
            reclass::begin(txn, &found.at, &ContentRow { class: name, ..row })
        });
        if relabel.await? {
            return Ok(());
        }
        // The class is more tolerant, so the version gets the protection before it gets the name.
        let reader = self.reader(&bucket.name, key, Some(*version)).await?;
        let streams = reader.streams.clone();
        let writer = self.copy_stored(reader, &class).await?;
        let swap = move |txn: &mut Txn, ContentRow { class, spans, .. }| {
            let Version { at, row, .. } = as_seen(txn, &judged.0, &judged.1, &judged.2)?;
            // The same content, written again meanwhile, has other keys than the bytes that were copied.
            if row.protection.streams != streams {
                return Err(Error::PreconditionFailed);
            }
            super::require_class(txn, &class)?;
            txn.set_content(&at, Some(&ContentRow { class, spans, ..row }))?;
            reclass::end(txn, &at)
        };
        Ok(writer.finish(Attributes::default(), swap).await?)
    }

    pub(crate) async fn restore_version(
        self: &Arc<Self>,
        bucket: &str,
        key: &str,
        id: VersionId,
    ) -> Result<ObjectInfo, api::Error> {
        let (chain, objects) = (Chain::new(bucket, key)?, self.clone());
        let reader = self.reader(bucket, key, Some(id)).await?;
        let ObjectInfo { class, attributes, part_sizes, .. } = reader.info().clone();
        let protection = Protection { streams: reader.streams.clone(), ..Protection::default() };
        let writer = self.copy_stored(reader, &class).await?;
        let name = move |txn: &mut Txn, row| {
            let mut row = ContentRow { part_sizes, protection, ..row };
            replace_object(&objects, txn, &chain, Some(&mut row), &Precondition::None)?;
            Ok(object_info(&chain.key, row))
        };
        Ok(writer.finish(attributes, name).await?)
    }

    /// Copies the bytes as they are stored, which needs no key.
    async fn copy_stored(
        self: &Arc<Self>,
        reader: Reader,
        class: &str,
    ) -> Result<Writer, api::Error> {
        let (mut writer, all) = (self.plain_writer(class).await?, 0..reader.stored_size());
        let mut bytes = reader.read_stored(all)?;
        while let Some(bytes) = bytes.try_next().await? {
            writer.write(bytes).await?;
        }
        Ok(writer)
    }
}
