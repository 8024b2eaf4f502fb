//! How long the sampled ways to a loss stay open, beside the stays of a chain that knows no order.
//!
//! After a first death, some further ones come during its wait, and the rest while the extents that
//! they threaten are queued. A term of the sums below is the volume of the times at which they can.

use crate::Stages;
use crate::inputs::{SHORTEST_HOURS, hours};
use crate::queue::{Path, Window, Work};

/// Standard errors that are added to a sampled mean.
const SIGMAS: f64 = 2.0;
/// Points at which a mean over the progress of a rebuild is summed.
const POINTS: u32 = 64;

pub(super) struct Timing<'a> {
    stages: &'a Stages,
    hours_per_byte: f64,
    /// The hours to rebuild one disk.
    pub(super) rebuild: f64,
    /// Times are taken in this unit, so that their products stay in range.
    unit: f64,
}

impl<'a> Timing<'a> {
    pub(super) fn new(stages: &'a Stages, full_bytes: f64, disk_bytes: Option<f64>) -> Self {
        let hours_per_byte = hours(stages.rebuild) / full_bytes;
        let rebuild = disk_bytes.unwrap_or(full_bytes) * hours_per_byte;
        let unit = (hours(stages.delay()) + rebuild).max(SHORTEST_HOURS);
        Self { stages, hours_per_byte, rebuild, unit }
    }

    /// The share of a stay in the window's state for which one more death is fatal.
    pub(super) fn exposed(&self, window: &Window) -> f64 {
        let (failed, skips_grace) = (window.failed, self.stages.wait().is_zero());
        let along = |path: &Path| {
            let term = |waiting| {
                self.term(failed, waiting, |stage| {
                    // An extent with no margin is rebuilt whole, whichever disks are still waiting.
                    let is_urgent = skips_grace && stage == failed;
                    self.stay(window, path, waiting, stage, is_urgent)
                })
            };
            (0..=failed - usize::from(skips_grace)).map(term).sum()
        };
        self.ratio(window, failed, along).unwrap_or(1.0)
    }

    /// The chance that the rebuild meets an unreadable bit, on entering the window's state. `chance`
    /// gives it for the share of the vital bytes that has not been mended by then.
    pub(super) fn spoiled(&self, window: &Window, chance: impl Fn(f64) -> f64) -> f64 {
        let later = window.failed - 1;
        let last_share: f64 = window.paths.iter().map(|path| path.weight * path.last_share).sum();
        // What is left at the last of several deaths is the least of as many uniform draws.
        let mean_chance = |waiting: usize| {
            let at = |point: u32| {
                let rank = (f64::from(point) + 0.5) / f64::from(POINTS);
                let done = rank.powf(((later - waiting) as f64).recip());
                chance(1.0 - (1.0 - last_share) * done)
            };
            (0..POINTS).map(at).sum::<f64>() / f64::from(POINTS)
        };
        let chances: Vec<f64> = (0..=later).map(mean_chance).collect();
        let along = |path: &Path| {
            let term = |(waiting, chance): (usize, &f64)| {
                chance
                    * self.term(later, waiting, |stage| {
                        self.stay(window, path, waiting, stage, false)
                    })
            };
            chances.iter().enumerate().map(term).sum()
        };
        self.ratio(window, later, along).unwrap_or(chance(1.0))
    }

    /// For `later` deaths after the first, of which `waiting` come during its wait.
    fn term(&self, later: usize, waiting: usize, stay: impl Fn(usize) -> f64) -> f64 {
        let delay = hours(self.stages.delay()) / self.unit;
        let waits: f64 = (1..=waiting).map(|turn| delay / turn as f64).product();
        (waiting + 1..=later).fold(waits, |term, stage| term * stay(stage) / self.unit)
    }

    /// The hours of work ahead with `stage` disks down, over the number of deaths since the wait.
    fn stay(
        &self,
        window: &Window,
        path: &Path,
        waiting: usize,
        stage: usize,
        is_urgent: bool,
    ) -> f64 {
        let (now, past_wait) = (path.stages[stage - 1], (stage - waiting) as f64);
        let joined = if is_urgent { stage } else { stage - waiting };
        let written = self.with_room(window, joined) * joined as f64 / stage as f64;
        let overlap = self.stages.write_overlap;
        let overlap = if overlap.is_nan() { 0.0 } else { overlap.clamp(0.0, 1.0) };
        let cost =
            |work: Work| (1.0 - overlap) * written * work.bytes + overlap * work.longest_bytes;
        let mut bytes = cost(now.ahead) / past_wait;
        if stage == path.stages.len() && past_wait > 1.0 {
            // The queue has shrunk since the earlier deaths, but the doomed extent's own rebuild has
            // not. The extent in hand, if it is as risky, is counted in the pause.
            let (first, before) = (path.stages[0], path.stages[stage - 2]);
            let was_queued = 1.0 - first.own.bytes / first.ahead.bytes.max(1.0);
            let in_hand = (now.ahead.longest_bytes / before.ahead.longest_bytes.max(1.0)).min(1.0);
            bytes += cost(now.own) * (1.0 - (1.0 + in_hand) / past_wait) * was_queued;
        }
        // After each death a rebuild may hang on the dead disk, and the extent in hand is finished.
        let pause = match (stage, is_urgent) {
            (1, false) => 0.0,
            (1, true) => hours(self.stages.detection),
            _ => {
                let in_hand = path.stages[stage - 2].pause_bytes;
                let in_hand = (1.0 - overlap) * in_hand + overlap * path.stages[0].pause_bytes;
                hours(self.stages.detection) + in_hand * self.hours_per_byte
            }
        };
        bytes * self.hours_per_byte + pause
    }

    /// The share of an extent's `lost` fragments that have a disk to go to when its turn comes. The
    /// others wait for a replacement, and don't hold up the queue.
    fn with_room(&self, window: &Window, lost: usize) -> f64 {
        let free = self.stages.disks.map_or(lost, |disks| disks.saturating_sub(window.width));
        if self.stages.spare_disks == 0 || !(1..lost).contains(&free) {
            return 1.0;
        }
        // Later turns weigh more, since a further death is likelier to have come before them.
        let early = hours(self.stages.replacement.saturating_sub(self.stages.delay()));
        let early = (early / self.rebuild.max(SHORTEST_HOURS)).min(1.0).powi(lost as i32);
        1.0 - early * (lost - free) as f64 / lost as f64
    }

    /// An upper limit of the paths' mean, over the same sum with no extent going first.
    fn ratio(&self, window: &Window, later: usize, along: impl Fn(&Path) -> f64) -> Option<f64> {
        let sums: Vec<f64> = window.paths.iter().map(along).collect();
        let weighted = || window.paths.iter().map(|path| path.weight).zip(&sums);
        let mean: f64 = weighted().map(|(weight, sum)| weight * sum).sum();
        let variance: f64 = weighted().map(|(weight, sum)| (weight * (sum - mean)).powi(2)).sum();
        let unordered: f64 =
            (0..=later).map(|waiting| self.term(later, waiting, |_| self.rebuild)).sum();
        Some((mean + SIGMAS * variance.sqrt()) / unordered).filter(|ratio| ratio.is_normal())
    }
}
