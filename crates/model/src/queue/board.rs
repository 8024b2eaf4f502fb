//! A pool's placements on one basis, indexed both by placement and by disk.

use std::ops::Range;

use fastrand::Rng;

use crate::placement::{Disk, Numbering};
use crate::shares::Budget;
use crate::{Basis, Placement};

const MISSING: u32 = u32::MAX;

pub(super) struct Board<'a> {
    pub(super) placements: &'a [Placement],
    pub(super) names: Vec<Disk>,
    /// For each disk, the placements on it and how many fragments of each.
    pub(super) held: Vec<Vec<(u32, u32)>>,
    entries: Vec<Entry>,
    /// Each placement's disk at each position, and its distinct disks.
    homes: Vec<u32>,
    disks: Vec<u32>,
}

struct Entry {
    homes: Range<usize>,
    disks: Range<usize>,
    /// Further lost fragments that are always survived, and that can ever be.
    slack: usize,
    most_slack: usize,
    /// The most and the fewest fragments on one disk.
    heaviest: usize,
    lightest: usize,
}

impl<'a> Board<'a> {
    pub(super) fn new(placements: &'a [Placement], basis: Basis) -> Self {
        let (mut numbers, mut held) = (Numbering::default(), Vec::<Vec<(u32, u32)>>::new());
        let (mut entries, mut homes, mut disks) = (Vec::new(), Vec::new(), Vec::new());
        for (member, placement) in (0..).zip(placements) {
            let (first_home, first_disk, mut missing) = (homes.len(), disks.len(), 0);
            for disk in placement.disks(basis) {
                let disk = disk.map_or(MISSING, |disk| numbers.number(disk));
                homes.push(disk);
                if disk == MISSING {
                    missing += 1;
                    continue;
                }
                held.resize_with(numbers.disks.len(), Vec::new);
                match held[disk as usize].last_mut() {
                    Some((last, fragments)) if *last == member => *fragments += 1,
                    _ => {
                        held[disk as usize].push((member, 1));
                        disks.push(disk);
                    }
                }
            }
            let loads = disks[first_disk..].iter().filter_map(|&disk| held[disk as usize].last());
            let loads = loads.map(|&(_, fragments)| fragments as usize);
            let needed = placement.code.as_ref().map_or(1, |code| code.k());
            entries.push(Entry {
                homes: first_home..homes.len(),
                disks: first_disk..disks.len(),
                slack: placement.tolerance().saturating_sub(missing),
                most_slack: placement.fragments.len().saturating_sub(needed + missing),
                heaviest: loads.clone().max().unwrap_or(1),
                lightest: loads.min().unwrap_or(1),
            });
        }
        Self { placements, names: numbers.disks, held, entries, homes, disks }
    }

    pub(super) fn disks_of(&self, member: usize) -> impl Iterator<Item = u32> {
        self.disks[self.entries[member].disks.clone()].iter().copied()
    }

    /// Further disks that are surely survived once `lost` more fragments are gone.
    pub(super) fn margin(&self, member: usize, lost: usize) -> usize {
        let entry = &self.entries[member];
        entry.slack.saturating_sub(lost) / entry.heaviest
    }

    /// Whether `lost` more fragments could be fatal.
    pub(super) fn is_at_risk(&self, member: usize, lost: usize) -> bool {
        lost > self.entries[member].slack
    }

    /// None of its minimal fatal sets has more disks than this.
    pub(super) fn largest_minimal(&self, member: usize) -> usize {
        let entry = &self.entries[member];
        entry.disks.len().min(entry.most_slack / entry.lightest + 1)
    }

    /// Whether it could have a minimal fatal set of `size` disks.
    pub(super) fn may_die_of(&self, member: usize, size: usize) -> bool {
        (self.margin(member, 0) + 1..=self.largest_minimal(member)).contains(&size)
    }

    pub(super) fn is_fatal(&self, member: usize, failed: &[u32], budget: &mut Budget) -> bool {
        let homes = &self.homes[self.entries[member].homes.clone()];
        let is_lost =
            |&position: &usize| homes[position] == MISSING || failed.contains(&homes[position]);
        let lost: Vec<usize> = (0..homes.len()).filter(is_lost).collect();
        budget.spend(2 * homes.len() + 4 * lost.len() + lost.len().pow(3) / 128);
        !self.placements[member].survives(&lost)
    }

    /// Whether only the number of its lost fragments matters.
    pub(super) fn is_mds(&self, member: usize) -> bool {
        self.entries[member].slack == self.entries[member].most_slack
    }

    /// Whether one more disk after `failed` could be fatal. True if the budget does not say.
    pub(super) fn is_critical(&self, member: usize, failed: &[u32], budget: &mut Budget) -> bool {
        let mut with_next = [failed, &[MISSING]].concat();
        self.disks_of(member).filter(|disk| !failed.contains(disk)).any(|disk| {
            with_next[failed.len()] = disk;
            budget.0 == 0 || self.is_fatal(member, &with_next, budget)
        })
    }

    /// `size` of the member's disks in a random order, if they are a minimal fatal set of it.
    pub(super) fn draw(
        &self,
        member: usize,
        size: usize,
        rng: &mut Rng,
        budget: &mut Budget,
    ) -> Option<Vec<u32>> {
        let mut disks: Vec<u32> = self.disks_of(member).collect();
        for index in 0..size {
            let other = rng.u32(index as u32..disks.len() as u32);
            disks.swap(index, other as usize);
        }
        disks.truncate(size);
        (self.is_fatal(member, &disks, budget) && self.is_minimal(member, &disks, budget))
            .then_some(disks)
    }

    /// The number of ordered sets that such a draw is from.
    pub(super) fn ways(&self, member: usize, size: usize) -> f64 {
        let disks = self.entries[member].disks.len();
        (0..size).map(|taken| (disks - taken) as f64).product()
    }

    /// Whether the member survives without any one of these disks' failures.
    fn is_minimal(&self, member: usize, disks: &[u32], budget: &mut Budget) -> bool {
        (0..disks.len()).all(|spared| {
            !self.is_fatal(member, &[&disks[..spared], &disks[spared + 1..]].concat(), budget)
        })
    }

    /// The shortest start of `order` that is fatal, less the disks that make no difference.
    pub(super) fn minimal_fatal(&self, member: usize, order: &[u32]) -> Vec<u32> {
        let is_fatal = |disks: &[u32]| self.is_fatal(member, disks, &mut Budget(0));
        let sizes: Vec<usize> = (0..order.len()).collect();
        let mut disks = order[..sizes.partition_point(|&size| !is_fatal(&order[..size]))].to_vec();
        for index in (0..disks.len()).rev() {
            let disk = disks.remove(index);
            if !is_fatal(&disks) {
                disks.insert(index, disk);
            }
        }
        disks
    }
}
