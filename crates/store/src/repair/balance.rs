//! Fills new disks to their share. The catalog lists them until that is done, so that a restart
//! goes on with it.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::shift::{homes, shift};
use super::shifts::{Scales, Shift};
use crate::Error;
use crate::catalog::keys;
use crate::ids::DiskId;
use crate::moves::backoff::Backoff;
use crate::pool::{Pool, RiskChanges};
use crate::throttle::Throttle;

/// Repair looks at the extents again after this long, or once the fragment in hand has moved.
const TURN: Duration = Duration::from_secs(2);
/// The least time between two plans, while some disk is new and while none is.
const BUSY_PERIOD: Duration = Duration::from_secs(1);
const IDLE_PERIOD: Duration = Duration::from_secs(30);

pub(super) struct Balancer {
    shifts: VecDeque<Shift>,
    /// The disks' count of changes when they were planned, and when that was.
    planned: Option<(u64, Instant)>,
    backoff: Backoff,
    throttle: Throttle,
}

pub(crate) async fn set_filling(pool: &Pool, disks: Vec<DiskId>, fills: bool) -> Result<(), Error> {
    let record = pool.catalog.commit(move |txn| {
        let mut filling = txn.get(&keys::filling())?.unwrap_or_default();
        filling.retain(|disk| !disks.contains(disk));
        filling.extend(disks.into_iter().filter(|_| fills));
        txn.put(&keys::filling(), &filling);
        Ok(())
    });
    record.await
}

/// By the plan, or until there is one by what the new disks are short of.
pub(crate) fn bytes_left(pool: &Pool) -> u64 {
    let (filling, planned) =
        (pool.catalog.state().filling.clone(), *pool.moves.planned_bytes.lock());
    if filling.is_empty() || !pool.options.rebalance {
        return 0;
    }
    planned.unwrap_or_else(|| Scales::of(pool).shortfall_bytes(&filling))
}

impl Balancer {
    pub(super) fn new() -> Self {
        let (shifts, backoff) = Default::default();
        Self { shifts, planned: None, backoff, throttle: Throttle::new() }
    }

    /// Takes one turn, which ends early if the risk is no longer `risk`.
    pub(super) async fn work(&mut self, pool: &Arc<Pool>, risk: &RiskChanges) {
        if !pool.options.rebalance || pool.stewardship().is_none() || !self.backoff.is_over(pool) {
            return;
        }
        let outcome = self.turn(pool, risk).await;
        if outcome != Ok(false) {
            pool.moves.rebalancing.hold_up(outcome.as_ref().err());
            self.backoff.note(pool, outcome);
        }
    }

    /// Returns whether there was anything to do.
    async fn turn(&mut self, pool: &Arc<Pool>, risk: &RiskChanges) -> Result<bool, Error> {
        let period =
            if pool.catalog.state().filling.is_empty() { IDLE_PERIOD } else { BUSY_PERIOD };
        let is_due = self.planned.is_none_or(|(changes, at)| {
            changes != pool.disks.changes() || (self.shifts.is_empty() && at.elapsed() >= period)
        });
        if is_due {
            self.plan(pool).await?;
        }
        let (started, mut worked) = (Instant::now(), is_due);
        while started.elapsed() < TURN
            && pool.risk_changes() == *risk
            && let Some(next) = self.shifts.pop_front()
        {
            let started = Instant::now();
            let moved = shift(pool, next, risk, &mut self.throttle).await;
            let mut planned = pool.moves.planned_bytes.lock();
            *planned = planned.map(|bytes| bytes - next.bytes).filter(|&bytes| bytes > 0);
            pool.moves.rebalancing.moved(moved?, started.elapsed());
            worked = true;
        }
        Ok(worked)
    }

    async fn plan(&mut self, pool: &Arc<Pool>) -> Result<(), Error> {
        // A disk that is half added is listed as filling, and is not yet a member.
        let Ok(_no_disk_being_added) = pool.membership.try_read() else { return Ok(()) };
        (self.planned, self.shifts) =
            (Some((pool.disks.changes(), Instant::now())), VecDeque::new());
        *pool.moves.planned_bytes.lock() = None;
        let (scales, filling) = (Scales::of(pool), pool.catalog.state().filling.clone());
        let takers: BTreeSet<DiskId> = scales.laggards().chain(filling.iter().copied()).collect();
        let members = pool.disks.members();
        let is_away = |disk: &DiskId| members.contains_key(disk) && !scales.has(*disk);
        if takers.iter().all(is_away) {
            return Ok(());
        }
        let (present, planning): (Vec<_>, _) =
            (filling.iter().copied().filter(|disk| !is_away(disk)).collect(), pool.clone());
        let plan = pool.environment.compute(move || {
            let stored = planning.extents_with_data();
            let whole = |stored: &_| Some((Clone::clone(stored), homes(&planning, stored)?));
            let extents: Vec<_> = stored.iter().filter_map(whole).collect();
            (extents.len() == stored.len(), scales.plan(takers, extents))
        });
        let (all_whole, shifts) = plan.await;
        let new = BTreeSet::from_iter(shifts.iter().map(|shift| shift.to));
        if !new.is_subset(&filling) {
            set_filling(pool, Vec::from_iter(new), true).await?;
        } else if shifts.is_empty() && !present.is_empty() {
            if !all_whole {
                return Err(Error::Unavailable("repair must finish first".into()));
            }
            set_filling(pool, present, false).await?;
        }
        *pool.moves.planned_bytes.lock() =
            Some(shifts.iter().map(|shift| shift.bytes).sum()).filter(|&bytes| bytes > 0);
        self.shifts = shifts.into();
        Ok(())
    }
}
