//! Fills new disks to their share. The catalog lists them until that is done, so that a restart
//! goes on with it.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::Repair;
use super::relocate::{move_fragments, whole_placement};
use super::utilisation::{FragmentMove, Utilisation};
use crate::api::WorkerState;
use crate::base::{DiskId, Error, Result, Throttle, Worker};
use crate::catalog::Stored;
use crate::extent::RiskChanges;

/// Repair looks at the extents again after this long, or once the fragment in hand has moved.
const TURN: Duration = Duration::from_secs(2);
/// The least time between two plans, while some disk is new and while none is.
const BUSY_PERIOD: Duration = Duration::from_secs(1);
const IDLE_PERIOD: Duration = Duration::from_secs(30);

pub(super) struct Balancer {
    moves: VecDeque<FragmentMove>,
    /// How many the plan had.
    total: usize,
    /// The disks' count of changes when they were planned, and when that was.
    planned: Option<(u64, Instant)>,
    /// It only reports, and backs off. Repair's worker does the waiting.
    worker: Worker,
    throttle: Throttle,
}

impl Repair {
    /// By the plan, or until there is one by what the new disks are short of.
    pub(crate) fn rebalancing_bytes(&self) -> u64 {
        let (filling, planned) = (self.catalog.state().filling.clone(), *self.planned_bytes.lock());
        if filling.is_empty() || !self.settings.rebalance {
            return 0;
        }
        planned.unwrap_or_else(|| Utilisation::of(self).shortfall_bytes(&filling))
    }
}

impl Balancer {
    pub(super) fn new(worker: Worker) -> Self {
        Self { moves: VecDeque::new(), total: 0, planned: None, worker, throttle: Throttle::new() }
    }

    /// Takes one turn, which ends early if the risk is no longer `risk`. Returns when the next is due.
    pub(super) async fn work(
        &mut self,
        repair: &Arc<Repair>,
        risk: &RiskChanges,
    ) -> Option<Duration> {
        if !repair.settings.rebalance || repair.coordinator.leader_lease().is_none() {
            self.worker.set_state(if repair.settings.rebalance {
                WorkerState::Standby
            } else {
                WorkerState::Idle
            });
            return None;
        }
        if self.due_in(repair).is_zero() {
            self.worker.begin_turn();
            let outcome = self.turn(repair, risk).await;
            repair.rebalancing.hold_up(outcome.as_ref().err());
            self.worker.note(outcome);
        }
        self.worker.rest();
        Some(self.due_in(repair))
    }

    fn due_in(&self, repair: &Repair) -> Duration {
        let period =
            if repair.catalog.state().filling.is_empty() { IDLE_PERIOD } else { BUSY_PERIOD };
        let idle = self
            .planned
            .filter(|&(changes, _)| changes == repair.disks.changes() && self.moves.is_empty());
        self.worker
            .retry_in()
            .max(idle.map_or(Duration::ZERO, |(_, at)| period.saturating_sub(at.elapsed())))
    }

    async fn turn(&mut self, repair: &Arc<Repair>, risk: &RiskChanges) -> Result<()> {
        if self.moves.is_empty()
            || self.planned.is_none_or(|(changes, _)| changes != repair.disks.changes())
        {
            self.plan(repair).await?;
            self.total = self.moves.len();
        }
        let started = Instant::now();
        while started.elapsed() < TURN
            && repair.extents.risk_changes() == *risk
            && let Some(next) = self.moves.pop_front()
        {
            // The plan may be old by now.
            let choose = |stored: &Stored, placement: &[DiskId]| {
                let (FragmentMove { position, from, to, .. }, now) =
                    (next, Utilisation::of(repair));
                let holds = placement[position] == from
                    && now.has_room(to, stored.fragment_bytes())
                    && now.allows(&stored.extent, placement, position, to);
                Vec::from_iter(holds.then_some((position, to)))
            };
            let moved = move_fragments(repair, next.extent, &choose, risk, &self.throttle).await;
            let mut planned = repair.planned_bytes.lock();
            *planned = planned.map(|bytes| bytes - next.bytes).filter(|&bytes| bytes > 0);
            self.worker.progress(self.total - self.moves.len(), self.total);
            moved?;
        }
        Ok(())
    }

    async fn plan(&mut self, repair: &Arc<Repair>) -> Result<()> {
        // A disk that is half added is listed as filling, and is not yet a member.
        let Ok(_no_disk_being_added) = repair.disks.membership_lock.try_read() else {
            return Ok(());
        };
        (self.planned, self.moves) =
            (Some((repair.disks.changes(), Instant::now())), VecDeque::new());
        *repair.planned_bytes.lock() = None;
        let (utilisation, filling) =
            (Utilisation::of(repair), repair.catalog.state().filling.clone());
        let failing = repair.placer.failing();
        let laggards = utilisation.laggards().filter(|disk| !failing.contains(disk));
        let takers: BTreeSet<DiskId> = laggards.chain(filling.iter().copied()).collect();
        let members = repair.disks.members();
        let is_away = |disk: &DiskId| members.contains_key(disk) && !utilisation.has(*disk);
        if takers.iter().all(is_away) {
            return Ok(());
        }
        let (present, planning): (Vec<_>, _) =
            (filling.iter().copied().filter(|disk| !is_away(disk)).collect(), repair.clone());
        let plan = repair.environment.compute(move || {
            let stored = planning.extents.with_data();
            let whole =
                |stored: &_| Some((Clone::clone(stored), whole_placement(&planning, stored)?));
            let extents: Vec<_> = stored.iter().filter_map(whole).collect();
            (extents.len() == stored.len(), utilisation.plan(&takers - &failing, extents))
        });
        let (all_whole, moves) = plan.await;
        let new = BTreeSet::from_iter(moves.iter().map(|next| next.to));
        if !new.is_subset(&filling) {
            repair.catalog.set_filling(Vec::from_iter(new), true).await?;
        } else if moves.is_empty() && !present.is_empty() {
            if !all_whole {
                return Err(Error::Unavailable("repair must finish first".into()));
            }
            repair.catalog.set_filling(present, false).await?;
        }
        *repair.planned_bytes.lock() =
            Some(moves.iter().map(|next| next.bytes).sum()).filter(|&bytes| bytes > 0);
        self.moves = moves.into();
        Ok(())
    }
}
