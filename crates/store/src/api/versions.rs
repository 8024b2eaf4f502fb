//! Versions of objects, and the locks that keep them.

use std::fmt;
use std::str::FromStr;
use std::time::SystemTime;

use super::{Error, ObjectInfo, Precondition};

/// Whether a bucket keeps the objects that are overwritten or deleted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Versioning {
    /// It never has. Once versioning has been on, it can only be suspended.
    #[default]
    Off,
    /// Each write adds a version, and each deletion adds a delete marker.
    Enabled,
    /// Each write or deletion replaces the key's null version. Other versions stay.
    Suspended,
}

/// Names a version among those of its key. As text it is `null` or 32 hexadecimal digits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VersionId(pub(crate) Option<u128>);

impl VersionId {
    /// The version that was written while versioning was off or suspended. A key has at most one.
    pub const NULL: Self = Self(None);
}

impl fmt::Display for VersionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(id) => write!(f, "{id:032x}"),
            None => f.write_str("null"),
        }
    }
}

impl FromStr for VersionId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let id = Self(u128::from_str_radix(text, 16).ok());
        let invalid = || Error::Invalid("a version id is null or 32 hexadecimal digits".into());
        (id.to_string() == text).then_some(id).ok_or_else(invalid)
    }
}

/// One version of a key.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct VersionInfo {
    /// The object. Of a delete marker, only the key, the version and the time have a meaning.
    pub object: ObjectInfo,
    /// Whether the key has no newer version.
    pub is_latest: bool,
    /// Whether it records a deletion, and has no bytes.
    pub is_delete_marker: bool,
}

/// What to delete under a key.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deletion {
    /// The version to remove for good. With none, a bucket that has versions gets a delete marker.
    pub version: Option<VersionId>,
    /// What must be true of that version, or else of the current object.
    pub precondition: Precondition,
    /// Whether a retention in governance mode gives way.
    pub bypass_governance: bool,
}

/// What a deletion did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deleted {
    /// The version that was named, or the delete marker that was added.
    pub version: Option<VersionId>,
    /// Whether that version is, or was, a delete marker.
    pub is_delete_marker: bool,
}

/// Who can end a retention early.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RetentionMode {
    /// A caller that bypasses governance.
    Governance,
    /// Nobody.
    Compliance,
}

/// Keeps a version from being deleted for a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Retention {
    /// Who can end it early.
    pub mode: RetentionMode,
    /// It ends once the calendar has reached this, and the pool has also run for the whole period.
    pub until: SystemTime,
}

/// What keeps one version from being deleted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lock {
    /// Its retention, which may have ended.
    pub retention: Option<Retention>,
    /// Keeps the version until the hold is lifted, whatever its retention.
    pub legal_hold: bool,
}

/// The length of a default retention: from a day to 100 years.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RetentionPeriod {
    /// Days of 24 hours.
    Days(u32),
    /// Years of 365¼ days, rounded up to a whole day.
    Years(u32),
}

/// A bucket's object lock.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ObjectLock {
    /// The retention of each new version that is written without one.
    pub default_retention: Option<(RetentionMode, RetentionPeriod)>,
}
