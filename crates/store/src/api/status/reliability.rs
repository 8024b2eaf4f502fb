//! The reliability model's part of a report: its figures, its inputs and its explanation.

use serde::{Deserialize, Serialize};

/// The model's figures for some of the pool's data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Durability {
    /// How many more disks can be lost, whichever they are. `None` if data is undecodable now.
    pub disk_tolerance: Option<usize>,
    /// Mean time to data loss if what is missing now stayed missing.
    pub mttdl_current_seconds: f64,
    /// Mean time to data loss with every fragment in place.
    pub mttdl_repaired_seconds: f64,
    /// The chance of any loss within 24 hours, from the present state.
    pub loss_probability_24h: f64,
    /// The chance of any loss within a year, from the present state.
    pub loss_probability_1y: f64,
    /// The live bytes that a year is expected to lose, on average over good years and bad.
    pub expected_bytes_lost_1y: f64,
    /// Whether the fatal sets of disks were counted exactly, and not bounded or estimated.
    pub exact: bool,
    /// The chance of any loss within a year once the disks are 80% full, or as they are if fuller,
    /// with every fragment in place. It is the figure to plan by.
    #[serde(default = "certain")]
    pub full_loss_probability_1y: f64,
    /// The same if disks die in bursts.
    #[serde(default = "certain")]
    pub burst_loss_probability_1y: f64,
    /// The mean time to data loss that goes with that.
    #[serde(default)]
    pub mttdl_burst_seconds: f64,
}

/// A figure that an older daemon does not give must not pass for a good one.
fn certain() -> f64 {
    1.0
}

/// The inputs of the reliability model.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelInputs {
    /// The mean time to failure of a disk that has none of its own. Unless set, it follows from the
    /// next three.
    pub disk_mttf_seconds: Input,
    /// What that would be with no history.
    pub prior_disk_mttf_seconds: Input,
    /// The time in service of all the disks that the pool has had, added up.
    pub disk_service_seconds: Input,
    /// Disks that failed and have not come back.
    pub disk_deaths: Input,
    /// The mean time until a failure domain fails whole, if that is in the figures.
    pub domain_mttf_seconds: Option<Input>,
    /// The time from a disk's death to full protection. Unless set, it is the sum of detection,
    /// grace, the bytes to rebuild over the throughput, and the wait for a replacement.
    pub repair_time_seconds: Input,
    /// The longest that a dead disk goes unnoticed.
    pub detection_seconds: Input,
    /// The grace period.
    pub grace_seconds: Input,
    /// The bytes on the fullest disk.
    pub rebuild_bytes: Input,
    /// The speed at which repair writes rebuilt fragments.
    pub repair_bytes_per_second: Input,
    /// The wait for a new disk: zero when any one disk can be rebuilt into spare room.
    pub replacement_wait_seconds: Input,
    /// How many more dead disks could be rebuilt into spare room, counted up to a few.
    pub spare_disks: Input,
    /// The time to replace a disk, which matters once the spare room is used up.
    pub replacement_seconds: Input,
    /// The share of the time that rebuilds take. From one up, they can't keep up with failures.
    pub repair_load: Input,
    /// The chance that a bit can't be read during a rebuild. Unless set, it follows from the next.
    pub unreadable_bit_rate: Input,
    /// The longest that a block goes unchecked.
    pub scrub_period_seconds: Input,
    /// How far the writes of one extent to different disks overlap in time, from 0 to 1. This and
    /// the rest are `None` only from an older daemon.
    #[serde(default)]
    pub write_overlap: Option<Input>,
    /// The chance that a death takes a second disk with it, in the figure with bursts.
    #[serde(default)]
    pub burst_chance: Option<Input>,
    /// The chance that a burst goes on to each further disk.
    #[serde(default)]
    pub burst_growth: Option<Input>,
    /// The mean time from one death of a burst to the next.
    #[serde(default)]
    pub burst_gap_seconds: Option<Input>,
    /// The repair time behind the figures for the full pool.
    #[serde(default)]
    pub full_repair_time_seconds: Option<Input>,
    /// The time between scrubs behind them.
    #[serde(default)]
    pub full_scrub_period_seconds: Option<Input>,
}

/// Failures that would lose data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LikeliestLoss {
    /// The paths of the disks. Other sets of as many may be just as likely.
    pub disks: Vec<String>,
    /// The failure domain, if these are its disks failing as one.
    pub domain: Option<String>,
    /// Whether the last of the disks need not die, but only have an unreadable sector that the
    /// rebuild of the others meets.
    pub by_unreadable_sector: bool,
    /// The class that would lose data. `None` means the journal, or whatever a domain holds.
    pub class: Option<String>,
}

/// Something that the operator could do.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Advice {
    /// The action, as an instruction.
    pub action: String,
    /// The pool's chance of any loss within a year once it is done.
    pub loss_probability_1y: f64,
}

/// How a code would do on disks that are not a pool yet. See [`Options::forecast`].
///
/// [`Options::forecast`]: crate::Options::forecast
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Forecast {
    /// Lost disks that the store would place the code to survive.
    pub promised_tolerance: usize,
    /// The data that the disks would hold.
    pub live_bytes: u64,
    /// The data that they would hold when full, after checksums and the reserve.
    #[serde(default)]
    pub usable_bytes: u64,
    /// Bytes read for each byte rebuilt, when a disk dies.
    pub repair_reads: f64,
    /// The failure domains whose loss alone would lose data.
    pub fatal_domains: Vec<String>,
    /// The figures, with the journal's risk included.
    pub durability: Durability,
    /// What they were computed from.
    pub inputs: ModelInputs,
}

/// A number, and where it came from.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Input {
    /// The number.
    pub value: f64,
    /// Where it came from.
    pub source: Source,
}

/// Where an input came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Source {
    /// The configuration gives it.
    Set,
    /// A default stands in for it.
    Assumed,
    /// It was measured on this pool.
    Measured,
    /// It comes from a short test of the disks, because no repair has been measured yet.
    Probed,
    /// It follows from the other inputs.
    Computed,
    /// It was counted in a published record of a large fleet.
    Field,
}

impl Source {
    /// Its name in metrics and reports.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Set => "set",
            Self::Assumed => "assumed",
            Self::Measured => "measured",
            Self::Probed => "probed",
            Self::Computed => "computed",
            Self::Field => "field",
        }
    }
}
