//! The pool of a life test, and what its store is told.

use std::time::Duration;

use bytesize::ByteSize;
use stripewise_model::Bursts;
use stripewise_store::{ClassOptions, DEFAULT_CLASS, DiskOptions, Options};

use super::LifeTest;
use super::drives::NOTICE;
use crate::setup::path;

const BLOCK_BYTES: usize = 4096;

impl LifeTest {
    pub(super) fn options(&self) -> Options {
        let mut options = Options::new((0..self.disks).map(|bay| self.disk(bay)));
        // Any code that survives one lost disk may be tested.
        let mut class = ClassOptions::new(self.name.clone());
        class.min_tolerance = Some(1);
        options.classes.insert(DEFAULT_CLASS.into(), class);
        options.repair_grace = self.grace();
        (options.repair_rate, options.scrub_rate) = (ByteSize(0), ByteSize(0));
        options.scrub_interval =
            if self.bad_sectors > 0.0 { self.scrub_interval } else { Duration::ZERO };
        options.disk_timeout = Duration::from_secs(1);
        options.extent_size = ByteSize(self.extent_bytes() as u64);
        let told = &mut options.reliability;
        (told.disk_mttf, told.domain_mttf) = (Some(self.disk_mttf), self.domain_mttf);
        told.replacement_wait = Some(self.replacement_wait);
        told.unreadable_bit_rate = Some(self.bad_sectors / (8.0 * self.disk_bytes()));
        if let Some(Bursts { chance, growth, gap, .. }) = self.bursts() {
            (told.burst_chance, told.burst_growth) =
                (Some(chance.min(0.99)), Some(growth.min(0.99)));
            told.burst_gap = Some(gap);
        }
        options
    }

    /// A store that starts before the operator has had a turn would rebuild onto too few disks, for
    /// what a leap in time makes many minutes, although it is told that there is no wait.
    pub(super) fn grace(&self) -> Duration {
        self.grace.max(2 * NOTICE)
    }

    pub(super) fn disk(&self, bay: usize) -> DiskOptions {
        let mut disk = DiskOptions::new(path(bay));
        disk.domain = self.domains.map(|domains| format!("domain-{}", bay % domains));
        disk
    }

    /// The rates that its deaths come together at, if they do.
    pub(super) fn bursts(&self) -> Option<Bursts> {
        let chance = self.correlation;
        let drawn = (chance > 0.0).then(|| Bursts::new(chance, chance, self.rebuild_time / 2));
        self.trace.as_ref().map(|trace| trace.bursts()).or(drawn)
    }

    /// The data of an extent that is one stripe of small blocks.
    pub(super) fn extent_bytes(&self) -> usize {
        self.code.k() * self.code.pieces() * BLOCK_BYTES
    }

    pub(super) fn stored_bytes(&self) -> usize {
        self.extents * self.extent_bytes() / self.code.k() * self.code.n()
    }

    fn disk_bytes(&self) -> f64 {
        self.stored_bytes() as f64 / self.disks as f64
    }

    /// When a rebuild reads a fragment, on average half of the time between scrubs has passed since
    /// it was checked, and then half of the rebuild.
    pub(super) fn bad_sectors_per_byte_second(&self) -> f64 {
        let unchecked = (self.scrub_interval + self.rebuild_time) / 2;
        self.bad_sectors / self.disk_bytes() / unchecked.as_secs_f64()
    }
}
