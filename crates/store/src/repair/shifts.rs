//! Works out which fragments to move so that new disks get their share.
//!
//! Fragments go only to those disks, each from the fullest disk that can give one, and only up to
//! the share. So no more is moved than the least that could fill them.

use std::collections::{BTreeMap, BTreeSet};

use crate::catalog::state::Stored;
use crate::extent::Extent;
use crate::ids::{CodeId, DiskId, ExtentId};
use crate::placement::choose::Candidate;
use crate::placement::crowding::fatal_domains;
use crate::placement::room::Claim;
use crate::placement::survival::Spread;
use crate::pool::Pool;
use crate::tiering::level::Level;

/// A disk that is this much emptier than the others of its kind is filled as a new one is.
const MOST_LAG: f64 = 0.1;

/// One fragment to move.
#[derive(Clone, Copy)]
pub(super) struct Shift {
    pub(super) extent: ExtentId,
    pub(super) position: usize,
    pub(super) from: DiskId,
    pub(super) to: DiskId,
    pub(super) bytes: u64,
}

struct Side {
    disk: Candidate,
    used_bytes: u64,
}

impl Side {
    fn fill(&self, more_bytes: f64) -> f64 {
        (self.used_bytes as f64 + more_bytes) / self.disk.capacity_bytes.max(1) as f64
    }
}

/// The disks that take new files, and how full each is.
pub(crate) struct Scales(BTreeMap<DiskId, Side>);

impl Scales {
    pub(crate) fn of(pool: &Pool) -> Self {
        let (disks, state) = (pool.candidates(Claim::Client), pool.catalog.state());
        let side = |disk: Candidate| (disk.id, Side { used_bytes: state.placed(disk.id), disk });
        Self(disks.into_iter().map(side).collect())
    }

    pub(super) fn has(&self, disk: DiskId) -> bool {
        self.0.contains_key(&disk)
    }

    /// The fill of the ordinary disks together, and of the fast ones.
    fn mean_fills(&self) -> [f64; 2] {
        [false, true].map(|fast| {
            let alike = || self.0.values().filter(|side| side.disk.fast == fast);
            let capacity: f64 = alike().map(|side| side.disk.capacity_bytes as f64).sum();
            alike().map(|side| side.used_bytes as f64).sum::<f64>() / capacity.max(1.0)
        })
    }

    /// By disk, the part of its capacity that it is short of its share.
    fn lags(&self) -> impl Iterator<Item = (&Candidate, f64)> {
        let means = self.mean_fills();
        self.0
            .values()
            .map(move |side| (&side.disk, means[usize::from(side.disk.fast)] - side.fill(0.0)))
    }

    pub(super) fn laggards(&self) -> impl Iterator<Item = DiskId> {
        self.lags().filter(|&(_, lag)| lag >= MOST_LAG).map(|(disk, _)| disk.id)
    }

    pub(crate) fn shortfall_bytes(&self, disks: &BTreeSet<DiskId>) -> u64 {
        let short = self.lags().filter(|(disk, _)| disks.contains(&disk.id));
        short.map(|(disk, lag)| (lag * disk.capacity_bytes as f64) as u64).sum()
    }

    /// Whether the extent, with its fragments on `homes`, would be as well spread after the move.
    pub(super) fn allows(
        &self,
        extent: &Extent,
        homes: &[DiskId],
        position: usize,
        to: DiskId,
    ) -> bool {
        let domain =
            |disk: DiskId| self.0.get(&disk).and_then(|side| side.disk.domain.as_ref()).ok_or(disk);
        let on = |disk: DiskId| homes.iter().filter(|&&home| home == disk).count();
        let beside =
            |disk: DiskId| homes.iter().filter(|&&home| domain(home) == domain(disk)).count();
        let from = homes[position];
        let after = homes
            .iter()
            .enumerate()
            .map(|(at, &home)| Some(if at == position { to } else { home }));
        // Unless the code is MDS, it matters which positions share a domain.
        let exposes_a_domain = || {
            let mut placed = Vec::from_iter(homes.iter().map(|&home| domain(home)));
            let before = fatal_domains(&extent.code, &placed);
            placed[position] = domain(to);
            before == 0 && fatal_domains(&extent.code, &placed) > 0
        };
        on(to) < on(from)
            && (domain(to) == domain(from) || beside(to) < beside(from))
            && (on(to) == 0 || Spread::new(&extent.code, after).survives(extent.row.tolerance))
            && (extent.code.is_mds() || domain(to).is_err() || !exposes_a_domain())
    }

    pub(super) fn has_room(&self, disk: DiskId, bytes: u64) -> bool {
        self.0.get(&disk).is_some_and(|side| side.disk.free_bytes >= bytes)
    }

    /// `extents` come with the disk of each position.
    pub(super) fn plan(
        mut self,
        mut takers: BTreeSet<DiskId>,
        mut extents: Vec<(Stored, Vec<DiskId>)>,
    ) -> Vec<Shift> {
        takers.retain(|&disk| self.has(disk));
        let mut held = BTreeMap::<DiskId, Vec<usize>>::new();
        for (number, (_, homes)) in extents.iter().enumerate() {
            let givers =
                BTreeSet::from_iter(homes).into_iter().filter(|disk| !takers.contains(disk));
            givers
                .filter(|&&disk| self.has(disk))
                .for_each(|&disk| held.entry(disk).or_default().push(number));
        }
        let (means, any_fast) = (self.mean_fills(), self.0.values().any(|side| side.disk.fast));
        // What one disk could not give another, it can't later either.
        let mut untried = BTreeMap::new();
        let mut known =
            BTreeMap::<(CodeId, usize, Vec<DiskId>, DiskId, DiskId), Option<usize>>::new();
        let mut shifts = Vec::new();
        let emptiest = |scales: &Self, takers: &BTreeSet<DiskId>| {
            takers
                .iter()
                .copied()
                .min_by(|a, b| scales.0[a].fill(0.0).total_cmp(&scales.0[b].fill(0.0)))
        };
        while let Some(to) = emptiest(&self, &takers) {
            let taker = &self.0[&to];
            // What lies on the wrong kind of disk comes home first, however full either is.
            let is_host = |giver: &Side| giver.disk.fast != taker.disk.fast;
            let mut givers: Vec<&Side> = held.keys().map(|disk| &self.0[disk]).collect();
            givers.sort_by(|a, b| {
                is_host(b).cmp(&is_host(a)).then(b.fill(0.0).total_cmp(&a.fill(0.0)))
            });
            let found = givers.into_iter().find_map(|giver| {
                let from = giver.disk.id;
                untried.entry((from, to)).or_insert_with(|| held[&from].iter()).find_map(
                    |&number| {
                        let (stored, homes) = &extents[number];
                        let (extent, bytes) = (&stored.extent, stored.fragment_bytes());
                        let midway = taker.fill(bytes as f64 / 2.0);
                        let evens_out = midway < giver.fill(bytes as f64 / -2.0)
                            && midway <= means[usize::from(taker.disk.fast)];
                        let suits = taker.disk.fast == (any_fast && extent.level() == Level::Hot);
                        if !(suits && (evens_out || is_host(giver)) && self.has_room(to, bytes)) {
                            return None;
                        }
                        let search = || {
                            extent
                                .positions()
                                .find(|&at| homes[at] == from && self.allows(extent, homes, at, to))
                        };
                        // Only doubling up is costly to check, and such extents have few patterns.
                        let key =
                            || (extent.row.code, extent.row.tolerance, homes.clone(), from, to);
                        let is_wide = extent.row.files.len() < homes.len();
                        let position = if is_wide {
                            *known.entry(key()).or_insert_with(search)
                        } else {
                            search()
                        };
                        Some((
                            number,
                            Shift { extent: extent.id, position: position?, from, to, bytes },
                        ))
                    },
                )
            });
            let Some((number, shift)) = found else {
                takers.remove(&to);
                continue;
            };
            extents[number].1[shift.position] = to;
            self.0
                .entry(shift.from)
                .and_modify(|side| side.used_bytes = side.used_bytes.saturating_sub(shift.bytes));
            self.0.entry(to).and_modify(|side| {
                side.used_bytes += shift.bytes;
                side.disk.free_bytes -= shift.bytes;
            });
            shifts.push(shift);
        }
        shifts
    }
}
