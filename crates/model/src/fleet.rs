//! How the disks of a pool differ.

use std::collections::BTreeMap;

use crate::placement::Disk;

/// Beyond this, products of rates would lose their digits.
const MOST_RATIO: f64 = 1e6;

/// The disks that fail faster or slower than the rest, and those that share a failure domain.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fleet {
    rates: BTreeMap<usize, f64>,
    pub(crate) domains: BTreeMap<usize, usize>,
}

impl Fleet {
    /// Makes `disk` fail `times` as often as [`Inputs::disk_mttf`](crate::Inputs::disk_mttf) says.
    /// That is held between a millionth and a million.
    pub fn set_relative_rate(&mut self, disk: usize, times: f64) {
        let times = if times.is_nan() { MOST_RATIO } else { times };
        self.rates.insert(disk, times.clamp(MOST_RATIO.recip(), MOST_RATIO));
    }

    /// Puts `disk` in the failure domain of that number.
    pub fn set_domain(&mut self, disk: usize, domain: usize) {
        self.domains.insert(disk, domain);
    }

    pub(crate) fn rate(&self, disk: Disk) -> f64 {
        disk.name().and_then(|name| self.rates.get(&name)).copied().unwrap_or(1.0)
    }
}
