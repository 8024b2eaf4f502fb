//! What can go wrong, sorted by what the caller should do about it.

/// A failed operation on an open pool.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bucket does not exist.
    #[error("there is no such bucket")]
    NoSuchBucket,
    /// The bucket holds no object under that key.
    #[error("there is no such key")]
    NoSuchKey,
    /// The key has no version with that id.
    #[error("there is no such version")]
    NoSuchVersion,
    /// The version that was named is a delete marker, and only an object would do.
    #[error("the version is a delete marker")]
    DeleteMarker,
    /// A retention or a legal hold forbids this.
    #[error("{0}")]
    Locked(String),
    /// The bucket's versioning or object lock does not allow this.
    #[error("{0}")]
    InvalidBucketState(String),
    /// The multipart upload was never started, or is finished or aborted.
    #[error("there is no such multipart upload")]
    NoSuchUpload,
    /// The pool has no storage class of that name.
    #[error("there is no storage class {0:?}")]
    NoSuchClass(String),
    /// A bucket of that name exists already.
    #[error("the bucket exists already")]
    BucketExists,
    /// The bucket still holds objects.
    #[error("the bucket is not empty")]
    BucketNotEmpty,
    /// The object in place does not meet the write's [`Precondition`](crate::Precondition).
    #[error("the object does not meet the precondition")]
    PreconditionFailed,
    /// The part with this number was not uploaded, or has another ETag.
    #[error("part {0} was not uploaded, or has another ETag")]
    InvalidPart(u32),
    /// The request is wrong, and will be wrong again.
    #[error("{0}")]
    Invalid(String),
    /// The disks are full. Reads and deletions still work.
    #[error("the pool has no room for this write: delete objects or add a disk")]
    NoSpace,
    /// Too much is under way. Try again shortly.
    #[error("too many requests are under way: try again shortly")]
    Busy,
    /// The pool can't do this until disks return or are replaced. A write that gets this error
    /// may still appear, whole, after a restart.
    #[error("{0}")]
    Unavailable(String),
    /// Too many fragments of these bytes are missing or damaged to decode them now.
    #[error("{0}")]
    Unreadable(String),
}

/// Why a pool could not be opened, as one sentence for the operator.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct OpenError(pub(crate) String);
