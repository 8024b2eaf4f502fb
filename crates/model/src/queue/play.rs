//! Plays out one fatal set of disks against the repair queue.

use super::Path;
use super::board::Board;
use crate::Placement;
use crate::shares::Budget;

pub(super) struct Game<'a> {
    board: &'a Board<'a>,
    /// For each placement, whether its loss counts.
    counts: Vec<bool>,
    in_order: bool,
    /// For each placement, its fragments on the disks that have failed; and those that have any.
    lost: Vec<u32>,
    hit: Vec<usize>,
}

impl<'a> Game<'a> {
    pub(super) fn new(board: &'a Board<'a>, members: &[usize], in_order: bool) -> Self {
        let mut counts = vec![false; board.placements.len()];
        members.iter().for_each(|&member| counts[member] = true);
        Self { board, lost: vec![0; counts.len()], counts, in_order, hit: Vec::new() }
    }

    fn fail(&mut self, disk: u32, budget: &mut Budget) {
        for &(member, fragments) in &self.board.held[disk as usize] {
            let lost = &mut self.lost[member as usize];
            if *lost == 0 {
                self.hit.push(member as usize);
            }
            *lost += fragments;
        }
        budget.spend(self.hit.len());
    }

    fn mend(&mut self) {
        self.hit.drain(..).for_each(|member| self.lost[member] = 0);
    }

    fn bytes_to_rebuild(&self, member: usize) -> f64 {
        f64::from(self.lost[member]) * self.board.placements[member].size.fragment_bytes as f64
    }

    /// `disks` is a minimal fatal set of some member, drawn from `ways` of them.
    pub(super) fn play(&mut self, disks: &[u32], ways: f64, budget: &mut Budget) -> Path {
        let board = self.board;
        disks.iter().for_each(|&disk| self.fail(disk, budget));
        let all_bytes: f64 = self.hit.iter().map(|&member| self.bytes_to_rebuild(member)).sum();
        let is_doomed = |&member: &usize| {
            self.counts[member]
                && board.is_at_risk(member, self.lost[member] as usize)
                && board.is_fatal(member, disks, budget)
        };
        let doomed: Vec<usize> = self.hit.iter().copied().filter(is_doomed).collect();
        self.mend();
        let last = *doomed.iter().max().filter(|_| self.in_order).unwrap_or(&usize::MAX);
        let live_bytes = |&member: &usize| board.placements[member].size.live_bytes as f64;
        let mut path = Path {
            weight: ways / doomed.len() as f64,
            ahead_bytes: Vec::new(),
            disk_bytes: all_bytes / disks.len() as f64,
            vital_bytes: 0.0,
            pause_bytes: 0.0,
            lost_bytes: doomed.iter().map(live_bytes).sum(),
        };

        for failed in 1..disks.len() {
            self.fail(disks[failed - 1], budget);
            let (margin, mut ahead) = (disks.len() - 1 - failed, 0.0);
            let (mut sum, mut squares) = (0.0, 0.0);
            for &member in &self.hit {
                let own = board.margin(member, self.lost[member] as usize);
                if own > margin
                    || margin == 0 && !board.is_critical(member, &disks[..failed], budget)
                {
                    continue;
                }
                let bytes = self.bytes_to_rebuild(member);
                (sum, squares) = (sum + bytes, squares + bytes * bytes);
                if margin == 0 {
                    let Placement { fragments, size, .. } = &board.placements[member];
                    path.vital_bytes += fragments.len() as f64 * size.fragment_bytes as f64 - bytes;
                }
                if own < margin || member <= last {
                    ahead += bytes;
                }
            }
            path.ahead_bytes.push(ahead / failed as f64);
            // A sample's placements are far larger than the extents that they stand for.
            if failed == 1 && sum > 0.0 && self.in_order {
                path.pause_bytes = squares / sum / 2.0;
            }
        }
        self.mend();
        path
    }
}
