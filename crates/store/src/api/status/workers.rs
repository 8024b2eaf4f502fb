//! The background work's part of a report.

use serde::{Deserialize, Serialize};

/// One background worker. Its counts are since the pool was opened.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorkerStatus {
    /// Its name, such as `repair` or `scrub`.
    pub name: String,
    /// What it is doing.
    pub state: WorkerState,
    /// How often it has been woken.
    pub turns: u64,
    /// The items, as a rule extents, that its present or last pass has covered.
    pub done: u64,
    /// The items that this pass has in all. Zero for a worker that makes no passes.
    pub total: u64,
    /// How often it has failed.
    pub errors: u64,
    /// The last of those errors, even if it has succeeded since.
    pub last_error: Option<String>,
}

/// What a worker is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WorkerState {
    /// It waits for work.
    #[default]
    Idle,
    /// It is working.
    Busy,
    /// Its last turn failed, and it waits to try again.
    Retrying,
    /// Its work falls to another host of the cluster.
    Standby,
}

impl WorkerState {
    /// Every state.
    pub const ALL: &[Self] = &[Self::Idle, Self::Busy, Self::Retrying, Self::Standby];

    /// Its name in metrics and reports.
    pub fn as_str(self) -> &'static str {
        ["idle", "busy", "retrying", "standby"][self as usize]
    }
}
