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

use super::window::Timing;
use super::{Level, Risk};
use crate::inputs::{SHORTEST_HOURS, hours};
use crate::profile::Profile;
use crate::queue::{Window, Windows};
use crate::{Inputs, Stages};

/// A thinned chain is followed for this many states, and the next failure then counts as fatal.
pub(super) const MAX_STATES: usize = 64;

pub(super) fn apply(
    levels: &mut [Level],
    profile: &Profile,
    windows: &Windows,
    stages: &Stages,
    inputs: &Inputs,
) {
    let full_bytes = (inputs.bytes_per_disk as f64).max(1.0);
    let timing = Timing::new(stages, full_bytes, windows.disk_bytes);
    set_stays(levels, hours(stages.delay()), timing.rebuild);
    let stalled = stages.stalls_at.filter(|_| stages.spare_disks > 0).unwrap_or(usize::MAX);
    for level in levels.iter_mut().skip(stalled) {
        level.repairs_per_hour =
            (level.repairs_per_hour.recip() + hours(stages.replacement)).recip();
    }

    let states = levels.len().min(MAX_STATES);
    let usable = |window: &&Window| {
        (1..states).contains(&window.failed)
            && (window.failed < stalled || stages.replacement.is_zero())
    };
    if !windows.by_size.iter().any(|window| usable(&window)) {
        return;
    }
    let minimal = minimal_hazards(profile, windows, states);
    let vital_disks = |failed: usize, hazard: f64| (profile.disks() - failed) as f64 * hazard;
    let whole = |(failed, &hazard): (usize, &f64)| {
        let spoiled = inputs.unreadable_chance(vital_disks(failed, hazard));
        Part { hazard, spoiled, spoiled_at_once: spoiled }
    };
    let mut parts: Vec<Part> = minimal.iter().enumerate().map(whole).collect();
    // Bytes are those of the placements that were played out, and go with those placements' shares.
    let played = profile.sample.as_ref().map_or(profile, |(_, sample)| sample);
    let played = minimal_hazards(played, windows, states);
    for window in windows.by_size.iter().filter(usable) {
        let (failed, ratio) = (window.failed, timing.exposed(window));
        // A window can also be longer than a stay, as when urgent rebuilds join several disks' work.
        levels[failed].repairs_per_hour /= ratio.max(1.0);
        let vital =
            vital_disks(failed, played[failed]) * (window.vital_bytes / full_bytes).min(1.0);
        parts[failed] = Part {
            hazard: minimal[failed] * ratio.min(1.0),
            spoiled: timing.spoiled(window, |left| inputs.unreadable_chance(vital * left)),
            spoiled_at_once: inputs.unreadable_chance(vital),
        };
    }

    for (failed, level) in levels[..states].iter_mut().enumerate() {
        // With `j` disks down, `C(j, i)` minimal sets of `i + 1` are one failure away. Of those,
        // `i` in `j` hold the disk that failed last, and the others were met in an earlier state.
        let (mut sum, mut ways) = (Part::default(), 1.0);
        for (size, part) in parts[..=failed].iter().enumerate() {
            let new = if size == failed { ways } else { ways * size as f64 / failed as f64 };
            sum.hazard += ways * part.hazard;
            sum.spoiled += new * part.spoiled;
            sum.spoiled_at_once += new * part.spoiled_at_once;
            ways *= (failed - size) as f64 / (size + 1) as f64;
        }
        let hazard = if failed + 1 == states { 1.0 } else { sum.hazard.min(level.risk.hazard) };
        level.at_once.spoiled = sum.spoiled_at_once.min(level.risk.spoiled);
        let spoiled = sum.spoiled.min(level.at_once.spoiled);
        level.risk = Risk { hazard, passes: 1.0 - hazard, spoiled };
    }
}

/// What the minimal fatal sets of one size add to a state's risk.
#[derive(Default)]
struct Part {
    hazard: f64,
    spoiled: f64,
    spoiled_at_once: f64,
}

pub(super) fn set_stays(levels: &mut [Level], delay: f64, rebuild: f64) {
    // The share of `Z` in which every dead disk is still waiting.
    let mut all_waiting = 1.0;
    for (failed, level) in levels.iter_mut().enumerate().skip(1) {
        let waiting = all_waiting * delay / failed as f64;
        let stay = (rebuild + waiting).max(SHORTEST_HOURS);
        (level.repairs_per_hour, all_waiting) = (stay.recip(), waiting / stay);
    }
}

/// By number of failed disks, the part of the hazard that comes from minimal fatal sets of one more.
fn minimal_hazards(profile: &Profile, windows: &Windows, states: usize) -> Vec<f64> {
    let times = profile.sample.as_ref().map_or(1.0, |&(times, _)| times);
    let mut minimal: Vec<f64> = Vec::new();
    for failed in 0..states {
        let (hazard, mut explained, mut ways) = (profile.outcomes(failed).0, 0.0, 1.0);
        for (size, share) in minimal.iter().enumerate() {
            explained += share * ways;
            ways *= (failed - size) as f64 / (size + 1) as f64;
        }
        // Where smaller fatal sets are common, the hazard hides the minimal sets of this size.
        let rare = windows.rare.iter().find(|&&(size, _)| size == failed && profile.is_even);
        let most = rare.map_or(1.0, |(_, share)| share * times);
        let hidden = if failed < windows.largest_minimal { hazard.min(most) } else { 0.0 };
        minimal.push(hidden.max(hazard - explained));
    }
    minimal
}
