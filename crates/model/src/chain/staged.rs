//! The chain of a store whose repairs are a wait and then a share of one rebuilder.
//!
//! Dead disks wait side by side, for a fixed time `D`, and then share a rebuilder that needs `R` for
//! each. That is a queueing network of product form, so whatever the distributions of the two times,
//! `j` disks are down for a share of the time that is proportional to
//!
//! ```text
//! Z(j) = sum over a of  D^a / a!  *  R^(j - a)
//! ```
//!
//! and a chain that stays `Z(j) / Z(j - 1)` in state `j` has the same shares. With no wait it is the
//! one-at-a-time chain. The store also rebuilds the riskiest extents first, so most fatal sets are
//! mended long before their disks are. The same sum over the sampled [`Windows`] says how much
//! sooner, and the chance that a failure is fatal is thinned by that ratio.

use std::time::Duration;

use super::Level;
use crate::Stages;
use crate::inputs::{SHORTEST_HOURS, hours};
use crate::queue::{Window, Windows};

/// A thinned chain is followed for this many states, and the next failure then counts as fatal.
const MOST_STATES: usize = 64;
/// Standard errors that are added to a sampled mean.
const SIGMAS: f64 = 2.0;

pub(super) fn apply(levels: &mut [Level], windows: &Windows, stages: &Stages, full_bytes: u64) {
    let full_bytes = (full_bytes as f64).max(1.0);
    let hours_per_byte = hours(stages.rebuild) / full_bytes;
    let rebuild = windows.disk_bytes.map_or(hours(stages.rebuild), |bytes| bytes * hours_per_byte);
    set_stays(levels, hours(stages.delay()), rebuild);
    let stalled = stages.stalls_at.filter(|_| stages.spare_disks > 0).unwrap_or(usize::MAX);
    for level in levels.iter_mut().skip(stalled) {
        level.repairs_per_hour =
            (level.repairs_per_hour.recip() + hours(stages.replacement)).recip();
    }

    let states = levels.len().min(MOST_STATES);
    let (mut in_time, mut in_bytes) = (vec![1.0; states], vec![1.0; states]);
    let usable = |window: &&Window| {
        (1..states).contains(&window.failed)
            && (window.failed < stalled || stages.replacement.is_zero())
    };
    for window in windows.by_size.iter().filter(usable) {
        let ratio = window_ratio(window, stages, hours_per_byte, rebuild);
        // A window can also be longer than a stay, as when urgent rebuilds join several disks' work.
        levels[window.failed].repairs_per_hour /= ratio.max(1.0);
        in_time[window.failed] = ratio.min(1.0);
        let vital_disks = levels[window.failed].vital_disks;
        in_bytes[window.failed] = (window.vital_bytes / full_bytes / vital_disks.max(1.0)).min(1.0);
    }
    if in_time.iter().chain(&in_bytes).all(|&ratio| ratio == 1.0) {
        return;
    }
    let hazards: Vec<f64> = levels[..states].iter().map(|level| level.hazard).collect();
    let [in_time, in_bytes] =
        [in_time, in_bytes].map(|ratios| thin(&hazards, &ratios, windows.largest_minimal));
    for (failed, level) in levels[..states].iter_mut().enumerate() {
        if level.hazard > 0.0 {
            level.vital_disks *= in_bytes[failed] / level.hazard;
        }
        level.hazard = if failed + 1 == states { 1.0 } else { in_time[failed] };
        level.passes = 1.0 - level.hazard;
    }
}

/// The chain of another way to lose data: so many disks await replacement that the spare room is
/// used up, and the next ones can't be rebuilt.
pub(super) fn without_spares(levels: &[Level], stages: &Stages) -> Option<Vec<Level>> {
    if stages.spare_disks == 0 || stages.replacement == Duration::ZERO {
        return None;
    }
    let harmless = |spares: usize| Level {
        pace: levels[0].pace + spares as f64,
        hazard: 0.0,
        passes: 1.0,
        vital_disks: 0.0,
        ..levels[0]
    };
    let spares = (1..=stages.spare_disks.min(MOST_STATES)).rev().map(harmless);
    let mut levels: Vec<Level> = spares.chain(levels.iter().copied()).collect();
    set_stays(&mut levels, hours(stages.replacement), 0.0);
    Some(levels)
}

fn set_stays(levels: &mut [Level], delay: f64, rebuild: f64) {
    // The share of `Z` in which every dead disk is still waiting.
    let mut all_waiting = 1.0;
    for (failed, level) in levels.iter_mut().enumerate().skip(1) {
        let waiting = all_waiting * delay / failed as f64;
        let stay = (rebuild + waiting).max(SHORTEST_HOURS);
        (level.repairs_per_hour, all_waiting) = (stay.recip(), waiting / stay);
    }
}

/// `Z` along the sampled ways to a loss, over `Z` with no extent going first.
fn window_ratio(window: &Window, stages: &Stages, hours_per_byte: f64, rebuild: f64) -> f64 {
    let (failed, delay) = (window.failed, hours(stages.delay()));
    // In this unit the products stay in range.
    let unit = (delay + rebuild).max(SHORTEST_HOURS);
    let sum = |most_waiting: usize, stay: &dyn Fn(usize, usize) -> f64| {
        let term = |waiting: usize| {
            let waits: f64 = (1..=waiting).map(|turn| delay / unit / turn as f64).product();
            (waiting + 1..=failed).fold(waits, |term, stage| term * stay(waiting, stage) / unit)
        };
        (0..=most_waiting).map(term).sum::<f64>()
    };
    let skips_grace = stages.wait().is_zero();
    // After each death a rebuild may hang on the dead disk, and the extent in hand is finished.
    let pause = hours(stages.detection) + window.pause_bytes * hours_per_byte;
    let along = |ahead_bytes: &[f64]| {
        sum(failed - usize::from(skips_grace), &|waiting, stage| {
            let work = ahead_bytes[stage - 1] * hours_per_byte;
            match (skips_grace && stage == failed, stage) {
                (true, 1) => work + hours(stages.detection),
                // The disks that were still waiting now join the rebuild.
                (true, _) => work * failed as f64 / (failed - waiting) as f64 + pause,
                (false, 1) => work,
                (false, _) => work + pause,
            }
        })
    };
    let sums: Vec<f64> = window.paths.iter().map(|path| along(&path.ahead_bytes)).collect();
    let weighted = || window.paths.iter().map(|path| path.weight).zip(&sums);
    let mean: f64 = weighted().map(|(weight, sum)| weight * sum).sum();
    let variance: f64 = weighted().map(|(weight, sum)| (weight * (sum - mean)).powi(2)).sum();
    let ratio = (mean + SIGMAS * variance.sqrt()) / sum(failed, &|_, _| rebuild);
    if ratio.is_normal() { ratio } else { 1.0 }
}

/// Scales the part of each hazard that comes from minimal fatal sets of `i + 1` disks by `ratios[i]`.
/// With `j` disks down, `C(j, i)` such sets are one failure away.
fn thin(hazards: &[f64], ratios: &[f64], largest_minimal: usize) -> Vec<f64> {
    let mut minimal: Vec<f64> = Vec::new();
    let thinned = |(failed, &hazard): (usize, &f64)| {
        let (mut explained, mut kept, mut ways) = (0.0, 0.0, 1.0);
        for (size, share) in minimal.iter().enumerate() {
            explained += share * ways;
            kept += share * ways * ratios[size];
            ways *= (failed - size) as f64 / (size + 1) as f64;
        }
        // Where smaller fatal sets are common, the hazard hides the minimal sets of this size.
        minimal.push(if failed < largest_minimal { hazard } else { (hazard - explained).max(0.0) });
        hazard.min(kept + minimal[failed] * ratios[failed])
    };
    hazards.iter().enumerate().map(thinned).collect()
}
