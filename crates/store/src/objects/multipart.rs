//! Multipart uploads. A part is stored like an object, and completing an upload moves no data.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::chain::Chain;
use super::{
    Objects, buckets, check_attributes, check_name, keyring, lock, object_info, replace_object,
    time,
};
use crate::api::{Attributes, ObjectInfo, PartInfo, Precondition, UploadInfo, WriteOptions};
use crate::base::{Error, Result, UploadId};
use crate::catalog::protection::{LockRow, Protection};
use crate::catalog::{ContentRow, Key, Txn, UploadRow, keys};

pub(super) const MAX_PARTS: u32 = 10_000;
const MAX_UPLOADS_OF_A_KEY: usize = 256;

/// Where an upload is recorded.
#[derive(Clone)]
pub(super) struct Upload {
    pub(super) key: Key<Vec<UploadRow>>,
    pub(super) id: UploadId,
}

impl Upload {
    fn new(bucket: &str, key: &str, id: &str) -> Result<Self> {
        check_name(bucket, key)?;
        let parsed = u128::from_str_radix(id, 16)
            .ok()
            .map(UploadId)
            .filter(|parsed| parsed.to_string() == id);
        Ok(Self { key: keys::uploads(bucket, key), id: parsed.ok_or(Error::NoSuchUpload)? })
    }

    pub(super) fn of(info: &UploadInfo) -> Result<Self> {
        Self::new(&info.bucket, &info.key, &info.id)
    }

    fn among(&self, uploads: Option<Vec<UploadRow>>) -> Result<UploadRow> {
        uploads.into_iter().flatten().find(|upload| upload.id == self.id).ok_or(Error::NoSuchUpload)
    }

    pub(super) fn require(&self, txn: &Txn) -> Result<UploadRow> {
        self.among(txn.get(&self.key)?)
    }

    /// Removes the upload and its parts, and returns them.
    pub(super) fn take(&self, txn: &mut Txn) -> Result<(UploadRow, BTreeMap<u32, ContentRow>)> {
        let (row, mut others) = (self.require(txn)?, txn.get(&self.key)?.unwrap_or_default());
        others.retain(|upload| upload.id != self.id);
        if others.is_empty() {
            txn.delete(&self.key)
        } else {
            txn.put(&self.key, &others)
        }
        Ok((row, drop_parts(txn, self.id)?))
    }
}

fn part_number(key: &[u8]) -> u32 {
    key.last_chunk().map_or(0, |number| u32::from_be_bytes(*number))
}

pub(super) fn drop_parts(txn: &mut Txn, upload: UploadId) -> Result<BTreeMap<u32, ContentRow>> {
    if txn.get(&keys::idle(upload))?.is_some() {
        txn.delete(&keys::idle(upload));
    }
    if txn.get(&keys::upload_protection(upload))?.is_some() {
        txn.delete(&keys::upload_protection(upload));
    }
    let mut parts = BTreeMap::new();
    for key in txn.keys(&keys::parts(upload), usize::MAX)? {
        parts.extend(txn.set_content(&key, None)?.map(|row| (part_number(&key.bytes), row)));
    }
    Ok(parts)
}

pub(super) fn upload_info(
    bucket: &str,
    key: &str,
    row: UploadRow,
    protection: &Protection,
) -> UploadInfo {
    UploadInfo {
        encryption: keyring::encryption(&protection.streams),
        bucket: bucket.into(),
        key: key.into(),
        id: row.id.to_string(),
        started: time(row.started_millis),
        class: row.class,
        attributes: Attributes { etag: row.etag, metadata: row.metadata },
    }
}

pub(super) fn part_info(number: u32, row: ContentRow) -> PartInfo {
    let (size, modified) = (row.plain_size(), time(row.modified_millis));
    PartInfo {
        number,
        size,
        modified,
        attributes: Attributes { etag: row.etag, metadata: row.metadata },
    }
}

impl Objects {
    pub(crate) async fn create_upload(
        &self,
        bucket: &str,
        key: &str,
        class: &str,
        attributes: Attributes,
        options: &WriteOptions,
    ) -> Result<UploadInfo> {
        check_name(bucket, key)?;
        check_attributes(&attributes)?;
        self.placer.check_catalog_space()?;
        let (objects, Attributes { etag, metadata }) = (self, attributes);
        let (started_millis, random) =
            (objects.environment.unix_millis(), u128::from(objects.environment.random()));
        let class = objects.classes.get(class)?.name.clone();
        let (name, uploads_key) = (bucket.to_owned(), keys::uploads(bucket, key));
        let encryptor = objects.encryptor(options.encrypt.as_ref()).await?;
        let streams = Vec::from_iter(encryptor.map(|encryptor| encryptor.stream));
        let protection =
            Protection { version: None, lock: lock::requested(objects, options.lock)?, streams };
        let create = objects.catalog.commit(move |txn| {
            let bucket = buckets::protection(txn, &name)?;
            if protection.lock != LockRow::default() {
                lock::require_object_lock(&bucket)?;
            }
            let mut uploads = txn.get(&uploads_key)?.unwrap_or_default();
            if uploads.len() >= MAX_UPLOADS_OF_A_KEY {
                return Err(Error::Invalid(format!(
                    "the key has {MAX_UPLOADS_OF_A_KEY} unfinished uploads: abort some"
                )));
            }
            let order =
                uploads.last().map_or(0, |last| (last.id.0 >> 64) + 1).max(started_millis.into());
            let row = UploadRow {
                id: UploadId(order << 64 | random),
                started_millis,
                class,
                etag,
                metadata,
            };
            uploads.push(row.clone());
            txn.put(&uploads_key, &uploads);
            if protection != Protection::default() {
                txn.put(&keys::upload_protection(row.id), &protection);
            }
            Ok((row, protection))
        });
        let (row, protection) = create.await?;
        Ok(upload_info(bucket, key, row, &protection))
    }

    pub(crate) async fn upload(&self, bucket: &str, key: &str, id: &str) -> Result<UploadInfo> {
        self.bucket(bucket).await?;
        let (upload, index) = (Upload::new(bucket, key, id)?, self.catalog.index()?);
        let protection = index.get(&keys::upload_protection(upload.id))?.unwrap_or_default();
        Ok(upload_info(bucket, key, upload.among(index.get(&upload.key)?)?, &protection))
    }

    pub(crate) async fn parts(&self, upload: &UploadInfo) -> Result<Vec<PartInfo>> {
        self.coordinator.fresh().await?;
        let (upload, index) = (Upload::of(upload)?, self.catalog.index()?);
        let rows = index.page(&keys::parts(upload.id).bytes, &[], usize::MAX)?;
        upload.among(index.get(&upload.key)?)?;
        rows.iter()
            .map(|(key, value)| Ok(part_info(part_number(key), index.decode(value)?)))
            .collect()
    }

    pub(crate) async fn complete_upload(
        self: &Arc<Self>,
        upload: &UploadInfo,
        parts: Vec<(u32, String)>,
        attributes: Attributes,
        precondition: Precondition,
    ) -> Result<ObjectInfo> {
        check_attributes(&attributes)?;
        if parts.is_empty() || !parts.is_sorted_by(|one, next| one.0 < next.0) {
            return Err(Error::Invalid(
                "an upload is completed with one or more parts, in ascending order".into(),
            ));
        }
        let (recorded, chain) = (Upload::of(upload)?, Chain::new(&upload.bucket, &upload.key)?);
        let (objects, Attributes { etag, metadata }) = (self.clone(), attributes);
        let complete = self.catalog.commit(move |txn| {
            let lock = txn.get(&keys::upload_protection(recorded.id))?.unwrap_or_default().lock;
            let (UploadRow { class, .. }, mut stored) = recorded.take(txn)?;
            let mut row = ContentRow { class, etag, metadata, ..ContentRow::default() };
            row.protection.lock = lock;
            for (number, etag) in parts {
                let part = stored
                    .remove(&number)
                    .filter(|part| part.etag == etag)
                    .ok_or(Error::InvalidPart(number))?;
                row.part_sizes.push(part.plain_size());
                row.protection.streams.extend(part.protection.streams);
                row.spans.extend(part.spans);
            }
            replace_object(&objects, txn, &chain, Some(&mut row), &precondition)?;
            Ok(object_info(&chain.key, row))
        });
        complete.await
    }

    pub(crate) async fn abort_upload(&self, upload: &UploadInfo) -> Result<()> {
        let upload = Upload::of(upload)?;
        self.catalog.commit(move |txn| upload.take(txn).map(drop)).await
    }
}
