//! The Markov chain whose state is the number of failed disks.
//!
//! Its rates differ by many orders of magnitude, so nothing here subtracts one rate from another: every
//! step adds, multiplies or divides positive numbers, and keeps their relative accuracy.

mod staged;
mod transient;

use crate::profile::Profile;
use crate::queue::Windows;
use crate::shares::Shares;
use crate::{Inputs, Repair};

/// Longer times are reported as this, which is still finite in seconds.
pub(crate) const MAX_HOURS: f64 = 1e300;
/// A chance of loss is rounded up to this, so that underflow cannot make it zero.
pub(crate) const MIN_CHANCE: f64 = 1e-300;

pub(crate) struct Chain {
    /// By number of failed disks, up to the last that can be survived.
    states: Vec<State>,
    /// The chance that a rebuild with no disk failed meets an unreadable bit that it cannot do without.
    unreadable_at_start: f64,
}

/// Rates per hour: failures that are survived, failures that lose data, and repairs.
#[derive(Clone, Copy)]
struct State {
    survived: f64,
    fatal: f64,
    repaired: f64,
}

/// A state before unreadable bits are reckoned with.
#[derive(Clone, Copy)]
struct Level {
    /// The sum of the working disks' relative rates.
    pace: f64,
    /// The chance that the next failure is fatal, and that it is not.
    hazard: f64,
    passes: f64,
    /// How many disks' worth of bytes a rebuild cannot do without. Taking their mean number
    /// overstates the chance of an unreadable bit, which is concave in it.
    vital_disks: f64,
    repairs_per_hour: f64,
}

impl Level {
    /// Every state of a pool that repairs one disk at a time.
    fn all(profile: &Profile, inputs: &Inputs) -> Vec<Self> {
        let level = |failed| {
            let (hazard, passes) = profile.outcomes(failed);
            Self {
                pace: profile.pace[failed],
                hazard,
                passes,
                vital_disks: (profile.disks() - failed) as f64 * hazard,
                repairs_per_hour: inputs.repairs_per_hour(),
            }
        };
        (0..profile.disks()).map(level).collect()
    }
}

impl Chain {
    pub(crate) fn new(shares: &Shares, inputs: &Inputs) -> Self {
        Self::of(&Profile::alike(shares), &Windows::default(), inputs)
    }

    pub(crate) fn of(profile: &Profile, windows: &Windows, inputs: &Inputs) -> Self {
        let mut levels = Level::all(profile, inputs);
        let Some(stages) = &inputs.stages else { return Self::assemble(&levels, inputs) };
        let shortage = staged::without_spares(&levels, stages);
        staged::apply(&mut levels, windows, stages, inputs.bytes_per_disk);
        let hours =
            |levels: Vec<Level>| Self::assemble(&levels, inputs).mttdl_hours(Repair::OneAtATime);
        Self::assemble(&levels, inputs)
            .also_losing(shortage.map_or(0.0, |levels| hours(levels).recip()))
    }

    /// The last of `levels` passes nothing on.
    fn assemble(levels: &[Level], inputs: &Inputs) -> Self {
        let unreadable = |failed: usize| inputs.unreadable_chance(levels[failed].vital_disks);
        let last = levels.iter().take_while(|level| level.passes > 0.0).count();
        let state = |(failed, level): (usize, &Level)| {
            let rate = level.pace * inputs.failures_per_hour();
            let spoiled = if failed < last { unreadable(failed + 1) } else { 0.0 };
            State {
                survived: rate * level.passes * (1.0 - spoiled),
                fatal: rate * (level.hazard + level.passes * spoiled),
                repaired: level.repairs_per_hour,
            }
        };
        Self {
            states: levels[..=last].iter().enumerate().map(state).collect(),
            unreadable_at_start: unreadable(0),
        }
    }

    /// Adds a cause of loss that does not depend on the state.
    pub(crate) fn also_losing(mut self, per_hour: f64) -> Self {
        self.states.iter_mut().for_each(|state| state.fatal += per_hour);
        self
    }

    /// The mean time to loss from the state with no disk failed.
    pub(crate) fn mttdl_hours(&self, repair: Repair) -> f64 {
        // States are eliminated from the last. A stay in one and those above it lasts `hours` on
        // average, and ends in loss with probability `lost`, or else by a repair that leaves them.
        let (mut hours, mut lost) = (0.0, 0.0);
        for (failed, state) in self.states.iter().enumerate().rev() {
            let losing = state.fatal + state.survived * lost;
            let leaving = match repair {
                _ if failed == 0 => losing,
                Repair::OneAtATime => state.repaired + losing,
                Repair::AllAtOnce => state.repaired + state.fatal + state.survived,
            };
            hours = ((1.0 + state.survived * hours) / leaving).min(MAX_HOURS);
            lost = (losing / leaving).max(MIN_CHANCE);
        }
        hours
    }
}
