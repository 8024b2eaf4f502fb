//! A storage class as the pool has it set.

use serde::{Deserialize, Serialize};

/// A class and its settings. Field names are those of `stripewise class list --json`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClassInfo {
    /// Its name, in upper case.
    pub name: String,
    /// The code that it writes.
    pub code: String,
    /// The lost disks that its data is placed to survive.
    pub promised_tolerance: usize,
    /// The fewest that it must survive, if that is set.
    pub min_tolerance: Option<usize>,
    /// The highest acceptable chance of any loss within a year.
    pub target: Option<f64>,
    /// Whether it has a hot level.
    pub hot: bool,
    /// Its colder levels, the warmest first.
    pub colder: Vec<ColderInfo>,
    /// The buckets that have been given this class.
    pub buckets: Vec<String>,
    /// Bytes of objects and parts in it.
    pub live_bytes: u64,
    /// Whether the options that the pool was opened with list it.
    pub configured: bool,
}

/// A colder level of a class.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ColderInfo {
    /// Its code.
    pub code: String,
    /// How long data lies unused in the level above before it moves here.
    pub after_seconds: f64,
}
