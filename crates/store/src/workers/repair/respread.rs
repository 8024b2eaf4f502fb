//! Moves fragments out of a failure domain that holds so many of one extent that fewer domains can
//! be lost.
//!
//! That comes of writes and repairs while another domain was away, and of a pool that began with
//! fewer. In a cluster each host sends its own fragments, so each byte crosses once.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::relocate::{move_fragments, whole_placement};
use super::utilisation::Utilisation;
use super::{Repair, destination};
use crate::base::{DiskId, Throttle, Worker};
use crate::catalog::{Extent, Stored};
use crate::extent::RiskChanges;
use crate::placement::{
    Candidate, Claim, Domain, Domains, Spans, Spread, by_domain, choose, fatal_domains,
};

/// Repair looks at the extents again after this long, since other hosts record damage too.
const TURN: Duration = Duration::from_secs(10);

/// Takes one turn, and says whether some move is left to try again. After its first move, it ends as
/// soon as the risk is no longer `risk`.
pub(super) async fn run(repair: &Arc<Repair>, risk: &RiskChanges, worker: &Worker) -> bool {
    let Some(mut planner) = Planner::of(repair) else { return false };
    let scanning = repair.clone();
    let scan = repair.environment.compute(move || {
        let mut stored = scanning.extents.with_data();
        stored.retain(|it| {
            planner.next(&scanning, it).is_some() || planner.needs_placing_anew(&scanning, it)
        });
        stored
    });
    let choose = |stored: &Stored, _: &[DiskId]| {
        Planner::of(repair).map_or(Vec::new(), |mut it| it.moves(repair, stored))
    };
    let (crowded, throttle) = (scan.await, Throttle::new());
    let (began, mut has_moved, mut unfinished) = (Instant::now(), false, false);
    for id in crowded.into_iter().map(|stored| stored.extent.id) {
        // An extent that can't be moved costs a search, and waits for nothing.
        tokio::task::yield_now().await;
        let has_work = || {
            let stored = repair.catalog.state().extents.get(&id).cloned()?;
            let mut planner = Planner::of(repair)?;
            Some(
                planner.next(repair, &stored).is_some()
                    || planner.needs_placing_anew(repair, &stored),
            )
        };
        while has_work() == Some(true) {
            if (has_moved && repair.extents.risk_changes() != *risk) || began.elapsed() >= TURN {
                return true;
            }
            let moved = move_fragments(repair, id, &choose, risk, &throttle).await;
            let Ok(1..) = moved.inspect_err(|error| worker.report(error)) else {
                unfinished = true;
                break;
            };
            has_moved = true;
        }
    }
    unfinished
}

struct Planner {
    domains: Domains,
    takers: Vec<Candidate>,
    spans: Spans,
    utilisation: Utilisation,
}

fn load(domains: &[Domain], domain: Domain) -> usize {
    domains.iter().filter(|&&at| at == domain).count()
}

/// Whether more domains could be lost once the loads were level. `spare` has the domain of each
/// disk that has none of the extent.
fn gains<'a>(extent: &Extent, mut placed: Vec<Domain<'a>>, mut spare: Vec<Domain<'a>>) -> bool {
    let margin =
        |placed: &[Domain]| Spread::new(&extent.code, placed.iter().map(Some)).margin(placed.len());
    let before = placed.clone();
    while let Some(from) = extent.positions().max_by_key(|&at| load(&placed, placed[at]))
        && let Some(to) = (0..spare.len()).min_by_key(|&at| load(&placed, spare[at]))
        && load(&placed, spare[to]) + 2 <= load(&placed, placed[from])
    {
        placed[from] = spare.swap_remove(to);
    }
    placed != before && margin(&placed) > margin(&before)
}

impl Planner {
    /// `None` if the pool has no domains.
    fn of(repair: &Repair) -> Option<Self> {
        let (domains, takers) =
            (Domains::of(&repair.disks.members())?, repair.placer.candidates(Claim::Client));
        Some(Self {
            domains,
            spans: Spans::over(takers.clone()),
            takers,
            utilisation: Utilisation::of(repair),
        })
    }

    fn moves(&mut self, repair: &Repair, stored: &Stored) -> Vec<(usize, DiskId)> {
        if let Some(next) = self.next(repair, stored) {
            return vec![next];
        }
        let Some(mut placement) =
            whole_placement(repair, stored).filter(|_| self.needs_placing_anew(repair, stored))
        else {
            return Vec::new();
        };
        let mut moves = destination::place_anew(repair, stored);
        moves.iter().for_each(|&(position, disk)| placement[position] = disk);
        // An unlucky draw is not worth the copying. The next turn draws again.
        let helps = fatal_domains(&stored.extent.code, &self.domains.of_disks(&placement)) == 0;
        moves.retain(|_| helps);
        moves
    }

    /// Each move takes a fragment to a domain with at least two fewer, or to one with one fewer if
    /// that leaves fewer domains fatal. So they come to an end.
    fn next(&mut self, repair: &Repair, stored: &Stored) -> Option<(usize, DiskId)> {
        let (extent, placement, bytes) =
            (&stored.extent, whole_placement(repair, stored)?, stored.fragment_bytes());
        let (domains, own) = (&self.domains, repair.coordinator.host());
        let placed = domains.of_disks(&placement);
        let mut takers = repair.placer.disks_for(&extent.as_class(), &self.takers);
        takers.retain(|disk| disk.free_bytes >= bytes);
        let spare = takers.iter().filter(|disk| !placement.contains(&disk.id));
        let gains =
            gains(extent, placed.clone(), spare.map(|disk| domains.of_disk(disk.id)).collect());
        let fatal = fatal_domains(&extent.code, &placed);
        // A cluster levels its hosts even if it can't lose one, since that lessens what a loss takes.
        if !gains
            && (fatal == 0 || (own.is_none() && !self.spans.could_hold(&repair.placer, extent)))
        {
            return None;
        }

        let mut givers = Vec::from_iter(by_domain(&placed));
        givers.retain(|(domain, here)| {
            own.is_none_or(|own| *domain == Ok(own)) && (gains || !extent.code.survives(here))
        });
        givers.sort_by_key(|(_, here)| std::cmp::Reverse(here.len()));
        let load_at = |disk: DiskId| load(&placed, domains.of_disk(disk));
        let mut takers = choose::order(&takers, &[], &mut repair.environment.rng());
        takers.sort_by_key(|disk| (load_at(disk.id), !disk.suits(&extent.row.class)));
        let best_move = |here: &[usize], to: DiskId| {
            let fatal_after = |position: usize| {
                let mut after = placed.clone();
                after[position] = domains.of_disk(to);
                (fatal_domains(&extent.code, &after), position)
            };
            let allowed =
                here.iter().filter(|&&at| self.utilisation.allows(extent, &placement, at, to));
            let (left, position) = allowed.copied().map(fatal_after).min()?;

            (load_at(to) + 2 <= here.len() || left < fatal).then_some((position, to))
        };
        givers.iter().find_map(|(_, here)| {
            let mut lighter = takers.iter().filter(|disk| load_at(disk.id) < here.len());
            lighter.find_map(|taker| best_move(here, taker.id))
        })
    }

    /// It can take two fragments changing places, which no single move does. Another host of a
    /// cluster may have a move that this one has not.
    fn needs_placing_anew(&mut self, repair: &Repair, stored: &Stored) -> bool {
        let extent = &stored.extent;
        let class = repair.catalog.state().classes.get(&extent.row.class).cloned();
        let is_crowded = |placement: Vec<DiskId>| {
            fatal_domains(&extent.code, &self.domains.of_disks(&placement)) > 0
        };
        !repair.coordinator.is_shared()
            && whole_placement(repair, stored).is_some_and(is_crowded)
            && class.is_some_and(|class| class.row.code == extent.row.code)
            && self.spans.could_hold(&repair.placer, extent)
    }
}
