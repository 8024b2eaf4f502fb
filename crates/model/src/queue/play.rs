//! Plays out one fatal set of disks against the repair queue.

use super::board::Board;
use super::{Path, Stage, Work};
use crate::shares::Budget;

/// About this many extents are put to the decoder in one play, and stand for the others.
const MAX_JUDGED: usize = 32;

pub(super) struct Game<'a> {
    board: &'a Board<'a>,
    /// For each placement, whether its loss counts.
    counts: Vec<bool>,
    in_order: bool,
    at_once: usize,
    /// For each placement, its fragments on the disks that have failed; and those that have any.
    lost: Vec<Lost>,
    hit: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
struct Lost {
    fragments: u32,
    most_on_one_disk: u32,
}

impl<'a> Game<'a> {
    pub(super) fn new(
        board: &'a Board<'a>,
        members: &[usize],
        in_order: bool,
        at_once: usize,
    ) -> Self {
        let mut counts = vec![false; board.placements.len()];
        members.iter().for_each(|&member| counts[member] = true);
        Self {
            board,
            lost: vec![Lost::default(); counts.len()],
            counts,
            in_order,
            at_once,
            hit: Vec::new(),
        }
    }

    fn fail(&mut self, disk: u32, budget: &mut Budget) {
        for &(member, fragments) in &self.board.held[disk as usize] {
            let lost = &mut self.lost[member as usize];
            if lost.fragments == 0 {
                self.hit.push(member as usize);
            }
            lost.fragments += fragments;
            lost.most_on_one_disk = lost.most_on_one_disk.max(fragments);
        }
        budget.spend(self.hit.len());
    }

    fn mend(&mut self) {
        self.hit.drain(..).for_each(|member| self.lost[member] = Lost::default());
    }

    fn bytes(&self, member: usize, fragments: u32) -> f64 {
        f64::from(fragments) * self.board.placements[member].size.fragment_bytes as f64
    }

    fn bytes_to_rebuild(&self, member: usize) -> f64 {
        self.bytes(member, self.lost[member].fragments)
    }

    fn margin(&self, member: usize) -> usize {
        self.board.margin(member, self.lost[member].fragments as usize)
    }

    /// `disks` is a minimal fatal set of some member, drawn from `ways` of them.
    pub(super) fn play(&mut self, disks: &[u32], ways: f64, budget: &mut Budget) -> Path {
        let board = self.board;
        disks.iter().for_each(|&disk| self.fail(disk, budget));
        let is_doomed = |&member: &usize| {
            self.counts[member]
                && board.is_at_risk(member, self.lost[member].fragments as usize)
                && board.is_fatal(member, disks, budget)
        };
        let mut doomed: Vec<usize> = self.hit.iter().copied().filter(is_doomed).collect();
        doomed.sort_unstable();
        let all_bytes: f64 = self.queued(&doomed).map(|member| self.bytes_to_rebuild(member)).sum();
        self.mend();
        let last = *doomed.last().filter(|_| self.in_order).unwrap_or(&usize::MAX);
        let live_bytes = |&member: &usize| board.placements[member].size.live_bytes as f64;
        let mut path = Path {
            weight: ways / doomed.len() as f64,
            stages: Vec::new(),
            last_share: 0.0,
            disk_bytes: all_bytes / disks.len() as f64,
            vital_bytes: 0.0,
            lost_bytes: doomed.iter().map(live_bytes).sum(),
        };
        for &(member, fragments) in &board.held[disks[disks.len() - 1] as usize] {
            if doomed.binary_search(&(member as usize)).is_ok() {
                let bytes = self.bytes(member as usize, fragments);
                path.vital_bytes += bytes;
                path.last_share += if member as usize == last { bytes } else { 0.0 };
            }
        }
        path.last_share /= path.vital_bytes.max(1.0);

        for failed in 1..disks.len() {
            self.fail(disks[failed - 1], budget);
            let margin = disks.len() - 1 - failed;
            let (mut stage, mut sum, mut squares) = (Stage::default(), 0.0, 0.0);
            let mut risky = self.as_risky(margin, &disks[..failed], &doomed, budget);
            risky.sort_by_key(|&(member, _)| (self.margin(member), member));
            // The last doomed extent ends with the others of its batch, even those that come after it.
            let (mut begun, batch) = (0.0_f64, self.at_once as f64);
            for (member, times) in risky {
                let bytes = self.bytes_to_rebuild(member);
                let longest_bytes = self.bytes(member, self.lost[member].most_on_one_disk);
                (sum, squares) = (sum + times * bytes, squares + times * bytes * bytes);
                let is_riskier = self.margin(member) < margin;
                let ahead = if is_riskier || member <= last {
                    times
                } else {
                    times.min((begun / batch).ceil() * batch - begun)
                };
                begun += if is_riskier { 0.0 } else { ahead };
                stage.ahead.bytes += ahead * bytes;
                stage.ahead.longest_bytes += ahead * longest_bytes;
                if member == last {
                    stage.own = Work { bytes, longest_bytes };
                }
            }
            // A sample's placements are far larger than the extents that they stand for.
            if sum > 0.0 && self.in_order {
                let (mean, count) = (squares / sum, sum * sum / squares);
                // A batch in hand that holds the doomed extent is no pause: it is the work ahead.
                let batch = batch.min(count);
                stage.pause_bytes = batch * mean / 2.0 * (1.0 - (batch - 1.0) / count);
            }
            path.stages.push(stage);
        }
        self.mend();
        path
    }

    /// The damaged placements that are doomed, or can hold up one that is.
    fn queued(&self, doomed: &[usize]) -> impl Iterator<Item = usize> {
        self.hit.iter().copied().filter(move |member| {
            self.board.placements[*member].is_queued || doomed.binary_search(member).is_ok()
        })
    }

    /// The damaged placements with at most this margin, each with the number that it stands for.
    fn as_risky(
        &self,
        margin: usize,
        failed: &[u32],
        doomed: &[usize],
        budget: &mut Budget,
    ) -> Vec<(usize, f64)> {
        let (sure, doubtful): (Vec<usize>, Vec<usize>) = self
            .queued(doomed)
            .filter(|&member| self.margin(member) <= margin)
            .partition(|member| {
                margin > 0 || self.board.is_mds(*member) || doomed.binary_search(member).is_ok()
            });
        let judged = doubtful.iter().step_by(doubtful.len().div_ceil(MAX_JUDGED).max(1));
        let times = doubtful.len() as f64 / judged.len() as f64;
        let critical = judged.filter(|&&member| self.board.is_critical(member, failed, budget));
        let sure = sure.into_iter().map(|member| (member, 1.0));
        sure.chain(critical.map(|&member| (member, times))).collect()
    }
}
