//! What belongs to another history of the pool, or to another pool.

use serde::{Deserialize, Serialize};

/// A disk or an index that the pool has recognised as not its own, and does not write to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SetAside {
    /// Where it is.
    pub path: String,
    /// Why, and what to do about it.
    pub reason: String,
}

/// One of the histories that a pool can't decide between.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct History {
    /// What to pass to [`Store::choose_history`](crate::Store::choose_history): the path of one of
    /// its disks, or `index` if only the index holds it.
    pub name: String,
    /// The disks that hold this history and no other.
    pub disks: Vec<String>,
    /// Whether the index was last used with it.
    pub has_index: bool,
    /// When it was last opened for writing, in seconds since 1970, if that was recorded.
    pub opened_unix_seconds: Option<u64>,
}
