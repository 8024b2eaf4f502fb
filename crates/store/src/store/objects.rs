//! The public calls on buckets, objects and uploads. Errors take their public form here.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Store;
use crate::api::{
    self, Attributes, BucketInfo, Deletion, ListQuery, Listing, LostObject, ObjectInfo, PartInfo,
    Precondition, UploadInfo, WriteOptions,
};
use crate::objects::{Reader, Writer};

type Result<T> = std::result::Result<T, api::Error>;

impl Store {
    /// The first 10,000 of the objects that [`Status::objects_lost`](crate::Status::objects_lost)
    /// counts, the oldest first.
    pub async fn lost_objects(&self) -> Result<Vec<LostObject>> {
        let (pool, catalog) = (self.pool(), self.pool().catalog.clone());
        pool.coordinator.fresh().await?;
        Ok(pool.environment.compute(move || catalog.lost_objects()).await?)
    }

    /// Forgets them all, and returns how many there were.
    pub async fn clear_lost_objects(&self) -> Result<u64> {
        Ok(self.pool().catalog.commit(|txn| txn.clear_losses()).await?)
    }

    /// Creates an empty bucket.
    pub async fn create_bucket(&self, name: &str) -> Result<()> {
        Ok(self.pool().objects.create_bucket(name).await?)
    }

    /// Creates an empty bucket that has these [settings](BucketInfo::settings) from the start.
    pub async fn create_bucket_with(
        &self,
        name: &str,
        settings: BTreeMap<String, String>,
    ) -> Result<()> {
        Ok(self.pool().objects.create_bucket_with(name, settings).await?)
    }

    /// Replaces a bucket's settings if the bucket is still as `expected`, and otherwise fails with
    /// [`PreconditionFailed`](api::Error::PreconditionFailed).
    pub async fn replace_bucket_settings(
        &self,
        expected: &BucketInfo,
        settings: BTreeMap<String, String>,
    ) -> Result<()> {
        Ok(self.pool().objects.replace_bucket_settings(expected, settings).await?)
    }

    /// Deletes a bucket that holds no objects or versions, and aborts its unfinished uploads.
    pub async fn delete_bucket(&self, name: &str) -> Result<()> {
        Ok(self.pool().objects.delete_bucket(name).await?)
    }

    /// One bucket.
    pub async fn bucket(&self, name: &str) -> Result<BucketInfo> {
        Ok(self.pool().objects.bucket(name).await?)
    }

    /// Every bucket, by name.
    pub async fn buckets(&self) -> Result<Vec<BucketInfo>> {
        Ok(self.pool().objects.buckets().await?)
    }

    /// Replaces an object's attributes if they are still `expected`. Its time is left as it is.
    pub async fn set_attributes(
        &self,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
    ) -> Result<()> {
        Ok(self.pool().objects.set_attributes((bucket, key, None), expected, new).await?)
    }

    /// Does the same, and also gives the object the present time. A bucket with versions refuses it.
    pub async fn touch(
        &self,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
    ) -> Result<ObjectInfo> {
        Ok(self.pool().objects.touch(bucket, key, expected, new).await?)
    }

    /// Does the same, and also gives the object another class. Its bytes are re-coded in the
    /// background.
    ///
    /// If that class survives more lost disks than the object does now, or the bucket has versions,
    /// nothing changes and the answer is `None`: write the object again.
    pub async fn set_class(
        &self,
        bucket: &str,
        key: &str,
        expected: &Attributes,
        new: Attributes,
        class: &str,
    ) -> Result<Option<ObjectInfo>> {
        Ok(self.pool().objects.set_class(bucket, key, expected, new, class).await?)
    }

    /// Aborts each upload that an earlier call found as it is now, at least `idle` of the pool's
    /// running time ago, and returns how many there were. Call it several times within `idle`. A call
    /// that finds nothing new writes nothing. In a cluster only one host's calls have any effect.
    pub async fn abort_idle_uploads(&self, idle: Duration) -> Result<u64> {
        Ok(self.pool().objects.abort_idle_uploads(idle).await?)
    }

    /// One page of a bucket's objects.
    pub async fn list_objects(
        &self,
        bucket: &str,
        query: &ListQuery,
    ) -> Result<Listing<ObjectInfo>> {
        Ok(self.pool().objects.list_objects(bucket, query).await?)
    }

    /// One page of a bucket's unfinished uploads, by key and then by age.
    pub async fn list_uploads(
        &self,
        bucket: &str,
        query: &ListQuery,
    ) -> Result<Listing<UploadInfo>> {
        Ok(self.pool().objects.list_uploads(bucket, query).await?)
    }

    /// Starts a multipart upload. A key may have up to 256 unfinished ones.
    pub async fn create_upload(
        &self,
        bucket: &str,
        key: &str,
        class: &str,
        attributes: Attributes,
    ) -> Result<UploadInfo> {
        self.create_upload_with(bucket, key, class, attributes, &WriteOptions::default()).await
    }

    /// One unfinished upload.
    pub async fn upload(&self, bucket: &str, key: &str, id: &str) -> Result<UploadInfo> {
        Ok(self.pool().objects.upload(bucket, key, id).await?)
    }

    /// The parts stored so far, by number.
    pub async fn parts(&self, upload: &UploadInfo) -> Result<Vec<PartInfo>> {
        Ok(self.pool().objects.parts(upload).await?)
    }

    /// Makes an object of the parts with these numbers and entity tags, which must ascend. Other
    /// parts are dropped.
    pub async fn complete_upload(
        &self,
        upload: &UploadInfo,
        parts: Vec<(u32, String)>,
        attributes: Attributes,
        precondition: Precondition,
    ) -> Result<ObjectInfo> {
        Ok(self.pool().objects.complete_upload(upload, parts, attributes, precondition).await?)
    }

    /// Drops an upload and its parts.
    pub async fn abort_upload(&self, upload: &UploadInfo) -> Result<()> {
        Ok(self.pool().objects.abort_upload(upload).await?)
    }

    /// An object's size, time and attributes.
    pub async fn object(&self, bucket: &str, key: &str) -> Result<ObjectInfo> {
        Ok(self.pool().objects.object(bucket, key).await?)
    }

    /// Opens an object for reading.
    pub async fn reader(&self, bucket: &str, key: &str) -> Result<Reader> {
        Ok(self.pool().objects.reader(bucket, key, None).await?)
    }

    /// A value kept in the pool's journal. It is encrypted there only if the pool has a key.
    pub async fn setting(&self, name: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.pool().objects.setting(name).await?)
    }

    /// Sets or deletes such a value if it is still `expected`, and otherwise fails with
    /// [`PreconditionFailed`](api::Error::PreconditionFailed).
    pub async fn replace_setting(
        &self,
        name: &str,
        expected: Option<Vec<u8>>,
        new: Option<Vec<u8>>,
    ) -> Result<()> {
        Ok(self.pool().objects.replace_setting(name, expected, new).await?)
    }

    /// Starts writing in a storage class, whose name may be in any letter case.
    pub async fn writer(&self, class: &str) -> Result<Writer> {
        self.writer_with(class, &WriteOptions::default()).await
    }

    /// The class of a bucket's objects that name none.
    pub fn default_class(&self, bucket: &str) -> &str {
        self.pool().objects.default_class(bucket)
    }

    /// Deletes an object, which in a bucket with versions adds a delete marker. With no
    /// precondition, it is no error if there is none.
    pub async fn delete_object(
        &self,
        bucket: &str,
        key: &str,
        precondition: Precondition,
    ) -> Result<()> {
        self.delete(bucket, key, Deletion { precondition, ..Deletion::default() }).await.map(drop)
    }
}
