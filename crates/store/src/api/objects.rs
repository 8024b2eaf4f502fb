//! Buckets, objects, multipart uploads and listings.

use std::collections::BTreeMap;
use std::time::SystemTime;

use super::{Encrypt, Encryption, Lock, ObjectLock, VersionId, Versioning};

/// A bucket.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BucketInfo {
    /// Its name: 1 to 255 bytes, none of them NUL.
    pub name: String,
    /// When it was created.
    pub created: SystemTime,
    /// What callers keep with it, by name: at most 256 KiB. It is deleted with the bucket.
    pub settings: BTreeMap<String, String>,
    /// Whether it keeps what is overwritten or deleted.
    pub versioning: Versioning,
    /// `None` unless its versions can be locked.
    pub object_lock: Option<ObjectLock>,
}

/// What a caller keeps beside an object's bytes. The store does not interpret it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attributes {
    /// The entity tag that a [`Precondition`] is compared with.
    pub etag: String,
    /// Names and values, of at most 64 KiB together with the entity tag.
    pub metadata: BTreeMap<String, String>,
}

impl Attributes {
    /// Attributes with this entity tag and no metadata.
    pub fn new(etag: impl Into<String>) -> Self {
        Self { etag: etag.into(), metadata: BTreeMap::new() }
    }
}

/// An object, without its bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// Its key: 1 to 1,024 bytes.
    pub key: String,
    /// Its length in bytes.
    pub size: u64,
    /// When it was written.
    pub modified: SystemTime,
    /// The name of its storage class.
    pub class: String,
    /// What the writer kept beside it.
    pub attributes: Attributes,
    /// The length of each part if it came from a multipart upload, and otherwise empty.
    pub part_sizes: Vec<u64>,
    /// Which of its key's versions it is.
    pub version: VersionId,
    /// What keeps it from being deleted.
    pub lock: Lock,
    /// `None` if its bytes are stored plain.
    pub encryption: Option<Encryption>,
}

/// How a new object is to be protected.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct WriteOptions {
    /// Its bucket must have object lock for this. With no retention it gets the bucket's default.
    pub lock: Lock,
    /// With `None` it is still encrypted if the pool encrypts all objects.
    pub encrypt: Option<Encrypt>,
}

/// What must be true of the object in place, checked in the same commit as the change.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precondition {
    /// Nothing.
    #[default]
    None,
    /// There is no object under the key.
    Absent,
    /// There is an object under the key. If not, the error is `NoSuchKey`.
    Present,
    /// There is an object under the key (or else `NoSuchKey`), and it has this entity tag.
    Etag(String),
}

/// A multipart upload that is neither finished nor aborted.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct UploadInfo {
    /// The bucket that the object will be in.
    pub bucket: String,
    /// The key that the object will have.
    pub key: String,
    /// Names this upload among those of its key. Later uploads have greater ids.
    pub id: String,
    /// When it was started.
    pub started: SystemTime,
    /// The storage class that its parts are to be written in.
    pub class: String,
    /// What the caller kept with it.
    pub attributes: Attributes,
    /// `None` if its parts are stored plain.
    pub encryption: Option<Encryption>,
}

/// One stored part of a multipart upload.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PartInfo {
    /// Its number, from 1 to 10,000.
    pub number: u32,
    /// Its length in bytes.
    pub size: u64,
    /// When it was written.
    pub modified: SystemTime,
    /// What the writer kept beside it.
    pub attributes: Attributes,
}

/// Which keys of a bucket to list.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListQuery {
    /// Only keys that start with this.
    pub prefix: String,
    /// Unless empty, keys that hold this after the prefix are rolled up into common prefixes.
    pub delimiter: String,
    /// Only keys and common prefixes that sort after this.
    pub after: String,
    /// When listing uploads: also those of the key `after` whose id is greater than this.
    pub after_upload: Option<String>,
    /// When listing versions: also those of the key `after` that are older than this one.
    pub after_version: Option<VersionId>,
    /// The most entries and common prefixes to return together. At most 1,000 are returned.
    pub limit: usize,
}

impl Default for ListQuery {
    fn default() -> Self {
        Self {
            prefix: String::new(),
            delimiter: String::new(),
            after: String::new(),
            after_upload: None,
            after_version: None,
            limit: 1000,
        }
    }
}

/// One page of a listing, in the byte order of keys.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing<T> {
    /// The objects, versions or uploads.
    pub entries: Vec<T>,
    /// The common prefixes, each ending in the delimiter.
    pub prefixes: Vec<String>,
    /// If more follows, the last key or common prefix of this page: pass it as `after`.
    pub next: Option<String>,
}

/// An object that was deleted or replaced while it could not be decoded.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct LostObject {
    /// Its name, as `bucket/key`.
    pub name: String,
    /// Its length in bytes.
    pub size: u64,
    /// When it was deleted or replaced, in seconds since 1970.
    pub removed_unix_seconds: u64,
}
