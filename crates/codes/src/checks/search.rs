//! Listing the stopping sets of one size, without trying every loss of that size.
//!
//! A stopping set gives peeling nothing to start on: each group that it touches has lost more than its
//! redundancy. While some group has not, the next member must come from that group, so the search
//! branches over a handful of positions where plain enumeration would branch over all `n`.
//!
//! Work is counted in steps of some ten nanoseconds, and a search that runs out gives `None`.

use std::cmp::Reverse;

use super::Checks;

/// The fatal losses of one size that smaller ones do not explain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Census {
    /// The losses that are fatal while every part of them is survived.
    pub minimal: u64,
    /// The same, corrected by inclusion and exclusion for the losses that join several minimal ones.
    /// Exactly `sum of net(s) * binomial(n - s, t - s)` losses of `t` fragments are fatal, over the
    /// sizes `s` up to `t`.
    pub net: i64,
}

/// The outcome of looking for the smallest sets of some kind.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Smallest {
    /// No smaller set is of that kind.
    pub(crate) size: usize,
    /// How many of this size were met.
    found: u64,
    /// Whether every set of this size was tried.
    complete: bool,
}

impl Smallest {
    pub(crate) fn exact_size(self) -> Option<usize> {
        (self.found > 0).then_some(self.size)
    }

    pub(crate) fn count(self) -> Option<u64> {
        self.complete.then_some(self.found)
    }

    /// Greater when the sets are larger, and then when they are fewer.
    pub(crate) fn merit(self) -> impl Ord + use<> {
        (self.size, self.found == 0, self.complete, Reverse(self.found))
    }
}

impl Checks {
    /// The smallest stopping sets that `match`, given that none is smaller than `least`.
    pub(crate) fn smallest(
        &self,
        least: usize,
        mut steps: u64,
        matches: impl Fn(&[usize]) -> bool,
    ) -> Smallest {
        let mut size = least;
        loop {
            let mut found = 0;
            let searched = self.each_stopping_set(size, &mut steps, |set, steps| {
                found += u64::from(matches(set));
                charge_for_decoding(set, steps)
            });
            if found > 0 || searched.is_none() || size >= self.groups_of.len() {
                return Smallest { size, found, complete: searched.is_some() };
            }
            size += 1;
        }
    }

    /// A member that peels makes no difference to whether a loss is fatal, so only stopping sets count.
    pub(crate) fn census(
        &self,
        size: usize,
        steps: &mut u64,
        survives: impl Fn(&[usize]) -> bool,
    ) -> Option<Census> {
        let mut census = Census::default();
        self.each_stopping_set(size, steps, |set, steps| {
            let mut by_parity = [0; 2];
            count_fatal_parts(set, 0, &survives, &mut by_parity, steps)?;
            let (even, odd) = (by_parity[size % 2], by_parity[1 - size % 2]);
            census.minimal += u64::from(even + odd == 1);
            census.net += even - odd;
            Some(())
        })?;
        Some(census)
    }

    fn each_stopping_set(
        &self,
        size: usize,
        steps: &mut u64,
        visit: impl FnMut(&[usize], &mut u64) -> Option<()>,
    ) -> Option<()> {
        let positions = self.groups_of.len();
        let mut search = Search {
            checks: self,
            size,
            steps,
            visit,
            all: &(0..positions).collect::<Vec<_>>(),
            most_groups: self.groups_of.iter().map(Vec::len).max().unwrap_or(0),
            lost: Vec::new(),
            lost_in: vec![0; self.groups.len()],
            redundancy: self.groups.iter().map(|group| group.redundancy).collect(),
            tried: Vec::new(),
            is_tried: vec![false; positions],
        };
        search.extend(0)
    }
}

fn charge_for_decoding(set: &[usize], steps: &mut u64) -> Option<()> {
    *steps = steps.checked_sub(2 * set.len().pow(2) as u64)?;
    Some(())
}

/// Tallies by the parity of their size the fatal subsets of `set` that keep its first `kept` members.
fn count_fatal_parts(
    set: &[usize],
    kept: usize,
    survives: &impl Fn(&[usize]) -> bool,
    by_parity: &mut [i64; 2],
    steps: &mut u64,
) -> Option<()> {
    charge_for_decoding(set, steps)?;
    if survives(set) {
        return Some(());
    }
    by_parity[set.len() % 2] += 1;
    (kept..set.len()).try_for_each(|spared| {
        let part = [&set[..spared], &set[spared + 1..]].concat();
        count_fatal_parts(&part, spared, survives, by_parity, steps)
    })
}

struct Search<'a, V> {
    checks: &'a Checks,
    size: usize,
    steps: &'a mut u64,
    visit: V,
    all: &'a [usize],
    /// The most groups that one position belongs to.
    most_groups: usize,
    lost: Vec<usize>,
    lost_in: Vec<usize>,
    redundancy: Vec<usize>,
    /// The positions in `lost`, and those whose every completion an earlier branch has visited.
    tried: Vec<usize>,
    is_tried: Vec<bool>,
}

impl<'a, V: FnMut(&[usize], &mut u64) -> Option<()>> Search<'a, V> {
    /// `open` is the number of groups that could repair part of the loss so far.
    fn extend(&mut self, open: usize) -> Option<()> {
        let Some(left_after) = (self.size - self.lost.len()).checked_sub(1) else {
            return (self.visit)(&self.lost, self.steps);
        };
        let candidates = self.open_group().unwrap_or(self.all);
        *self.steps = self.steps.checked_sub(1 + candidates.len() as u64 / 8)?;
        let mark = self.tried.len();
        for &position in candidates {
            if self.is_tried[position] {
                continue;
            }
            self.is_tried[position] = true;
            self.tried.push(position);
            let groups = &self.checks.groups_of[position];
            *self.steps = self.steps.checked_sub(1 + groups.len() as u64 / 4)?;
            let open = groups.iter().fold(open, |open, &group| {
                let lost = self.lost_in[group];
                open + usize::from(lost == 0) - usize::from(lost == self.redundancy[group])
            });
            // Otherwise too few members remain to close every open group.
            if open <= left_after * self.most_groups {
                self.lost.push(position);
                groups.iter().for_each(|&group| self.lost_in[group] += 1);
                self.extend(open)?;
                groups.iter().for_each(|&group| self.lost_in[group] -= 1);
                self.lost.pop();
            }
        }
        self.tried.drain(mark..).for_each(|position| self.is_tried[position] = false);
        Some(())
    }

    fn open_group(&self) -> Option<&'a [usize]> {
        let checks = self.checks;
        let mut touched = self.lost.iter().rev().flat_map(|&position| &checks.groups_of[position]);
        let group = touched.find(|&&group| self.lost_in[group] <= self.redundancy[group])?;
        Some(&checks.groups[*group].members)
    }
}
