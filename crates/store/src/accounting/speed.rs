//! How fast repair rebuilds: as measured, or else as a short test of the disks suggests.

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

/// Used only if not even a probe could be written.
const ASSUMED_BYTES_PER_SECOND: f64 = 10e6;
/// Not the file that a disk is tested with, which its own host may remove at any moment.
const PROBE_FILE: &str = "speed-test";
const SHORTEST_TIMING: f64 = 1e-3;

/// The share of one disk's transfer rate at which the store rebuilds, where nothing else limits it.
/// Its reads go on side by side, and only partly beside its writes.
const TRANSFER_SHARE: f64 = 0.73;
/// On hard disks it also loses the time of one seek for this many bytes read. docs/plan.md has the
/// measurements behind both.
const READ_BYTES_PER_SEEK: f64 = 6e6;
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

impl Speed {
    /// For rebuilds that read so many bytes for each one.
    pub(super) fn bytes_per_second(self, options: &Options, reads: f64) -> f64 {
        let speed = match self {
            Self::Disk { bytes_per_second, seek } => {
                let seeking = seek.as_secs_f64() * reads / READ_BYTES_PER_SEEK;
                ((TRANSFER_SHARE * bytes_per_second).recip() + seeking).recip()
            }
            Self::Rebuild { bytes_per_second, reads: timed } => {
                bytes_per_second * ((timed + 1.0) / (reads + 1.0)).min(1.0)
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

pub(super) fn of(accounting: &Accounting, stored: &[Stored]) -> Input {
    let (speed, source) = known(accounting);
    let classes = accounting.catalog.state().classes.values().map(|class| class.code.k()).max();
    // What was measured covers the stored extents, whatever their code.
    let stored = stored.iter().filter(|_| source == Source::Probed).map(|it| it.extent.code.k());
    let reads = stored.chain(classes).max().unwrap_or(1);
    input(speed.bytes_per_second(&accounting.settings, reads as f64), source)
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
