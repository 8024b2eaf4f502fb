//! The public calls on versions, locks and encryption. Errors take their public form here.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;

use super::Store;
use crate::api::{
    self, Attributes, BucketInfo, Deleted, Deletion, EncryptionKey, ListQuery, Listing, ObjectInfo,
    ObjectLock, Retention, UploadInfo, VersionId, VersionInfo, Versioning, WriteOptions,
};
use crate::objects::{Reader, Writer};

type Result<T> = std::result::Result<T, api::Error>;

impl Store {
    /// Enables or suspends a bucket's versioning. It can't be turned off again, nor suspended in a
    /// bucket that has object lock.
    pub async fn set_versioning(&self, bucket: &str, versioning: Versioning) -> Result<()> {
        Ok(self.pool().objects.set_versioning(bucket, versioning).await?)
    }

    /// Creates an empty bucket that has these settings, versioning and object lock from the start.
    pub async fn create_bucket_with_lock(
        &self,
        name: &str,
        settings: BTreeMap<String, String>,
    ) -> Result<()> {
        Ok(self.pool().objects.create_bucket_with_lock(name, settings).await?)
    }

    /// Turns object lock on for good in a bucket whose versioning is enabled, and sets its default.
    /// Versions that are already there keep the locks that they have.
    pub async fn set_object_lock(&self, bucket: &str, lock: ObjectLock) -> Result<()> {
        Ok(self.pool().objects.set_object_lock(bucket, lock).await?)
    }

    /// The version with this id, or else the key's latest. Either may be a delete marker.
    pub async fn version(
        &self,
        bucket: &str,
        key: &str,
        version: Option<VersionId>,
    ) -> Result<VersionInfo> {
        Ok(self.pool().objects.version(bucket, key, version).await?)
    }

    /// Opens the version with this id, or else the current object, for reading.
    pub async fn version_reader(
        &self,
        bucket: &str,
        key: &str,
        version: Option<VersionId>,
    ) -> Result<Reader> {
        Ok(self.pool().objects.reader(bucket, key, version).await?)
    }

    /// One page of a bucket's versions and delete markers, by key and then from the newest. If the
    /// last entry's key is [`next`](Listing::next), pass its version as
    /// [`after_version`](ListQuery::after_version) too.
    pub async fn list_versions(
        &self,
        bucket: &str,
        query: &ListQuery,
    ) -> Result<Listing<VersionInfo>> {
        Ok(self.pool().objects.list_versions(bucket, query).await?)
    }

    /// Does what [`set_attributes`](Self::set_attributes) does, to the version with this id or else
    /// to the current object.
    pub async fn set_version_attributes(
        &self,
        bucket: &str,
        key: &str,
        version: Option<VersionId>,
        expected: &Attributes,
        new: Attributes,
    ) -> Result<()> {
        Ok(self.pool().objects.set_attributes((bucket, key, version), expected, new).await?)
    }

    /// Deletes an object or a version. With no precondition, it is no error if there is none.
    pub async fn delete(&self, bucket: &str, key: &str, deletion: Deletion) -> Result<Deleted> {
        Ok(self.pool().objects.delete(bucket, key, deletion).await?)
    }

    /// Writes a copy of a version as the key's latest, with its class, attributes and encryption.
    /// That needs no encryption key. The copy gets the bucket's default retention.
    pub fn restore_version<'a>(
        &'a self,
        bucket: &'a str,
        key: &'a str,
        version: VersionId,
    ) -> BoxFuture<'a, Result<ObjectInfo>> {
        self.pool().objects.restore_version(bucket, key, version).boxed()
    }

    /// Sets or removes the retention of a version, or else of the current object. While one holds it
    /// can only be extended, unless it is in governance mode and that is bypassed.
    pub async fn set_retention(
        &self,
        bucket: &str,
        key: &str,
        version: Option<VersionId>,
        retention: Option<Retention>,
        bypass_governance: bool,
    ) -> Result<()> {
        let objects = &self.pool().objects;
        Ok(objects.set_retention((bucket, key, version), retention, bypass_governance).await?)
    }

    /// Places or lifts the legal hold on a version, or else on the current object.
    pub async fn set_legal_hold(
        &self,
        bucket: &str,
        key: &str,
        version: Option<VersionId>,
        is_on: bool,
    ) -> Result<()> {
        Ok(self.pool().objects.set_legal_hold((bucket, key, version), is_on).await?)
    }

    /// Expires a version as a lifecycle rule does. The current object is deleted as by
    /// [`delete_object`](Self::delete_object), and any other version is removed for good.
    ///
    /// It fails with [`PreconditionFailed`](api::Error::PreconditionFailed) unless the bucket and the
    /// version are still as given, and for a latest delete marker that has versions behind it.
    pub async fn expire(&self, bucket: &BucketInfo, version: &VersionInfo) -> Result<()> {
        Ok(self.pool().objects.expire(bucket, version).await?)
    }

    /// Gives a version another class, on the same condition. It keeps its id and its time.
    pub fn transition<'a>(
        &'a self,
        bucket: &'a BucketInfo,
        version: &'a VersionInfo,
        class: &'a str,
    ) -> BoxFuture<'a, Result<()>> {
        self.pool().objects.transition(bucket, version, class).boxed()
    }

    /// A clock that advances only while the pool runs, whatever the calendar does. Only the distance
    /// between two readings has a meaning, and a crash can shorten that.
    pub fn service_time(&self) -> Duration {
        Duration::from_millis(self.pool().clock.now().service_millis)
    }

    /// Whether this host does the work that only one host of a cluster should. One machine always does.
    pub fn is_leader(&self) -> bool {
        self.pool().coordinator.leader_lease().is_some()
    }

    /// Fails, naming `feature` and the way out, if the pool is still in format 1.
    pub async fn require_format_2(&self, feature: &str) -> Result<()> {
        Ok(self.pool().objects.require_format_2(feature).await?)
    }

    /// Fails, saying why, unless new objects can be encrypted under the pool's key.
    pub async fn require_pool_key(&self) -> Result<()> {
        Ok(self.pool().objects.newest_master().await.map(drop)?)
    }

    /// Whether a new object that asks for no encryption gets the pool's.
    pub fn encrypts_all(&self) -> bool {
        self.pool().catalog.state().keyring.encrypts_all
    }

    /// Starts writing an object that is to be locked or encrypted.
    pub fn writer_with<'a>(
        &'a self,
        class: &'a str,
        options: &'a WriteOptions,
    ) -> BoxFuture<'a, Result<Writer>> {
        async { Ok(self.pool().objects.writer(class, options).await?) }.boxed()
    }

    /// Starts a multipart upload whose object is to be locked or encrypted.
    pub fn create_upload_with<'a>(
        &'a self,
        bucket: &'a str,
        key: &'a str,
        class: &'a str,
        attributes: Attributes,
        options: &'a WriteOptions,
    ) -> BoxFuture<'a, Result<UploadInfo>> {
        let objects = &self.pool().objects;
        async { Ok(objects.create_upload(bucket, key, class, attributes, options).await?) }.boxed()
    }

    /// Starts writing a part, in its upload's class and with its upload's encryption. The key is
    /// needed if, and only if, the upload was started with one.
    pub fn part_writer<'a>(
        &'a self,
        upload: &'a UploadInfo,
        customer_key: Option<&'a EncryptionKey>,
    ) -> BoxFuture<'a, Result<Writer>> {
        async move { Ok(self.pool().objects.part_writer(upload, customer_key).await?) }.boxed()
    }
}
