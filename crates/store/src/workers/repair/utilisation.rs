//! Works out which fragments to move so that new disks get their share.
//!
//! Fragments go only to those disks, each from the fullest disk that can give one, and only up to
//! the share. So no more is moved than the least that could fill them.

use std::collections::{BTreeMap, BTreeSet};

use super::Repair;
use crate::base::{CodeId, DiskId, ExtentId, Level};
use crate::catalog::{Extent, Stored};
use crate::placement::{Candidate, Claim, Spread, fatal_domains};

/// A disk that is this much emptier than the others of its kind is filled as a new one is.
const MAX_LAG: f64 = 0.1;

/// One fragment to move.
#[derive(Clone, Copy)]
pub(super) struct FragmentMove {
    pub(super) extent: ExtentId,
    pub(super) position: usize,
    pub(super) from: DiskId,
    pub(super) to: DiskId,
    pub(super) bytes: u64,
}

struct DiskUse {
    disk: Candidate,
    used_bytes: u64,
}

impl DiskUse {
    fn fill(&self, more_bytes: f64) -> f64 {
        (self.used_bytes as f64 + more_bytes) / self.disk.capacity_bytes.max(1) as f64
    }
}

/// The disks that take new files, and how full each is.
pub(crate) struct Utilisation(BTreeMap<DiskId, DiskUse>);

impl Utilisation {
    pub(crate) fn of(repair: &Repair) -> Self {
        let (disks, state) = (repair.placer.candidates(Claim::Client), repair.catalog.state());
        let it = |disk: Candidate| (disk.id, DiskUse { used_bytes: state.placed(disk.id), disk });
        Self(disks.into_iter().map(it).collect())
    }

    pub(super) fn has(&self, disk: DiskId) -> bool {
        self.0.contains_key(&disk)
    }

    /// The fill of the ordinary disks together, and of the fast ones.
    fn mean_fills(&self) -> [f64; 2] {
        [false, true].map(|fast| {
            let alike = || self.0.values().filter(|it| it.disk.fast == fast);
            let capacity: f64 = alike().map(|it| it.disk.capacity_bytes as f64).sum();
            alike().map(|it| it.used_bytes as f64).sum::<f64>() / capacity.max(1.0)
        })
    }

    /// By disk, the part of its capacity that it is short of its share.
    fn lags(&self) -> impl Iterator<Item = (&Candidate, f64)> {
        let means = self.mean_fills();
        self.0.values().map(move |it| (&it.disk, means[usize::from(it.disk.fast)] - it.fill(0.0)))
    }

    pub(super) fn laggards(&self) -> impl Iterator<Item = DiskId> {
        self.lags().filter(|&(_, lag)| lag >= MAX_LAG).map(|(disk, _)| disk.id)
    }

    pub(crate) fn shortfall_bytes(&self, disks: &BTreeSet<DiskId>) -> u64 {
        let short = self.lags().filter(|(disk, _)| disks.contains(&disk.id));
        short.map(|(disk, lag)| (lag * disk.capacity_bytes as f64) as u64).sum()
    }

    /// Whether the extent, with its fragments on `placement`, would be as well spread after the move.
    pub(super) fn allows(
        &self,
        extent: &Extent,
        placement: &[DiskId],
        position: usize,
        to: DiskId,
    ) -> bool {
        let domain =
            |disk: DiskId| self.0.get(&disk).and_then(|it| it.disk.domain.as_ref()).ok_or(disk);
        let on = |disk: DiskId| placement.iter().filter(|&&holder| holder == disk).count();
        let beside = |disk: DiskId| {
            placement.iter().filter(|&&holder| domain(holder) == domain(disk)).count()
        };
        let from = placement[position];
        let after = placement
            .iter()
            .enumerate()
            .map(|(at, &holder)| Some(if at == position { to } else { holder }));
        // Unless the code is MDS, it matters which positions share a domain.
        let exposes_a_domain = || {
            let mut placed = Vec::from_iter(placement.iter().map(|&holder| domain(holder)));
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
        self.0.get(&disk).is_some_and(|it| it.disk.free_bytes >= bytes)
    }

    /// `extents` come with the disk of each position.
    pub(super) fn plan(
        mut self,
        mut takers: BTreeSet<DiskId>,
        mut extents: Vec<(Stored, Vec<DiskId>)>,
    ) -> Vec<FragmentMove> {
        takers.retain(|&disk| self.has(disk));
        let mut held = BTreeMap::<DiskId, Vec<usize>>::new();
        for (number, (_, placement)) in extents.iter().enumerate() {
            let givers =
                BTreeSet::from_iter(placement).into_iter().filter(|disk| !takers.contains(disk));
            givers
                .filter(|&&disk| self.has(disk))
                .for_each(|&disk| held.entry(disk).or_default().push(number));
        }
        let (means, any_fast) = (self.mean_fills(), self.0.values().any(|it| it.disk.fast));
        // What one disk could not give another, it can't later either.
        let mut untried = BTreeMap::new();
        let mut known =
            BTreeMap::<(CodeId, usize, Vec<DiskId>, DiskId, DiskId), Option<usize>>::new();
        let mut moves = Vec::new();
        let emptiest = |utilisation: &Self, takers: &BTreeSet<DiskId>| {
            takers
                .iter()
                .copied()
                .min_by(|a, b| utilisation.0[a].fill(0.0).total_cmp(&utilisation.0[b].fill(0.0)))
        };
        while let Some(to) = emptiest(&self, &takers) {
            let taker = &self.0[&to];
            // What lies on the wrong kind of disk is moved first, however full either is.
            let is_host = |giver: &DiskUse| giver.disk.fast != taker.disk.fast;
            let mut givers: Vec<&DiskUse> = held.keys().map(|disk| &self.0[disk]).collect();
            givers.sort_by(|a, b| {
                is_host(b).cmp(&is_host(a)).then(b.fill(0.0).total_cmp(&a.fill(0.0)))
            });
            let found = givers.into_iter().find_map(|giver| {
                let from = giver.disk.id;
                untried.entry((from, to)).or_insert_with(|| held[&from].iter()).find_map(
                    |&number| {
                        let (stored, placement) = &extents[number];
                        let (extent, bytes) = (&stored.extent, stored.fragment_bytes());
                        let midway = taker.fill(bytes as f64 / 2.0);
                        let evens_out = midway < giver.fill(bytes as f64 / -2.0)
                            && midway <= means[usize::from(taker.disk.fast)];
                        let suits = taker.disk.fast == (any_fast && extent.level() == Level::Hot);
                        if !(suits && (evens_out || is_host(giver)) && self.has_room(to, bytes)) {
                            return None;
                        }
                        let search = || {
                            extent.positions().find(|&at| {
                                placement[at] == from && self.allows(extent, placement, at, to)
                            })
                        };
                        // Only doubling up is costly to check, and such extents have few patterns.
                        let key =
                            || (extent.row.code, extent.row.tolerance, placement.clone(), from, to);
                        let is_wide = extent.row.files.len() < placement.len();
                        let position = if is_wide {
                            *known.entry(key()).or_insert_with(search)
                        } else {
                            search()
                        };
                        Some((
                            number,
                            FragmentMove {
                                extent: extent.id,
                                position: position?,
                                from,
                                to,
                                bytes,
                            },
                        ))
                    },
                )
            });
            let Some((number, next)) = found else {
                takers.remove(&to);
                continue;
            };
            extents[number].1[next.position] = to;
            self.0
                .entry(next.from)
                .and_modify(|it| it.used_bytes = it.used_bytes.saturating_sub(next.bytes));
            self.0.entry(to).and_modify(|it| {
                it.used_bytes += next.bytes;
                it.disk.free_bytes -= next.bytes;
            });
            moves.push(next);
        }
        moves
    }
}
