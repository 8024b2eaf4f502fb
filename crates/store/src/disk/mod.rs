//! Disks: finding them by label, watching them, and checksummed reads and writes on them.

pub(crate) mod attached;
pub(crate) mod ballast;
pub(crate) mod block;
pub(crate) mod cursor;
pub(crate) mod directory;
pub(crate) mod format;
pub(crate) mod health;
pub(crate) mod label;
pub(crate) mod pauses;
pub(crate) mod remote;
pub(crate) mod table;
pub(crate) mod watch;

/// Holds fragment files.
pub(crate) const EXTENTS_DIR: &str = "extents";
/// Holds manifests and segments.
pub(crate) const JOURNAL_DIR: &str = "journal";
/// A file beside those, which says that the disk is a cluster's and not for one machine to open.
pub(crate) const CLUSTER_MARK: &str = "cluster";
