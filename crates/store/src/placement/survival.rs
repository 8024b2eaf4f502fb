//! How many lost disks a placement survives.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use stripewise_codes::Code;

/// The most sets of disks that one question may try. Past it the answer is the cautious one.
pub(crate) const MAX_SETS: u64 = 20_000;

/// The positions of an extent, by the disk that they share.
pub(crate) struct Spread<'a> {
    code: &'a Code,
    groups: Vec<Vec<usize>>,
    /// Positions that are lost already.
    lost: Vec<usize>,
}

/// The number of ways to choose `k` of `n`, or `u64::MAX` if that is more.
pub(crate) fn choose(n: usize, k: usize) -> u64 {
    let step = |ways: u64, i: usize| Some(ways.checked_mul((n - i) as u64)? / (i as u64 + 1));
    if k > n { 0 } else { (0..k.min(n - k)).try_fold(1, step).unwrap_or(u64::MAX) }
}

impl<'a> Spread<'a> {
    /// `disks` gives each position's disk, or `None` if it is lost.
    pub(crate) fn new<D: Ord>(code: &'a Code, disks: impl IntoIterator<Item = Option<D>>) -> Self {
        let (mut groups, mut lost) = (BTreeMap::<D, Vec<usize>>::new(), Vec::new());
        for (position, disk) in disks.into_iter().enumerate() {
            match disk {
                Some(disk) => groups.entry(disk).or_default().push(position),
                None => lost.push(position),
            }
        }
        let mut groups: Vec<_> = groups.into_values().collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
        Self { code, groups, lost }
    }

    /// The most fragments that are gone once `disks` more are lost.
    fn worst_loss(&self, disks: usize) -> usize {
        self.lost.len() + self.groups.iter().take(disks).map(Vec::len).sum::<usize>()
    }

    /// Whether any `disks` more can be lost. False if that can't be shown with bounded work.
    pub(crate) fn survives(&self, disks: usize) -> bool {
        let worst = self.worst_loss(disks);
        if worst <= self.code.guaranteed_tolerance() {
            return true;
        }
        worst <= self.code.n() - self.code.k()
            && choose(self.groups.len(), disks) <= MAX_SETS
            && self.fatal_sets(disks, |_| ControlFlow::Break(())).is_continue()
    }

    /// How many more disks can be lost, up to `most`, or `None` if data is undecodable now.
    pub(crate) fn margin(&self, most: usize) -> Option<usize> {
        (0..=most).take_while(|&disks| self.survives(disks)).last()
    }

    /// Calls `found` with the positions lost, for each set of `disks` disks that is fatal.
    pub(crate) fn fatal_sets(
        &self,
        disks: usize,
        mut found: impl FnMut(&[usize]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.extend(&mut self.lost.clone(), 0, disks, &mut found)
    }

    fn extend(
        &self,
        lost: &mut Vec<usize>,
        first: usize,
        disks: usize,
        found: &mut impl FnMut(&[usize]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if disks == 0 {
            return if self.code.survives(lost) { ControlFlow::Continue(()) } else { found(lost) };
        }
        for next in first..(self.groups.len() + 1).saturating_sub(disks) {
            let before = lost.len();
            lost.extend(&self.groups[next]);
            self.extend(lost, next + 1, disks - 1, found)?;
            lost.truncate(before);
        }
        ControlFlow::Continue(())
    }
}
