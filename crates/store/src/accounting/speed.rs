//! How fast repair rebuilds: as measured, or else as a short test of the disks suggests.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use rand::Rng;
use tokio::time::Instant;

use super::Accounting;
use super::inputs::input;
use crate::api::{Input, Options, Source};
use crate::base::Result;
use crate::catalog::{SpeedRow, Stored, keys};
use crate::disk::Attached;
use crate::placement::rebuilds_at_once;

/// Used only if not even a probe could be written.
const ASSUMED_BYTES_PER_SECOND: f64 = 10e6;
/// Not the file that a disk is tested with, which its own host may remove at any moment.
const PROBE_FILE: &str = "speed-test";
const SHORTEST_TIMING: f64 = 1e-3;

/// The share of the time in which a rebuild keeps the disks busy.
const BUSY_SHARE: f64 = 0.65;
/// On hard disks it makes one seek for this many bytes read or written. docs/plan.md has the
/// measurements behind both.
const BYTES_PER_SEEK: f64 = 6e6;
pub(super) const HARD_DISK_SEEK: Duration = Duration::from_millis(12);

/// What the speed of repair is worked out from.
#[derive(Clone, Copy)]
pub(super) enum Speed {
    Disk {
        bytes_per_second: f64,
        seek: Duration,
    },
    /// That of rebuilds which read so many bytes for each one.
    Rebuild {
        bytes_per_second: f64,
        reads: f64,
    },
}

/// The pool that a rebuild runs in.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    disks: usize,
    /// How many of them share the writes of a dead disk's fragments.
    receivers: f64,
}

impl Setting {
    /// `disks` gives each one's domain and free bytes, and `width` the fragments of the widest code.
    pub(super) fn new<'a>(
        disks: impl IntoIterator<Item = (Option<&'a str>, u64)>,
        width: usize,
        has_spare_room: bool,
    ) -> Self {
        let (all, mut domains) = (Vec::from_iter(disks), BTreeMap::<_, Vec<u64>>::new());
        for (number, &(domain, free)) in all.iter().enumerate() {
            domains.entry(domain.ok_or(number)).or_default().push(free);
        }
        // Disks are drawn by their free space, so the emptiest takes the most.
        let sharing = |free: &Vec<u64>| {
            let (sum, most) = (free.iter().map(|&it| it as f64).sum::<f64>(), free.iter().max());
            (sum / most.map_or(1, |&most| most.max(1)) as f64 - 1.0).max(1.0)
        };
        // With no domain to spare, a fragment stays in its own. With no room, all go to one new disk.
        let receivers = match (has_spare_room, domains.len() > width) {
            (false, _) => 1.0,
            (true, true) => sharing(&all.iter().map(|&(_, free)| free).collect()),
            (true, false) => domains.values().map(sharing).fold(f64::INFINITY, f64::min),
        };
        Self { disks: all.len(), receivers }
    }

    /// How many bytes are rebuilt for each that one disk transfers, if all share the work.
    fn spread(self, reads: f64) -> f64 {
        let most = rebuilds_at_once(self.disks, reads as usize) as f64;
        (self.disks.saturating_sub(1).max(1) as f64 / (reads + 1.0)).min(most)
    }
}

impl Speed {
    /// For rebuilds that read so many bytes for each one.
    pub(super) fn bytes_per_second(self, options: &Options, reads: f64, setting: Setting) -> f64 {
        let bottleneck = |reads| (setting.spread(reads) / setting.receivers).max(1.0);
        let speed = match self {
            Self::Disk { bytes_per_second, seek } => {
                let seconds_per_byte =
                    bytes_per_second.recip() + seek.as_secs_f64() / BYTES_PER_SEEK;
                BUSY_SHARE / seconds_per_byte * setting.spread(reads) / bottleneck(reads)
            }
            // The rebuilds that were timed may have written to all the disks at once.
            Self::Rebuild { bytes_per_second, reads: timed } => {
                bytes_per_second * ((timed + 1.0) / (reads + 1.0)).min(1.0)
                    / bottleneck(timed.max(reads))
            }
        };
        // Urgent rebuilds ignore the limit, but the one after a first death does not.
        match options.repair_rate.as_u64() {
            0 => speed,
            limit => speed.min(limit as f64),
        }
    }
}

fn known(accounting: &Accounting) -> (Speed, Source) {
    let state = accounting.catalog.state();
    let (row, reads) = (state.speed, state.classes.values().map(|class| class.code.k()).max());
    let rebuild =
        |bytes_per_second| Speed::Rebuild { bytes_per_second, reads: reads.unwrap_or(1) as f64 };
    if row.rebuilt_bytes > 0.0 {
        (rebuild(row.rebuilt_bytes / row.rebuild_seconds.max(SHORTEST_TIMING)), Source::Measured)
    } else if row.probed_bytes_per_second > 0.0 {
        let bytes_per_second = row.probed_bytes_per_second;
        // A seek can't take longer than the whole probe did.
        let probe = accounting.environment.speed_probe_bytes as f64 / bytes_per_second;
        let seek = Duration::from_secs_f64(probe.min(HARD_DISK_SEEK.as_secs_f64()));
        (Speed::Disk { bytes_per_second, seek }, Source::Probed)
    } else {
        (rebuild(ASSUMED_BYTES_PER_SECOND), Source::Assumed)
    }
}

pub(super) fn of_pool(accounting: &Accounting) -> Speed {
    known(accounting).0
}

pub(super) fn of(accounting: &Accounting, stored: &[Stored], setting: Setting) -> Input {
    let (speed, source) = known(accounting);
    let classes = accounting.catalog.state().classes.values().map(|class| class.code.k()).max();
    // What was measured covers the stored extents, whatever their code.
    let stored = stored.iter().filter(|_| source == Source::Probed).map(|it| it.extent.code.k());
    let reads = stored.chain(classes).max().unwrap_or(1);
    input(speed.bytes_per_second(&accounting.settings, reads as f64, setting), source)
}

impl Accounting {
    /// Times a synced write on every disk at once, unless the pool has a speed on record.
    pub(crate) async fn probe_speed(&self) -> Result<()> {
        if self.catalog.state().speed.probed_bytes_per_second > 0.0 {
            return Ok(());
        }
        let mut noise = vec![0; self.environment.speed_probe_bytes];
        self.environment.rng().fill_bytes(&mut noise);
        let noise = Bytes::from(noise);
        let time = async |disk: &Arc<Attached>| {
            let started = Instant::now();
            let written = disk
                .put(PROBE_FILE, noise.clone(), &self.meters.probe)
                .await
                .map(|_| started.elapsed());
            disk.remove(PROBE_FILE).await.and(written).ok()
        };
        let members = self.disks.members();
        let roomy: Vec<_> = members
            .values()
            .filter_map(|member| member.online())
            .filter(|disk| disk.space().available_bytes > 16 * noise.len() as u64)
            .collect();
        let Some(slowest) = join_all(roomy.into_iter().map(time)).await.into_iter().flatten().max()
        else {
            return Ok(());
        };
        let probed_bytes_per_second =
            noise.len() as f64 / slowest.as_secs_f64().max(SHORTEST_TIMING);
        let record = self.catalog.commit(move |txn| {
            let speed = txn.get(&keys::speed())?.unwrap_or_default();
            txn.put(&keys::speed(), &SpeedRow { probed_bytes_per_second, ..speed });
            Ok(())
        });
        record.await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rebuild_is_no_faster_than_the_disks_that_can_take_its_writes() {
        let speed = |domains: usize, last_free: u64, has_spare_room| {
            let name = |disk: usize| ["a", "b", "c", "d", "e", "f"].get(disk % domains).copied();
            let disks = (0..12).map(|disk| (name(disk), if disk == 11 { last_free } else { 100 }));
            let speed = Speed::Disk { bytes_per_second: 100e6, seek: HARD_DISK_SEEK };
            let setting = Setting::new(disks, 6, has_spare_room);
            (speed.bytes_per_second(&Options::new([]), 4.0, setting) / 1e6).round()
        };
        assert_eq!(speed(12, 100, true), 119.0);
        assert_eq!([speed(6, 100, true), speed(12, 9_000, true), speed(12, 100, false)], [54.0; 3]);
    }
}
