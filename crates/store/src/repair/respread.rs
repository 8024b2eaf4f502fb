//! Moves fragments off a host that holds so many of one extent that fewer hosts can be lost.
//!
//! That comes of writes and repairs while another host was down, and of a pool that began on fewer
//! hosts. Each host sends its own fragments, so each byte crosses once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::shift::{homes, shift};
use super::shifts::{Scales, Shift};
use crate::catalog::state::Stored;
use crate::extent::Extent;
use crate::ids::DiskId;
use crate::placement::choose::{self, Candidate};
use crate::placement::room::Claim;
use crate::placement::survival::Spread;
use crate::pool::{Pool, RiskChanges};
use crate::throttle::Throttle;

/// Repair looks at the extents again after this long, since other hosts record damage too.
const TURN: Duration = Duration::from_secs(10);

/// Takes one turn, which ends early if the risk is no longer `risk`.
/// Returns whether some move is left to try again.
pub(super) async fn run(pool: &Arc<Pool>, risk: &RiskChanges) -> bool {
    let Some(own) = pool.cluster().map(|cluster| &cluster.options.host) else { return false };
    let (scanning, hosts) = (pool.clone(), Hosts::of(pool, own));
    let crowded = pool.environment.compute(move || {
        let stored = scanning.extents_with_data().into_iter();
        let crowded = stored.filter(|stored| hosts.next(&scanning, stored).is_some());
        Vec::from_iter(crowded.map(|stored| stored.extent.id))
    });
    let (mut throttle, mut unfinished) = (Throttle::new(), false);
    let (crowded, began) = (crowded.await, Instant::now());
    for id in crowded {
        while let Some(planned) = {
            let stored = pool.catalog.state().extents.get(&id).cloned();
            stored.and_then(|stored| Hosts::of(pool, own).next(pool, &stored))
        } {
            if pool.risk_changes() != *risk || began.elapsed() >= TURN {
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

struct Hosts {
    own: String,
    of_disk: BTreeMap<DiskId, String>,
    takers: Vec<Candidate>,
    scales: Scales,
}

fn load<T: PartialEq>(hosts: &[T], host: &T) -> usize {
    hosts.iter().filter(|&at| at == host).count()
}

/// Whether more hosts could be lost once the loads were level. `spare` has a host for each disk that
/// has none of the extent.
fn gains<'a>(extent: &Extent, mut hosts: Vec<&'a String>, mut spare: Vec<&'a String>) -> bool {
    let margin =
        |hosts: &[&String]| Spread::new(&extent.code, hosts.iter().map(Some)).margin(hosts.len());
    let before = margin(&hosts);
    while let Some(from) = extent.positions().max_by_key(|&at| load(&hosts, &hosts[at]))
        && let Some(to) = (0..spare.len()).min_by_key(|&at| load(&hosts, &spare[at]))
        && load(&hosts, &spare[to]) + 2 <= load(&hosts, &hosts[from])
    {
        hosts[from] = spare.swap_remove(to);
    }
    margin(&hosts) > before
}

impl Hosts {
    fn of(pool: &Pool, own: &str) -> Self {
        let members = pool.disks.members().into_values();
        Self {
            own: own.into(),
            of_disk: members
                .filter_map(|member| Some((member.id, member.options.domain?)))
                .collect(),
            takers: pool.candidates(Claim::Client),
            scales: Scales::of(pool),
        }
    }

    /// Each move takes a fragment to a host with at least two fewer, so they come to an end.
    fn next(&self, pool: &Pool, stored: &Stored) -> Option<Shift> {
        let (extent, homes, bytes) =
            (&stored.extent, homes(pool, stored)?, stored.fragment_bytes());
        let hosts: Vec<&String> =
            homes.iter().map(|disk| self.of_disk.get(disk)).collect::<Option<_>>()?;
        let here = Vec::from_iter(extent.positions().filter(|&at| *hosts[at] == self.own));
        let load_of = |disk: &Candidate| disk.domain.as_ref().map_or(0, |host| load(&hosts, &host));
        let roomy = || self.takers.iter().filter(|disk| disk.free_bytes >= bytes);
        let takers =
            Vec::from_iter(roomy().filter(|disk| load_of(disk) + 2 <= here.len()).cloned());
        let spare = roomy()
            .filter(|disk| !homes.contains(&disk.id))
            .filter_map(|disk| disk.domain.as_ref());
        if takers.is_empty()
            || (extent.code.survives(&here) && !gains(extent, hosts.clone(), spare.collect()))
        {
            return None;
        }
        let mut takers = choose::order(&takers, &[], &mut pool.environment.rng());
        takers.sort_by_key(|disk| (load_of(disk), !disk.suits(&extent.row.class)));
        takers.into_iter().find_map(|taker| {
            let position =
                *here.iter().find(|&&at| self.scales.allows(extent, &homes, at, taker.id))?;
            Some(Shift { extent: extent.id, position, from: homes[position], to: taker.id, bytes })
        })
    }
}
