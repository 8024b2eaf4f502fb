//! Reliability accounting: feeds the real placements and damage to the model, off the request path.

pub(crate) mod candidates;
mod explain;
mod figures;
mod forecast;
mod history;
mod hosts;
mod inputs;
mod levels;
mod placements;
pub(crate) mod planner;
mod room;
mod speed;
mod status;
mod unreadable;
mod what_if;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use self::figures::{Exposures, Figures};
pub(crate) use self::hosts::HostRisk;
use self::placements::Layout;
pub(crate) use self::speed::probe_speed;
use self::unreadable::Named;
use crate::DiskState;
use crate::cluster::lease::as_steward;
use crate::disk::table::{Member, Members};
use crate::ids::DiskId;
use crate::placement::crowding::crowded_extents;
use crate::placement::room::Claim;
use crate::pool::{Pool, TICK};

const DAY: Duration = Duration::from_secs(24 * 3600);
const YEAR: Duration = Duration::from_secs(8760 * 3600);
/// How often the figures follow changes that only add or remove bytes.
const SLOW_REFRESH: Duration = Duration::from_secs(1);
/// How often they follow the passing of time alone, which adds to the disks' service.
const IDLE_REFRESH: Duration = Duration::from_secs(3600);

/// Everything in the status that depends on which fragments are in place, taken at one moment, so
/// that a disk never shows as lost beside figures from before its loss.
pub(crate) struct Assessment {
    disks: Vec<(Member, DiskState)>,
    fragments_missing: BTreeMap<String, u64>,
    missing_bytes: u64,
    totals: BTreeMap<String, levels::Totals>,
    room: room::Room,
    figures: Arc<Figures>,
    journal_copies: usize,
    journal_copies_wanted: usize,
    unreadable: Named,
    in_doubt: Named,
    host_risk: HostRisk,
    crowded_extents: u64,
    /// Whether every online disk has been compared with the catalog since it was attached.
    all_listed: bool,
}

#[derive(Default)]
pub(crate) struct Reports {
    latest: Mutex<Option<Arc<Assessment>>>,
    waiting: Mutex<Vec<oneshot::Sender<()>>>,
    exposures: Mutex<Exposures>,
    /// Disks seen draining, which may be gone before the history has recorded that.
    leaving: Mutex<BTreeSet<DiskId>>,
}

impl Reports {
    /// Returns once the status shows everything that has happened until now.
    pub(crate) async fn refreshed(&self) {
        let (done, refreshed) = oneshot::channel();
        self.waiting.lock().push(done);
        let _ = refreshed.await;
    }
}

pub(crate) async fn refresh(pool: &Arc<Pool>) {
    let (waiting, assessing) = (std::mem::take(&mut *pool.reports.waiting.lock()), pool.clone());
    let assessment = pool.environment.compute(move || assess(&assessing)).await;
    *pool.reports.latest.lock() = Some(Arc::new(assessment));
    drop(waiting);
}

fn all_listed(pool: &Pool, members: &Members) -> bool {
    members.values().filter_map(Member::online).all(|disk| pool.listed.has(disk))
}

pub(crate) async fn run(pool: Arc<Pool>) {
    // Apart, so that a commit that waits for a hung disk does not hold up the figures.
    let history = as_steward(pool.clone(), |pool| async move { history::keep(&pool).await });
    futures::future::join(follow(&pool), history).await;
}

async fn follow(pool: &Arc<Pool>) {
    let (mut seen, mut seen_bytes, mut not_before, mut refreshed) =
        (None, 0, Instant::now(), Instant::now());
    let mut seen_free = Vec::new();
    loop {
        sleep(TICK).await;
        let (layout, bytes) = {
            let state = pool.catalog.state();
            (state.layout_changes, state.changes)
        };
        let journal = (
            pool.journal().map(|journal| (journal.stamp(), journal.damaged_copies())),
            pool.catalog.index().is_ok(),
        );
        let listed = pool.reports.latest.lock().as_ref().is_some_and(|latest| latest.all_listed);
        let now = (pool.risk_changes(), (layout, journal));
        let urgent = seen.as_ref().is_none_or(|(risk, _)| *risk != now.0)
            || !pool.reports.waiting.lock().is_empty();
        let stale = seen.as_ref() != Some(&now)
            || (!listed && all_listed(pool, &pool.disks.members()))
            || (refreshed.elapsed() >= SLOW_REFRESH
                && (bytes != seen_bytes || has_room_changed(pool, &seen_free)))
            || refreshed.elapsed() >= IDLE_REFRESH;
        if urgent || (stale && Instant::now() >= not_before) {
            let started = Instant::now();
            seen_free = free_bytes(pool);
            refresh(pool).await;
            // On a large pool under repair, this leaves most of a core to other work.
            (seen, seen_bytes, refreshed) = (Some(now), bytes, Instant::now());
            not_before = refreshed + 3 * started.elapsed();
        }
    }
}

fn free_bytes(pool: &Pool) -> Vec<u64> {
    pool.candidates(Claim::Client).iter().map(|disk| disk.free_bytes).collect()
}

/// A filesystem shows the room of a removed extent only after the catalog's last change, and other
/// programs take and free room with no change at all.
fn has_room_changed(pool: &Pool, before: &[u64]) -> bool {
    free_bytes(pool).into_iter().zip(before).any(|(now, &then)| now.abs_diff(then) > then / 100)
}

fn assess(pool: &Pool) -> Assessment {
    // A disk that comes or goes meanwhile would make the parts disagree.
    for _ in 0..2 {
        let before = pool.disks.changes();
        let assessment = assess_once(pool);
        if pool.disks.changes() == before {
            return assessment;
        }
    }
    assess_once(pool)
}

fn assess_once(pool: &Pool) -> Assessment {
    let members = pool.disks.members();
    let all_listed = all_listed(pool, &members);
    let disks = members
        .values()
        .map(|member| (member.clone(), member.state(pool.options.repair_grace)))
        .collect();
    let stored = pool.extents_with_data();
    let layout = Layout::of(pool, &members, &stored);
    let (interval, latest) = (pool.environment.model_interval, pool.reports.latest.lock().clone());
    // A life test asks for the model's view of the whole pool, now and then.
    let kept = latest.map(|latest| latest.figures.clone()).filter(|figures| {
        !interval.is_zero()
            && (figures.made.elapsed() < interval || !layout.is_whole())
            && figures.classes.keys().eq(layout.classes.keys())
    });
    let totals = levels::totals(&pool.catalog.state());
    let figures = kept.unwrap_or_else(|| Arc::new(Figures::of(pool, &members, &stored, &layout)));
    let host_risk = pool.cluster().map(|_| HostRisk::of(pool, &members, &stored));
    Assessment {
        disks,
        totals,
        room: room::Room::of(pool, &members, &stored, &figures.inputs),
        figures,
        fragments_missing: layout.fragments_missing,
        missing_bytes: layout.missing_bytes,
        journal_copies: layout.journal_copies,
        journal_copies_wanted: layout.journal_copies_wanted,
        unreadable: unreadable::find(pool, &stored, &layout.damaged),
        in_doubt: unreadable::in_doubt(pool),
        host_risk: host_risk.unwrap_or_default(),
        crowded_extents: host_risk
            .map_or_else(|| crowded_extents(pool, &members, &stored), |risk| risk.crowded_extents),
        all_listed,
    }
}
