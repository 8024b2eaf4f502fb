//! What rebuilds have shown of the speed of repair.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::Txn;
use super::keys::{self, Key};
use crate::base::{Rebuilt, Result};

/// How much of the past is kept at each new rebuild.
const MEMORY: f64 = 0.98;

pub(super) fn overlap_key() -> Key<OverlapRow> {
    Key::raw(Bytes::from_static(b"mspeed-overlap"))
}

/// Of recent rebuilds that wrote to several disks at once. The order and types of these fields are
/// the stored format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct OverlapRow {
    /// What they wrote beside the disk that got most.
    further_bytes: f64,
    /// How much of that took no time, at the speed that was on record.
    free_bytes: f64,
}

impl OverlapRow {
    /// `None` until there has been such a rebuild.
    pub(crate) fn share(&self) -> Option<f64> {
        (self.further_bytes > 0.0).then(|| (self.free_bytes / self.further_bytes).clamp(0.0, 1.0))
    }
}

impl Txn<'_> {
    pub(crate) fn record_rebuild(&mut self, rebuilt: Rebuilt) -> Result<()> {
        let (bytes, seconds) = (rebuilt.bytes as f64, rebuilt.time.as_secs_f64());
        let further_bytes = (rebuilt.bytes - rebuilt.most_bytes_on_one_disk) as f64;
        let mut speed = self.get(&keys::speed())?.unwrap_or_default();
        let mut overlap = self.get(&overlap_key())?.unwrap_or_default();
        if further_bytes > 0.0 && speed.rebuild_seconds > 0.0 {
            let free_bytes = bytes - seconds * speed.rebuilt_bytes / speed.rebuild_seconds;
            overlap.further_bytes = overlap.further_bytes * MEMORY + further_bytes;
            overlap.free_bytes = overlap.free_bytes * MEMORY + free_bytes;
            self.put(&overlap_key(), &overlap);
        }
        // Bytes that took no time would make the rebuild of a single disk look faster than it is.
        let timed_bytes = bytes - further_bytes * overlap.share().unwrap_or(0.0);
        speed.rebuilt_bytes = speed.rebuilt_bytes * MEMORY + timed_bytes;
        speed.rebuild_seconds = speed.rebuild_seconds * MEMORY + seconds;
        self.put(&keys::speed(), &speed);
        Ok(())
    }
}
