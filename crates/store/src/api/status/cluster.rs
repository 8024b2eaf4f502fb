//! A cluster's part of a report.

use serde::{Deserialize, Serialize};

use super::Traffic;

/// The cluster, as one of its hosts sees it. Counts are that host's own, since it was opened.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClusterStatus {
    /// The host that made this report.
    pub host: String,
    /// Every host.
    pub hosts: Vec<HostStatus>,
    /// How many more hosts can be lost with their disks, whichever they are. `None` if data is
    /// undecodable now.
    pub host_tolerance: Option<usize>,
    /// The database's servers and name.
    pub catalog: String,
    /// Whether it takes commits. While it does not, writes are refused, and as a rule reads too.
    pub catalog_reachable: bool,
    /// A sentence on what the catalog's durability rests on.
    pub catalog_durability: String,
    /// When this host last wrote the catalog to its disks, in seconds since 1970.
    pub last_snapshot_unix_seconds: Option<u64>,
    /// Commits made in PostgreSQL. Each holds all of the changes that were waiting.
    pub commits: u64,
    /// The time for which they kept other hosts from committing.
    pub commit_lock_seconds: f64,
    /// Queries for other hosts' commits. Each serves all of the reads that were waiting.
    pub catch_ups: u64,
    /// The part of each purpose's traffic that was on other hosts' disks, with `repair` as one more.
    pub cross_host_traffic: Vec<Traffic>,
}

/// One host of a cluster.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostStatus {
    /// Its name, which is also its disks' failure domain.
    pub name: String,
    /// Where other hosts reach its disks.
    pub address: String,
    /// Its state.
    pub state: HostState,
    /// Whether it does the work that is the whole pool's, such as re-coding.
    pub steward: bool,
}

/// What a host is to the one that reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum HostState {
    /// It holds its lease, and its disks can be reached.
    Up,
    /// It holds its lease, but its disks can't be reached from here.
    Unreachable,
    /// It has stopped, or has been silent for longer than its lease.
    Gone,
}

impl HostState {
    /// Every state.
    pub const ALL: &[Self] = &[Self::Up, Self::Unreachable, Self::Gone];

    /// Its name in metrics and reports.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Unreachable => "unreachable",
            Self::Gone => "gone",
        }
    }
}
