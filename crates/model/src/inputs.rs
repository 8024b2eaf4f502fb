//! What the model assumes about disks and repair.

use std::time::Duration;

/// One nanosecond.
pub(crate) const SHORTEST_HOURS: f64 = 1e-9 / 3600.0;

/// The rates of a reliability model. A duration of zero counts as one nanosecond.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inputs {
    /// The mean life of a disk. Disks fail independently and at a constant rate.
    pub disk_mttf: Duration,
    /// The mean time from one disk's death to full protection. Unless `stages` says more, disks are
    /// repaired one at a time, each in an exponentially distributed time with this mean.
    pub repair_time: Duration,
    /// The chance that a stored bit cannot be read. A rebuild that has no redundancy left loses data
    /// if it meets one. Negative counts as zero, and NaN as one.
    pub unreadable_bit_rate: f64,
    /// Stored bytes on the fullest disk. Such a rebuild is taken to need this much from every disk that
    /// it cannot do without.
    pub bytes_per_disk: u64,
    /// What the repair time is made of, in a store that rebuilds the riskiest extent first.
    pub stages: Option<Stages>,
    /// The mean time until a failure domain fails whole, if domains do.
    pub domain_mttf: Option<Duration>,
}

/// The steps of a repair. Dead disks go through the waits side by side, and share the rebuilding.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stages {
    /// Until a death is noticed. Rebuilds that are under way stand still meanwhile.
    pub detection: Duration,
    /// Until the disk is given up. An extent with no margin left skips this.
    pub grace: Duration,
    /// Until a new disk takes a dead one's place.
    pub replacement: Duration,
    /// To rebuild [`Inputs::bytes_per_disk`].
    pub rebuild: Duration,
    /// How many dead disks can be rebuilt without a replacement.
    pub spare_disks: usize,
    /// With this many dead at once, repair stops until one is replaced.
    pub stalls_at: Option<usize>,
    /// The disks of the pool, with any that hold nothing. If this is not given, the spare room is
    /// taken to be on further disks.
    pub disks: Option<usize>,
    /// How far the writes of one extent to different disks overlap in time: from 0, where each takes
    /// its turn, to 1, where several fragments are rebuilt in the time of one.
    pub write_overlap: f64,
}

impl Stages {
    /// The wait for a replacement after one death: none if there is a spare.
    pub fn wait(&self) -> Duration {
        if self.spare_disks == 0 { self.replacement } else { Duration::ZERO }
    }

    /// From one disk's death to full protection.
    pub fn total(&self) -> Duration {
        self.delay().saturating_add(self.rebuild)
    }

    pub(crate) fn delay(&self) -> Duration {
        self.detection.saturating_add(self.grace).saturating_add(self.wait())
    }
}

/// How failed disks are repaired.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Repair {
    /// Each repair time restores one disk.
    #[default]
    OneAtATime,
    /// One repair time restores every failed disk.
    AllAtOnce,
}

impl Inputs {
    /// Inputs with no unreadable bits.
    pub fn new(disk_mttf: Duration, repair_time: Duration) -> Self {
        Self {
            disk_mttf,
            repair_time,
            unreadable_bit_rate: 0.0,
            bytes_per_disk: 0,
            stages: None,
            domain_mttf: None,
        }
    }

    /// The hours until `disks` dead disks are all rebuilt.
    pub(crate) fn hours_to_repair(&self, disks: usize) -> f64 {
        let hours = match self.stages {
            Some(stages) => {
                let wait =
                    if disks > stages.spare_disks { stages.replacement } else { Duration::ZERO };
                hours(stages.detection)
                    + hours(stages.grace)
                    + hours(wait)
                    + hours(stages.rebuild) * disks as f64
            }
            None => disks as f64 / self.repairs_per_hour(),
        };
        hours.max(SHORTEST_HOURS)
    }

    pub(crate) fn failures_per_hour(&self) -> f64 {
        per_hour(self.disk_mttf)
    }

    pub(crate) fn repairs_per_hour(&self) -> f64 {
        per_hour(self.repair_time)
    }

    /// The chance of meeting an unreadable bit while reading `disks` whole disks.
    pub(crate) fn unreadable_chance(&self, disks: f64) -> f64 {
        let rate = if self.unreadable_bit_rate.is_nan() {
            1.0
        } else {
            self.unreadable_bit_rate.clamp(0.0, 1.0)
        };
        -(-rate * 8.0 * self.bytes_per_disk as f64 * disks).exp_m1()
    }
}

pub(crate) fn hours(duration: Duration) -> f64 {
    duration.as_secs_f64() / 3600.0
}

pub(crate) fn per_hour(mean: Duration) -> f64 {
    hours(mean).max(SHORTEST_HOURS).recip()
}
