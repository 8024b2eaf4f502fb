//! Moves fragments off a host that holds too many of one extent for its loss to be survived.
//!
//! That comes of writes and repairs while another host was down, and of a pool that began on one
//! machine. Each host sends its own fragments, so each byte crosses once.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::time::Instant;

use super::shift::{homes, shift};
use super::shifts::{Scales, Shift};
use crate::catalog::state::Stored;
use crate::placement::choose;
use crate::placement::room::Claim;
use crate::pool::{Pool, RiskChanges};
use crate::throttle::Throttle;

/// Stops early if the risk is no longer `risk`. Returns whether some move is left to try again.
pub(super) async fn run(pool: &Arc<Pool>, risk: &RiskChanges) -> bool {
    if pool.cluster().is_none() {
        return false;
    }
    let scanning = pool.clone();
    let crowded = pool.environment.compute(move || {
        let stored = scanning.extents_with_data().into_iter();
        Vec::from_iter(
            stored
                .filter(|stored| next(&scanning, stored).is_some())
                .map(|stored| stored.extent.id),
        )
    });
    let (mut throttle, mut unfinished) = (Throttle::new(), false);
    for id in crowded.await {
        while let Some(planned) = {
            let stored = pool.catalog.state().extents.get(&id).cloned();
            stored.and_then(|stored| next(pool, &stored))
        } {
            if pool.risk_changes() != *risk {
                return true;
            }
            let started = Instant::now();
            let Ok(bytes @ 1..) = shift(pool, planned, risk, &mut throttle).await else {
                unfinished = true;
                break;
            };
            pool.moves.rebalancing.moved(bytes, started.elapsed());
        }
    }
    unfinished
}

/// Each move takes a fragment to a host with at least two fewer, so they come to an end.
fn next(pool: &Pool, stored: &Stored) -> Option<Shift> {
    let (own, extent, homes) =
        (&pool.cluster()?.options.host, &stored.extent, homes(pool, stored)?);
    let host = |disk| pool.disks.with(disk, |member| member.options.domain.clone());
    let hosts: Vec<String> = homes.iter().copied().map(host).collect::<Option<_>>()?;
    let here = Vec::from_iter(extent.positions().filter(|&position| hosts[position] == *own));
    if extent.code.survives(&here) {
        return None;
    }
    let mut loads = BTreeMap::<&String, usize>::new();
    hosts.iter().for_each(|host| *loads.entry(host).or_default() += 1);
    let (scales, bytes, mut takers) =
        (Scales::of(pool), stored.fragment_bytes(), pool.candidates(Claim::Client));
    takers.retain(|disk| {
        let load = disk.domain.as_ref().and_then(|host| loads.get(host)).unwrap_or(&0);
        disk.free_bytes >= bytes && load + 2 <= here.len()
    });
    let mut takers = choose::order(&takers, &hosts, &mut pool.environment.rng());
    takers.sort_by_key(|disk| {
        (
            disk.domain.as_ref().and_then(|host| loads.get(host)).copied(),
            !disk.suits(&extent.row.class),
        )
    });
    takers.into_iter().find_map(|taker| {
        let position = *here.iter().find(|&&at| scales.allows(extent, &homes, at, taker.id))?;
        Some(Shift { extent: extent.id, position, from: homes[position], to: taker.id, bytes })
    })
}
