//! Shows that no host still needs what is about to be removed.
//!
//! A deletion barrier is set after a commit, and so at a serial that is later than the finding of the garbage.
//! A report of that serial or more was made later still. If it has no pin on the extent, that host
//! has no read or write from before the barrier, and any from after it saw what the barrier did.

use super::Cluster;
use crate::base::{Error, ExtentId, Result};
use crate::catalog::{State, Stored};
use crate::coordination::DeletionBarrier;
use crate::extent::Use;

impl Cluster {
    /// To be called after a commit.
    pub(super) fn set_barrier(&self, extent: ExtentId) -> Result<DeletionBarrier> {
        let state = self.catalog.state();
        let serial = self.replica.version().ok_or(Error::Busy)?.serial;
        Ok(DeletionBarrier { extent, serial, stored: state.extents.get(&extent).cloned() })
    }

    /// With `by_snapshots` it also waits for each host's next snapshot, so that its latest can always be
    /// restored whole.
    pub(super) fn is_heard(&self, barrier: &DeletionBarrier, by_snapshots: bool) -> bool {
        let (state, live) = (self.catalog.state(), self.live_hosts());
        // The catalog says who has a session. The reports may not have caught up with it.
        state.hosts.iter().filter(|(_, row)| row.session.is_some()).all(|(name, row)| {
            let report = live.0.get(name).and_then(|(_, report)| report.as_ref());
            report.is_some_and(|report| {
                let pinned = [Use::Reading, Use::Writing].map(|purpose| (barrier.extent, purpose));
                Some(report.session) == row.session
                    && report.serial >= barrier.serial
                    && !pinned.iter().any(|pin| report.pins.contains(pin))
                    && !(by_snapshots && report.snapshot.is_some_and(|at| at < barrier.serial))
            })
        })
    }

    /// Whether the row of an empty extent may go. The first call sets its barrier.
    pub(super) async fn may_remove_row(&self, extent: ExtentId) -> Result<bool> {
        let given = self.emptied.lock().get(&extent).cloned();
        if let Some(barrier) = given.filter(|barrier| barrier.stands(&self.catalog.state())) {
            return Ok(self.is_heard(&barrier, false));
        }
        self.catalog.barrier().await?;
        let barrier = self.set_barrier(extent)?;
        self.emptied.lock().insert(extent, barrier);
        Ok(false)
    }

    /// Forgets the barriers of extents that are gone, or hold data again.
    pub(super) fn withdraw_barriers(&self, state: &State) {
        let is_empty = |stored: &Stored| stored.usage.live_bytes == 0;
        self.emptied.lock().retain(|id, _| state.extents.get(id).is_some_and(is_empty));
    }
}
