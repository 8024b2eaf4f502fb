//! The Markov chain whose state is the number of failed disks.
//!
//! Its rates differ by many orders of magnitude, so nothing here subtracts one rate from another: every
//! step adds, multiplies or divides positive numbers, and keeps their relative accuracy.

mod bursts;
mod shortage;
mod staged;
mod transient;
mod window;

pub(crate) use self::transient::Damage;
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
    /// The rate per hour of losses that do not depend on the state.
    other_losses: f64,
    /// The chance that a rebuild with no disk failed meets an unreadable bit that it cannot do without.
    unreadable_at_start: f64,
}

#[derive(Clone, Copy)]
struct State {
    /// Rates per hour.
    failures: f64,
    repaired: f64,
    /// The chance that a failure loses data, and that it does not.
    lost: f64,
    passes: f64,
    /// The chance that it would lose data if nothing had been rebuilt yet.
    lost_at_once: f64,
}

impl State {
    fn survived(&self) -> f64 {
        self.failures * self.passes
    }
}

/// A state before dead disks and unreadable bits are put together.
#[derive(Clone, Copy)]
struct Level {
    /// The sum of the working disks' relative rates.
    pace: f64,
    repairs_per_hour: f64,
    risk: Risk,
    /// The same if nothing had been rebuilt yet.
    at_once: Risk,
}

#[derive(Clone, Copy)]
struct Risk {
    /// The chance that the next failure is fatal, and that it is not.
    hazard: f64,
    passes: f64,
    /// The chance that the rebuild which begins on entering the state meets an unreadable bit that
    /// it cannot do without.
    spoiled: f64,
}

impl Level {
    /// Every state of a pool that repairs one disk at a time.
    fn all(profile: &Profile, inputs: &Inputs) -> Vec<Self> {
        let level = |failed| {
            let (hazard, passes) = profile.outcomes(failed);
            // Taking the mean number of vital disks overstates the chance, which is concave in it.
            let spoiled = inputs.unreadable_chance((profile.disks() - failed) as f64 * hazard);
            let risk = Risk { hazard, passes, spoiled };
            let repairs_per_hour = inputs.repairs_per_hour();
            Self { pace: profile.pace[failed], repairs_per_hour, risk, at_once: risk }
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
        let shortage = shortage::levels(&levels, stages);
        staged::apply(&mut levels, profile, windows, stages, inputs);
        let hours =
            |levels: Vec<Level>| Self::assemble(&levels, inputs).mttdl_hours(Repair::OneAtATime);
        Self::assemble(&levels, inputs)
            .also_losing(shortage.map_or(0.0, |levels| hours(levels).recip()))
    }

    /// The last of `levels` passes nothing on.
    fn assemble(levels: &[Level], inputs: &Inputs) -> Self {
        let last = levels.iter().take_while(|level| level.risk.passes > 0.0).count();
        let state = |(failed, level): (usize, &Level)| {
            let next = if failed < last { &levels[failed + 1] } else { level };
            let lost = |own: Risk, next: Risk| own.hazard + own.passes * next.spoiled;
            State {
                failures: level.pace * inputs.failures_per_hour(),
                repaired: level.repairs_per_hour,
                lost: lost(level.risk, next.risk),
                passes: level.risk.passes * (1.0 - next.risk.spoiled),
                lost_at_once: lost(level.at_once, next.at_once),
            }
        };
        Self {
            states: levels[..=last].iter().enumerate().map(state).collect(),
            other_losses: 0.0,
            unreadable_at_start: levels[0].risk.spoiled,
        }
    }

    /// Adds a cause of loss that does not depend on the state.
    pub(crate) fn also_losing(mut self, per_hour: f64) -> Self {
        self.other_losses += per_hour;
        self
    }

    /// The rate per hour at which data is lost in `state`.
    fn fatal(&self, state: &State) -> f64 {
        state.failures * state.lost + self.other_losses
    }

    /// The mean time to loss from the state with no disk failed.
    pub(crate) fn mttdl_hours(&self, repair: Repair) -> f64 {
        // States are eliminated from the last. A stay in one and those above it lasts `hours` on
        // average, and ends in loss with probability `lost`, or else by a repair that leaves them.
        let (mut hours, mut lost) = (0.0, 0.0);
        for (failed, state) in self.states.iter().enumerate().rev() {
            let losing = self.fatal(state) + state.survived() * lost;
            let leaving = match repair {
                _ if failed == 0 => losing,
                Repair::OneAtATime => state.repaired + losing,
                Repair::AllAtOnce => state.repaired + self.fatal(state) + state.survived(),
            };
            hours = ((1.0 + state.survived() * hours) / leaving).min(MAX_HOURS);
            lost = (losing / leaving).max(MIN_CHANCE);
        }
        hours
    }
}
