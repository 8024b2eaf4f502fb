//! Reliability accounting: feeds the real placements and damage to the model, off the request path.

pub(crate) mod candidates;
mod chooser;
mod devices;
mod explain;
mod figures;
mod forecast;
mod full;
mod history;
mod hosts;
mod inputs;
mod levels;
mod placements;
mod planner;
mod space;
mod speed;
mod unreadable;
mod what_if;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::Instant;

pub use self::chooser::{Choice, Chooser};
use self::figures::{Exposures, Figures};
use self::full::FullPools;
use self::hosts::HostRisk;
use self::placements::Layout;
use self::unreadable::Named;
use crate::api::DiskState;
use crate::base::{DiskId, Meters, PAUSE, Signal, Worker, Workers, component};
use crate::catalog::{Catalog, CatalogBackend, Clock};
use crate::coordination::Coordinator;
use crate::disk::{Disks, Member};
use crate::environment::Environment;
use crate::extent::{Extents, Pins};
use crate::placement::{Claim, Placer, crowded_extents};
use crate::settings::Settings;

const DAY: Duration = Duration::from_secs(24 * 3600);
const YEAR: Duration = Duration::from_secs(8760 * 3600);
/// How often the figures follow changes that only add or remove bytes.
const SLOW_REFRESH: Duration = Duration::from_secs(1);
/// How often they follow the passing of time alone, which adds to the disks' service.
const IDLE_REFRESH: Duration = Duration::from_secs(3600);

/// Everything in the status that depends on which fragments are in place, taken at one moment, so
/// that a disk never shows as lost beside figures from before its loss.
pub(crate) struct Assessment {
    pub(crate) disks: Vec<(Member, DiskState)>,
    pub(crate) fragments_missing: BTreeMap<String, u64>,
    pub(crate) missing_bytes: u64,
    totals: BTreeMap<String, levels::Totals>,
    pub(crate) room: space::FreeSpace,
    pub(crate) figures: Arc<Figures>,
    pub(crate) journal_copies: usize,
    pub(crate) journal_copies_wanted: usize,
    pub(crate) unreadable: Named,
    pub(crate) in_doubt: Named,
    pub(crate) host_risk: HostRisk,
    pub(crate) crowded_extents: u64,
    /// Whether every online disk has been compared with the catalog since it was attached.
    pub(crate) all_listed: bool,
    /// The groups of disks that have a device in common.
    pub(crate) shared_devices: Vec<BTreeSet<DiskId>>,
}

impl Assessment {
    pub(crate) fn disks_sharing_device(&self) -> usize {
        BTreeSet::from_iter(self.shared_devices.iter().flatten()).len()
    }
}

component! {
    /// The latest assessment of the accounting, and the workers that keep it fresh.
    pub(crate) struct Accounting;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, meters: Meters, pins: Pins,
        settings: Settings, backend: dyn CatalogBackend, coordinator: dyn Coordinator, clock: Clock,
        placer: Placer, extents: Extents,
    }
    owns {
        latest: Mutex<Option<Arc<Assessment>>>,
        pub(crate) published: Signal,
        waiting: Mutex<Vec<oneshot::Sender<()>>>,
        requested: Signal,
        exposures: Mutex<Exposures>,
        /// The same with the most worn disk replaced.
        renewed_exposures: Mutex<Exposures>,
        full_pools: Mutex<FullPools>,
        /// Disks seen draining, which may be gone before the history has recorded that.
        leaving: Mutex<BTreeSet<DiskId>>,
    }
}

impl Accounting {
    /// Makes the first assessment, and starts the workers.
    pub(crate) async fn start(self: Arc<Self>, workers: &Workers) {
        refresh(&self).await;
        let (disks, extents, catalog) = (&self.disks, &self.extents, &self.catalog.changed);
        let (damage, listed) = (&extents.damage.changed, &extents.listed.changed);
        let events = [
            &self.requested,
            &disks.changed,
            &disks.drift,
            catalog,
            self.backend.changed(),
            damage,
            listed,
            &self.pins.released,
        ];
        workers.spawn(follow(self.clone(), workers.worker("accounting", PAUSE, &events)));
        // Apart, so that a commit that waits for a hung disk does not hold up the figures.
        let mut worker =
            workers.worker("disk-history", SLOW_REFRESH, &[&disks.changed, &disks.drift, catalog]);
        workers.spawn(async move {
            loop {
                let lease = self.coordinator.leadership(&mut worker).await;
                self.coordinator.during(&lease, Box::pin(history::keep(&self, &mut worker))).await;
            }
        });
    }

    pub(crate) fn latest(&self) -> Arc<Assessment> {
        self.latest.lock().clone().expect("opening makes the first assessment")
    }

    /// Returns once the status shows everything that has happened until now.
    pub(crate) async fn refreshed(&self) {
        let (done, refreshed) = oneshot::channel();
        self.waiting.lock().push(done);
        self.requested.raise();
        let _ = refreshed.await;
    }
}

async fn refresh(accounting: &Arc<Accounting>) {
    let (waiting, assessing) =
        (std::mem::take(&mut *accounting.waiting.lock()), accounting.clone());
    let assessment = accounting.environment.compute(move || assess(&assessing)).await;
    *accounting.latest.lock() = Some(Arc::new(assessment));
    accounting.published.raise();
    drop(waiting);
}

async fn follow(accounting: Arc<Accounting>, mut worker: Worker) {
    let accounting = &accounting;
    let (mut seen, mut seen_bytes, mut not_before, mut refreshed) =
        (None, 0, Instant::now(), Instant::now());
    let mut seen_free = Vec::new();
    loop {
        worker.wait().await;
        let (layout, bytes) = {
            let state = accounting.catalog.state();
            (state.layout_changes, state.changes)
        };
        let journal = (
            accounting.backend.journal().map(|journal| (journal.stamp(), journal.damaged_copies())),
            accounting.catalog.index().is_ok(),
        );
        let listed = accounting.latest.lock().as_ref().is_some_and(|latest| latest.all_listed);
        let now = (accounting.extents.risk_changes(), (layout, journal));
        let urgent = seen.as_ref().is_none_or(|(risk, _)| *risk != now.0)
            || !accounting.waiting.lock().is_empty();
        let stale = seen.as_ref() != Some(&now)
            || (!listed && accounting.extents.all_listed())
            || (refreshed.elapsed() >= SLOW_REFRESH
                && (bytes != seen_bytes || has_room_changed(accounting, &seen_free)))
            || refreshed.elapsed() >= IDLE_REFRESH;
        if urgent || (stale && Instant::now() >= not_before) {
            let started = Instant::now();
            seen_free = free_bytes(accounting);
            refresh(accounting).await;
            // On a large pool under repair, this leaves most of a core to other work.
            (seen, seen_bytes, refreshed) = (Some(now), bytes, Instant::now());
            not_before = refreshed + 3 * started.elapsed();
        } else if stale {
            worker.wake_in(not_before.saturating_duration_since(Instant::now()));
        } else if let Some(time) = SLOW_REFRESH.checked_sub(refreshed.elapsed()) {
            // The event may have been one that only the slow refresh follows.
            worker.wake_in(time);
        }
        worker.wake_in(IDLE_REFRESH.saturating_sub(refreshed.elapsed()));
    }
}

fn free_bytes(accounting: &Accounting) -> Vec<u64> {
    accounting.placer.candidates(Claim::Client).iter().map(|disk| disk.free_bytes).collect()
}

/// A filesystem shows the room of a removed extent only after the catalog's last change, and other
/// programs take and free room with no change at all.
fn has_room_changed(accounting: &Accounting, before: &[u64]) -> bool {
    free_bytes(accounting)
        .into_iter()
        .zip(before)
        .any(|(now, &then)| now.abs_diff(then) > then / 100)
}

fn assess(accounting: &Accounting) -> Assessment {
    // A disk that comes or goes meanwhile would make the parts disagree.
    for _ in 0..2 {
        let before = accounting.disks.changes();
        let assessment = assess_once(accounting);
        if accounting.disks.changes() == before {
            return assessment;
        }
    }
    assess_once(accounting)
}

fn assess_once(accounting: &Accounting) -> Assessment {
    let members = accounting.disks.members();
    let all_listed = accounting.extents.all_listed();
    let disks = members
        .values()
        .map(|member| (member.clone(), member.state(accounting.settings.repair_grace)))
        .collect();
    let stored = accounting.extents.with_data();
    let layout = Layout::of(accounting, &members, &stored);
    let (interval, latest) =
        (accounting.environment.model_interval, accounting.latest.lock().clone());
    // A life test asks for the model's view of the whole pool, now and then.
    let kept = latest.map(|latest| latest.figures.clone()).filter(|figures| {
        !interval.is_zero()
            && (figures.made.elapsed() < interval || !layout.is_whole())
            && figures.classes.keys().eq(layout.classes.keys())
    });
    let totals = levels::totals(&accounting.catalog.state());
    let figures =
        kept.unwrap_or_else(|| Arc::new(Figures::of(accounting, &members, &stored, &layout)));
    let host_risk =
        accounting.coordinator.is_shared().then(|| HostRisk::of(accounting, &members, &stored));
    Assessment {
        disks,
        totals,
        room: space::FreeSpace::of(accounting, &members, &stored, &figures.inputs),
        figures,
        fragments_missing: layout.fragments_missing,
        missing_bytes: layout.missing_bytes,
        journal_copies: layout.journal_copies,
        journal_copies_wanted: layout.journal_copies_wanted,
        unreadable: unreadable::find(accounting, &stored, &layout.damaged),
        in_doubt: unreadable::in_doubt(accounting),
        host_risk: host_risk.unwrap_or_default(),
        crowded_extents: host_risk.map_or_else(
            || crowded_extents(&accounting.placer, &members, &stored),
            |risk| risk.crowded_extents,
        ),
        all_listed,
        shared_devices: devices::shared(&members),
    }
}
