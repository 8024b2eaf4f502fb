//! What disks say of their own health.

use serde::{Deserialize, Serialize};

/// A disk's latest SMART report.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SmartStatus {
    /// What it comes to.
    pub verdict: SmartVerdict,
    /// The signs that were found, the worst first. For an unknown verdict, its cause.
    pub findings: Vec<String>,
    /// The drive's model.
    pub model: Option<String>,
    /// The drive's serial number.
    pub serial: Option<String>,
    /// When it was taken, in seconds since 1970.
    pub taken_unix_seconds: u64,
    /// Whether that is over a week ago. A stale report vouches for nothing, but its signs still count.
    pub stale: bool,
}

/// What a SMART report comes to. The order of the variants is the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SmartVerdict {
    /// It shows no sign that is known to foretell a failure.
    Sound,
    /// The disk is likelier to fail than others, and can stay in use.
    Worn,
    /// The disk should be replaced.
    Ailing,
    /// The drive could not be asked, or the report could not be read.
    Unknown,
}

impl SmartVerdict {
    /// Its name in metrics and reports.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Sound => "sound",
            Self::Worn => "worn",
            Self::Ailing => "ailing",
            Self::Unknown => "unknown",
        }
    }
}
