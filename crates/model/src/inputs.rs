//! What the model assumes about disks and repair.

use std::time::Duration;

/// The rates of a reliability model. A duration of zero counts as one nanosecond.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inputs {
    /// The mean life of a disk. Disks fail independently and at a constant rate.
    pub disk_mttf: Duration,
    /// The mean time from one disk's death to full protection.
    pub repair_time: Duration,
    /// The chance that a stored bit cannot be read. A rebuild that has no redundancy left loses data
    /// if it meets one. Negative counts as zero, and NaN as one.
    pub unreadable_bit_rate: f64,
    /// Stored bytes on the fullest disk. Such a rebuild is taken to need this much from every disk that
    /// it cannot do without.
    pub bytes_per_disk: u64,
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
        }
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

fn per_hour(mean: Duration) -> f64 {
    hours(mean.max(Duration::from_nanos(1))).recip()
}
