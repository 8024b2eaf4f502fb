//! Shows that no host still needs what is about to be removed.
//!
//! Notice is given after a barrier, and so at a serial that is later than the finding of the garbage.
//! A report of that serial or more was made later still. If it has no pin on the extent, that host
//! has no read or write from before the notice, and any from after it saw what the notice did.

use super::Cluster;
use crate::Error;
use crate::catalog::state::{State, Stored};
use crate::extent::pins::Use;
use crate::ids::ExtentId;
use crate::pool::Pool;

/// An extent as it stood at a serial.
#[derive(Clone)]
pub(crate) struct Notice {
    extent: ExtentId,
    serial: u64,
    stored: Option<Stored>,
}

impl Notice {
    /// Whether the extent's files and length are as they were. If not, notice must be given again.
    pub(crate) fn stands(&self, state: &State) -> bool {
        match (&self.stored, state.extents.get(&self.extent)) {
            (Some(then), Some(now)) => {
                then.extent.row == now.extent.row && then.usage.length == now.usage.length
            }
            (then, now) => then.is_none() && now.is_none(),
        }
    }
}

impl Cluster {
    /// To be called after a barrier.
    pub(crate) fn give_notice(&self, pool: &Pool, extent: ExtentId) -> Result<Notice, Error> {
        let state = pool.catalog.state();
        let serial = self.replica.edition().ok_or(Error::Busy)?.serial;
        Ok(Notice { extent, serial, stored: state.extents.get(&extent).cloned() })
    }

    fn is_heard(&self, pool: &Pool, notice: &Notice, by_snapshots: bool) -> bool {
        let (state, roll) = (pool.catalog.state(), self.roll());
        // The catalog says who has a tenure. The roll may not have caught up with it.
        state.hosts.iter().filter(|(_, row)| row.tenure.is_some()).all(|(name, row)| {
            let report = roll.0.get(name).and_then(|(_, report)| report.as_ref());
            report.is_some_and(|report| {
                let pinned = [Use::Reading, Use::Writing].map(|purpose| (notice.extent, purpose));
                Some(report.tenure) == row.tenure
                    && report.serial >= notice.serial
                    && !pinned.iter().any(|pin| report.pins.contains(pin))
                    && !(by_snapshots && report.snapshot.is_some_and(|at| at < notice.serial))
            })
        })
    }

    /// Whether files that the notice does not name may go, if it stands after another barrier. They
    /// also wait for each host's next snapshot, so that its latest can always be restored whole.
    pub(crate) fn may_sweep(&self, pool: &Pool, notice: &Notice) -> bool {
        self.is_heard(pool, notice, true)
    }

    /// Whether the row of an empty extent may go. The first call gives notice.
    pub(crate) async fn may_remove(&self, pool: &Pool, extent: ExtentId) -> Result<bool, Error> {
        let given = self.emptied.lock().get(&extent).cloned();
        if let Some(notice) = given.filter(|notice| notice.stands(&pool.catalog.state())) {
            return Ok(self.is_heard(pool, &notice, false));
        }
        pool.catalog.barrier().await?;
        let notice = self.give_notice(pool, extent)?;
        self.emptied.lock().insert(extent, notice);
        Ok(false)
    }

    /// Forgets the notices of extents that are gone, or hold data again.
    pub(crate) fn withdraw_notices(&self, state: &State) {
        let is_empty = |stored: &Stored| stored.usage.live_bytes == 0;
        self.emptied.lock().retain(|id, _| state.extents.get(id).is_some_and(is_empty));
    }

    /// The one host that sees to an extent, of those that are `equal` to the task.
    pub(crate) fn falls_here<'a>(
        &self,
        extent: ExtentId,
        equal: impl Iterator<Item = &'a String>,
    ) -> bool {
        let draw = |host: &&String| *blake3::hash(format!("{extent} {host}").as_bytes()).as_bytes();
        equal.min_by_key(draw) == Some(&self.options.host)
    }
}
