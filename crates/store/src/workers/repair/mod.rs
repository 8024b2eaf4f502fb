//! Repair: puts every fragment back in place, the extent with the least margin first.
//!
//! Rebalancing runs in the same task, when repair has nothing to do, so that the two never change
//! one extent's placement at once.

mod balance;
mod copy;
mod crew;
mod decoder;
mod destination;
mod queue;
mod rebuild;
mod relocate;
mod respread;
mod seal;
mod site;
mod target;
mod utilisation;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use self::balance::Balancer;
use self::crew::{Load, SharedClock};
use crate::base::{Meters, PAUSE, Throttle, Worker, Workers, component};
use crate::catalog::Catalog;
use crate::coordination::Coordinator;
use crate::disk::Disks;
use crate::environment::Environment;
use crate::extent::{Extents, RiskChanges};
use crate::moves::Tracker;
use crate::placement::Placer;
use crate::settings::Settings;

/// How soon work that found no room, or failed, is tried again if nothing else changes.
const RETRY: Duration = Duration::from_secs(5);

enum Outcome {
    Done,
    /// It needs nothing any more, or nothing can be done for it.
    Skipped,
    /// Some fragment has no disk to go to.
    NoRoom,
    /// Another host is to do it, or a write must end first.
    Deferred,
}

component! {
    /// The worker that rebuilds and moves fragments.
    pub(crate) struct Repair;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, meters: Meters,
        settings: Settings, coordinator: dyn Coordinator, placer: Placer, extents: Extents,
    }
    owns {
        /// As of the last pass.
        pub(crate) extents_without_room: AtomicU64,
        pub(crate) rebalancing: Tracker,
        /// The bytes that rebalancing has yet to move, once it has a plan.
        planned_bytes: Mutex<Option<u64>>,
        clock: SharedClock,
        load: Load,
    }
}

impl Repair {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        let (disks, damage) = (&self.disks, &self.extents.damage.changed);
        let events = [
            &disks.changed,
            &disks.drift,
            damage,
            &self.catalog.changed,
            self.coordinator.changed(),
        ];
        let (worker, balancer) =
            (workers.worker("repair", PAUSE, &events), workers.worker("rebalance", PAUSE, &[]));
        workers.spawn(run(self, worker, Balancer::new(balancer)));
    }
}

async fn run(repair: Arc<Repair>, mut worker: Worker, mut balancer: Balancer) {
    let (mut seen, mut retry_at) = (None, None::<Instant>);
    loop {
        worker.wait().await;
        if !repair.catalog.is_writable() {
            continue;
        }
        let now = (repair.extents.risk_changes(), repair.catalog.state().layout_changes);
        let mut has_repaired = false;
        if seen.as_ref() != Some(&now) || retry_at.is_some_and(|at| Instant::now() >= at) {
            if let Err(error) = repair.extents.record_suspects().await {
                worker.report(&error);
                worker.again();
                continue;
            }
            (has_repaired, retry_at) = pass(&repair, &now.0, &worker).await;
        }
        // Clients that keep opening extents must not keep rebalancing from its turn.
        let balance_in = if has_repaired {
            Some(Duration::ZERO)
        } else {
            worker.rest();
            balancer.work(&repair, &now.0).await
        };
        let retry_in = retry_at.map(|at| at.saturating_duration_since(Instant::now()));
        balance_in.into_iter().chain(retry_in).for_each(|time| worker.wake_in(time));
        seen = Some(now);
    }
}

/// Goes once through the extents that need work. Returns whether it repaired any, and when to try
/// again what is left.
async fn pass(
    repair: &Arc<Repair>,
    risk: &RiskChanges,
    worker: &Worker,
) -> (bool, Option<Instant>) {
    let (started, scanning) = (Instant::now(), repair.clone());
    let jobs = repair.environment.compute(move || queue::scan(&scanning)).await;
    let (mut idle_work, mut waiting, mut unfinished) = (started.elapsed(), 0, false);
    let (work_until, mut jobs_done, mut is_cut_short) = (Instant::now() + idle_work, 0, false);
    let throttle = Throttle::shared_by(jobs.first().map_or(1, |job| job.at_once));
    let rebuild = |extent| {
        let started = Instant::now();
        rebuild::repair(repair, extent, &throttle).map(move |outcome| (started, outcome))
    };
    let (mut left, mut running, mut rank) = (jobs.iter().peekable(), FuturesUnordered::new(), None);
    loop {
        // New damage may have put another extent first. But each pass gets something done, and works
        // for as long as it scanned, or a stream of news would leave time for nothing else.
        is_cut_short |= left.len() > 0
            && jobs_done > 0
            && Instant::now() >= work_until
            && repair.extents.risk_changes() != *risk;
        while !is_cut_short
            && let Some(job) = left.next_if(|job| {
                running.is_empty() || (Some(job.rank) == rank && running.len() < job.at_once)
            })
        {
            rank = Some(job.rank);
            running.push(rebuild(job.extent).boxed());
        }
        if !jobs.is_empty() {
            worker.progress(jobs.len() - left.len() - running.len(), jobs.len());
        }
        let Some((started, outcome)) = running.next().await else { break };
        match outcome {
            Ok(Outcome::Done) => {
                jobs_done += 1;
                // The last pass's count would go on asking for a disk that has been added.
                repair.extents_without_room.store(waiting, Relaxed);
                continue;
            }
            Ok(Outcome::Skipped) => continue,
            Ok(Outcome::NoRoom) => waiting += 1,
            Ok(Outcome::Deferred) => {}
            Err(error) => worker.report(&error),
        }
        unfinished = true;
        idle_work += started.elapsed().min(PAUSE);
        tokio::task::consume_budget().await;
    }
    repair.extents_without_room.store(waiting, Relaxed);
    if !is_cut_short {
        unfinished |= respread::run(repair, risk, worker).await;
    }
    // Work that came to nothing takes only a small share of the time, however large the pool.
    let retry_at = unfinished.then(|| Instant::now() + RETRY.max(20 * idle_work));
    if repair.extents.risk_changes() == *risk {
        sleep(4 * idle_work).await;
    }
    (jobs_done > 0, retry_at)
}
