//! Errors inside the store. They keep their causes until they reach the public interface or a log.

use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::api;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The public [`api::Error`], which says what each kind means, and one kind that has a source.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Error {
    NoSuchBucket,
    NoSuchKey,
    NoSuchVersion,
    DeleteMarker,
    Locked(String),
    InvalidBucketState(String),
    NoSuchUpload,
    NoSuchClass(String),
    BucketExists,
    BucketNotEmpty,
    PreconditionFailed,
    InvalidPart(u32),
    Invalid(String),
    NoSpace,
    Busy,
    Unavailable(String),
    Unreadable(String),
    /// It has the kind of the first, whose sentence the cause completes.
    Caused(Box<Error>, Cause),
}

impl Error {
    pub(crate) fn closed() -> Self {
        Self::Unavailable("the pool is closed".into())
    }

    pub(crate) fn unavailable(start: impl Into<String>, cause: impl Into<Cause>) -> Self {
        Self::Caused(Box::new(Self::Unavailable(start.into())), cause.into())
    }

    pub(crate) fn invalid(start: impl Into<String>, cause: impl Into<Cause>) -> Self {
        Self::Caused(Box::new(Self::Invalid(start.into())), cause.into())
    }
}

impl From<Error> for api::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::NoSuchBucket => Self::NoSuchBucket,
            Error::NoSuchKey => Self::NoSuchKey,
            Error::NoSuchVersion => Self::NoSuchVersion,
            Error::DeleteMarker => Self::DeleteMarker,
            Error::Locked(sentence) => Self::Locked(sentence),
            Error::InvalidBucketState(sentence) => Self::InvalidBucketState(sentence),
            Error::NoSuchUpload => Self::NoSuchUpload,
            Error::NoSuchClass(class) => Self::NoSuchClass(class),
            Error::BucketExists => Self::BucketExists,
            Error::BucketNotEmpty => Self::BucketNotEmpty,
            Error::PreconditionFailed => Self::PreconditionFailed,
            Error::InvalidPart(number) => Self::InvalidPart(number),
            Error::Invalid(sentence) => Self::Invalid(sentence),
            Error::NoSpace => Self::NoSpace,
            Error::Busy => Self::Busy,
            Error::Unavailable(sentence) => Self::Unavailable(sentence),
            Error::Unreadable(sentence) => Self::Unreadable(sentence),
            Error::Caused(kind, cause) => match *kind {
                Error::Invalid(start) => Self::Invalid(format!("{start}{cause}")),
                start => Self::Unavailable(format!("{start}{cause}")),
            },
        }
    }
}

impl From<Error> for api::OpenError {
    fn from(error: Error) -> Self {
        Self(error.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        api::Error::from(self.clone()).fmt(f)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        if let Self::Caused(_, cause) = self { Some(&**cause) } else { None }
    }
}

/// An error from a lower layer. It can be cloned, since one failed commit answers many requests. It
/// is compared, and sent to other hosts, by its text.
#[derive(Debug, Clone)]
pub(crate) struct Cause(Arc<dyn StdError + Send + Sync>);

impl<E: Into<Box<dyn StdError + Send + Sync>>> From<E> for Cause {
    fn from(error: E) -> Self {
        Self(error.into().into())
    }
}

/// This lets a `Cause` be the `#[source]` of an error.
impl std::ops::Deref for Cause {
    type Target = dyn StdError + Send + Sync;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl PartialEq for Cause {
    fn eq(&self, other: &Self) -> bool {
        self.to_string() == other.to_string()
    }
}

impl Serialize for Cause {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Cause {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::from)
    }
}

/// A sentence for the log, where a control character in a path could pass for another entry.
pub(crate) fn one_line(sentence: &str) -> String {
    let shown = |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.into() };
    sentence.chars().map(shown).collect()
}
