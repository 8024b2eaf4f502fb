//! Moves fragments out of a failure domain that holds so many of one extent that fewer domains can
//! be lost.
//!
//! That comes of writes and repairs while another domain was away, and of a pool that began with
//! fewer. In a cluster each host sends its own fragments, so each byte crosses once.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::shift::{homes, shift};
use super::shifts::{Scales, Shift};
use crate::catalog::state::Stored;
use crate::extent::Extent;
use crate::ids::{DiskId, ExtentId};
use crate::placement::choose::{self, Candidate};
use crate::placement::crowding::{Domain, Domains, Spans, by_domain, fatal_domains};
use crate::placement::room::Claim;
use crate::placement::survival::Spread;
use crate::pool::{Pool, RiskChanges};
use crate::throttle::Throttle;

/// Repair looks at the extents again after this long, since other hosts record damage too.
const TURN: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Turn {
    /// Whether some move is left to try again.
    pub(super) unfinished: bool,
    /// Extents that no move can help, though a new extent would survive the loss of a domain.
    pub(super) to_rewrite: BTreeSet<ExtentId>,
}

/// Takes one turn. After its first move, it ends as soon as the risk is no longer `risk`.
pub(super) async fn run(pool: &Arc<Pool>, risk: &RiskChanges) -> Turn {
    let Some(mut planner) = Planner::of(pool) else { return Turn::default() };
    let scanning = pool.clone();
    let scan = pool.environment.compute(move || {
        let (mut to_move, mut to_rewrite) = (Vec::new(), BTreeSet::new());
        for stored in scanning.extents_with_data() {
            if planner.next(&scanning, &stored).is_some() {
                to_move.push(stored.extent.id);
            } else if planner.needs_rewriting(&scanning, &stored) {
                to_rewrite.insert(stored.extent.id);
            }
        }
        (to_move, to_rewrite)
    });
    let (to_move, to_rewrite) = scan.await;
    let (mut turn, mut throttle) = (Turn { unfinished: false, to_rewrite }, Throttle::new());
    let (began, mut has_moved) = (Instant::now(), false);
    for id in to_move {
        while let Some(planned) = {
            let stored = pool.catalog.state().extents.get(&id).cloned();
            stored.and_then(|stored| Planner::of(pool)?.next(pool, &stored))
        } {
            if (has_moved && pool.risk_changes() != *risk) || began.elapsed() >= TURN {
                return Turn { unfinished: true, ..turn };
            }
            let started = Instant::now();
            let Ok(bytes @ 1..) = shift(pool, planned, risk, &mut throttle).await else {
                turn.unfinished = true;
                break;
            };
            pool.moves.rebalancing.moved(bytes, started.elapsed());
            has_moved = true;
        }
    }
    turn
}

struct Planner {
    domains: Domains,
    takers: Vec<Candidate>,
    spans: Spans,
    scales: Scales,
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
    fn of(pool: &Pool) -> Option<Self> {
        let (domains, takers) =
            (Domains::of(&pool.disks.members())?, pool.candidates(Claim::Client));
        Some(Self { domains, spans: Spans::over(takers.clone()), takers, scales: Scales::of(pool) })
    }

    /// Each move takes a fragment to a domain with at least two fewer, or to one with one fewer if
    /// that leaves fewer domains fatal. So they come to an end.
    fn next(&mut self, pool: &Pool, stored: &Stored) -> Option<Shift> {
        let (extent, homes, bytes) =
            (&stored.extent, homes(pool, stored)?, stored.fragment_bytes());
        let (domains, own) = (&self.domains, pool.cluster().map(|cluster| &cluster.options.host));
        let placed = domains.of_disks(&homes);
        let mut takers = pool.disks_for(&extent.as_class(), &self.takers);
        takers.retain(|disk| disk.free_bytes >= bytes);
        let spare = takers.iter().filter(|disk| !homes.contains(&disk.id));
        let gains =
            gains(extent, placed.clone(), spare.map(|disk| domains.of_disk(disk.id)).collect());
        let fatal = fatal_domains(&extent.code, &placed);
        // A cluster levels its hosts even if it can't lose one, since that lessens what a loss takes.
        if !gains && (fatal == 0 || (own.is_none() && !self.spans.could_hold(pool, extent))) {
            return None;
        }

        let mut givers = Vec::from_iter(by_domain(&placed));
        givers.retain(|(domain, here)| {
            own.is_none_or(|own| *domain == Ok(own)) && (gains || !extent.code.survives(here))
        });
        givers.sort_by_key(|(_, here)| std::cmp::Reverse(here.len()));
        let load_at = |disk: DiskId| load(&placed, domains.of_disk(disk));
        let mut takers = choose::order(&takers, &[], &mut pool.environment.rng());
        takers.sort_by_key(|disk| (load_at(disk.id), !disk.suits(&extent.row.class)));
        let best_move = |here: &[usize], to: DiskId| {
            let fatal_after = |position: usize| {
                let mut after = placed.clone();
                after[position] = domains.of_disk(to);
                (fatal_domains(&extent.code, &after), position)
            };
            let allowed = here.iter().filter(|&&at| self.scales.allows(extent, &homes, at, to));
            let (left, position) = allowed.copied().map(fatal_after).min()?;
            let shift = Shift { extent: extent.id, position, from: homes[position], to, bytes };
            (load_at(to) + 2 <= here.len() || left < fatal).then_some(shift)
        };
        givers.iter().find_map(|(_, here)| {
            let mut lighter = takers.iter().filter(|disk| load_at(disk.id) < here.len());
            lighter.find_map(|taker| best_move(here, taker.id))
        })
    }

    /// It can take two fragments changing places, which no single move does. Another host of a
    /// cluster may have a move that this one has not.
    fn needs_rewriting(&mut self, pool: &Pool, stored: &Stored) -> bool {
        let extent = &stored.extent;
        let class = pool.catalog.state().classes.get(&extent.row.class).cloned();
        let is_crowded =
            |homes: Vec<DiskId>| fatal_domains(&extent.code, &self.domains.of_disks(&homes)) > 0;
        pool.cluster().is_none()
            && homes(pool, stored).is_some_and(is_crowded)
            && class.is_some_and(|class| class.row.code == extent.row.code)
            && self.spans.could_hold(pool, extent)
    }
}
