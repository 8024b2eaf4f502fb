//! How fast repair rebuilds: as measured, or else as a short test of the disks suggests.

use std::sync::Arc;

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

/// Urgent rebuilds ignore the limit, but the one after a first death does not.
fn limited(options: &Options, bytes_per_second: f64) -> f64 {
    match options.repair_rate.as_u64() {
        0 => bytes_per_second,
        limit => bytes_per_second.min(limit as f64),
    }
}

/// As if the reads for each rebuilt byte, and its write, took turns on one disk.
pub(super) fn from_disk_speed(options: &Options, disk_bytes_per_second: f64, reads: f64) -> f64 {
    limited(options, disk_bytes_per_second / (reads + 1.0))
}

pub(super) fn of(accounting: &Accounting, stored: &[Stored]) -> Input {
    let (speed, widest_class) = {
        let state = accounting.catalog.state();
        (state.speed, state.classes.values().map(|class| class.code.k()).max())
    };
    if speed.rebuilt_bytes > 0.0 {
        let measured = speed.rebuilt_bytes / speed.rebuild_seconds.max(SHORTEST_TIMING);
        return input(limited(&accounting.settings, measured), Source::Measured);
    }
    if speed.probed_bytes_per_second <= 0.0 {
        return input(limited(&accounting.settings, ASSUMED_BYTES_PER_SECOND), Source::Assumed);
    }
    let reads =
        stored.iter().map(|stored| stored.extent.code.k()).chain(widest_class).max().unwrap_or(1);
    input(
        from_disk_speed(&accounting.settings, speed.probed_bytes_per_second, reads as f64),
        Source::Probed,
    )
}

/// The speed of a disk that would explain the pool's repair speed, for trying other codes.
pub(super) fn of_disks(accounting: &Accounting) -> f64 {
    let state = accounting.catalog.state();
    let (speed, reads) = (state.speed, state.classes.values().map(|class| class.code.k()).max());
    if speed.rebuilt_bytes > 0.0 {
        let measured = speed.rebuilt_bytes / speed.rebuild_seconds.max(SHORTEST_TIMING);
        return measured * (reads.unwrap_or(1) + 1) as f64;
    }
    Some(speed.probed_bytes_per_second)
        .filter(|&probed| probed > 0.0)
        .unwrap_or(ASSUMED_BYTES_PER_SECOND)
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
