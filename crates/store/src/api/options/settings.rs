//! The names of the settings that a pool records on its disks.

use std::fmt;

/// A setting of [`Options`](crate::Options) that the pool records. It is displayed as its key in
/// the configuration file, such as `classes.STANDARD.target`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Setting {
    /// The code of the class with this name, in upper case.
    Code(String),
    /// The class's target.
    Target(String),
    /// The fewest lost disks that the class must survive.
    MinTolerance(String),
    /// Whether the class has a hot level.
    Hot(String),
    /// The class's colder levels.
    Colder(String),
    /// The class of the bucket with this name.
    BucketClass(String),
    /// [`Options::hot_budget`](crate::Options::hot_budget).
    HotBudget,
    /// [`Options::recode_to_target`](crate::Options::recode_to_target).
    RecodeToTarget,
    /// [`Options::repair_grace`](crate::Options::repair_grace).
    RepairGrace,
    /// [`Options::repair_rate`](crate::Options::repair_rate).
    RepairRate,
    /// [`Options::scrub_interval`](crate::Options::scrub_interval).
    ScrubInterval,
    /// [`Options::scrub_rate`](crate::Options::scrub_rate).
    ScrubRate,
    /// [`ReliabilityOptions::disk_mttf`](crate::ReliabilityOptions::disk_mttf).
    DiskMttf,
    /// [`ReliabilityOptions::repair_time`](crate::ReliabilityOptions::repair_time).
    RepairTime,
    /// [`ReliabilityOptions::unreadable_bit_rate`](crate::ReliabilityOptions::unreadable_bit_rate).
    UnreadableBitRate,
    /// [`ReliabilityOptions::replacement_wait`](crate::ReliabilityOptions::replacement_wait).
    ReplacementWait,
    /// [`ReliabilityOptions::domain_mttf`](crate::ReliabilityOptions::domain_mttf).
    DomainMttf,
    /// [`ReliabilityOptions::burst_chance`](crate::ReliabilityOptions::burst_chance).
    BurstChance,
    /// [`ReliabilityOptions::burst_growth`](crate::ReliabilityOptions::burst_growth).
    BurstGrowth,
    /// [`ReliabilityOptions::burst_gap`](crate::ReliabilityOptions::burst_gap).
    BurstGap,
}

// These are also the names that the settings are stored under.
impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(class) => write!(f, "classes.{class}.code"),
            Self::Target(class) => write!(f, "classes.{class}.target"),
            Self::MinTolerance(class) => write!(f, "classes.{class}.min_tolerance"),
            Self::Hot(class) => write!(f, "classes.{class}.hot"),
            Self::Colder(class) => write!(f, "classes.{class}.colder"),
            Self::BucketClass(bucket) => write!(f, "buckets.{bucket}.class"),
            Self::HotBudget => f.write_str("tiering.hot_budget"),
            Self::RecodeToTarget => f.write_str("moves.recode_to_target"),
            Self::RepairGrace => f.write_str("repair.grace"),
            Self::RepairRate => f.write_str("repair.rate"),
            Self::ScrubInterval => f.write_str("scrub.interval"),
            Self::ScrubRate => f.write_str("scrub.rate"),
            Self::DiskMttf => f.write_str("reliability.disk_mttf"),
            Self::RepairTime => f.write_str("reliability.repair_time"),
            Self::UnreadableBitRate => f.write_str("reliability.unreadable_bit_rate"),
            Self::ReplacementWait => f.write_str("reliability.replacement_wait"),
            Self::DomainMttf => f.write_str("reliability.domain_mttf"),
            Self::BurstChance => f.write_str("reliability.burst_chance"),
            Self::BurstGrowth => f.write_str("reliability.burst_growth"),
            Self::BurstGap => f.write_str("reliability.burst_gap"),
        }
    }
}

/// A setting of [`DiskOptions`](crate::DiskOptions). The pool records it with the disk, whatever
/// path the disk is found at.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum DiskSetting {
    /// Its failure domain.
    Domain,
    /// The most that may be stored on it.
    Capacity,
    /// Its mean time to failure.
    Mttf,
    /// Whether it is for the hot level.
    Fast,
}
