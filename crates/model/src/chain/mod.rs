//! The Markov chain whose state is the number of failed disks.
//!
//! Its rates differ by many orders of magnitude, so nothing here subtracts one rate from another: every
//! step adds, multiplies or divides positive numbers, and keeps their relative accuracy.

mod transient;

use crate::shares::Shares;
use crate::{Inputs, Repair};

/// Longer times are reported as this, which is still finite in seconds.
pub(crate) const MAX_HOURS: f64 = 1e300;
/// A chance of loss is rounded up to this, so that underflow cannot make it zero.
const MIN_CHANCE: f64 = 1e-300;

pub(crate) struct Chain {
    /// By number of failed disks, up to the last that can be survived.
    states: Vec<State>,
    repairs_per_hour: f64,
    /// The chance that a rebuild with no disk failed meets an unreadable bit that it cannot do without.
    unreadable_at_start: f64,
}

/// Failures per hour that are survived, and that lose data.
#[derive(Clone, Copy)]
struct State {
    survived: f64,
    fatal: f64,
}

impl Chain {
    pub(crate) fn new(shares: &Shares, inputs: &Inputs) -> Self {
        let alive = |failed: usize| 1.0 - shares.fatal(failed);
        let working = |failed: usize| (shares.disks() - failed) as f64;
        let hazard =
            |failed: usize| (shares.fatal(failed + 1) - shares.fatal(failed)) / alive(failed);
        // The disks whose loss would be fatal are those that a rebuild cannot do without. Taking their
        // mean number overstates the chance, which is concave in it.
        let unreadable = |failed: usize| inputs.unreadable_chance(working(failed) * hazard(failed));

        let states = (0..shares.disks())
            .take_while(|&failed| alive(failed) > 0.0)
            .map(|failed| {
                let rate = working(failed) * inputs.failures_per_hour();
                let passes = alive(failed + 1) / alive(failed);
                let spoiled = if passes > 0.0 {
                    unreadable(failed + 1)
                } else {
                    0.0
                };
                State {
                    survived: rate * passes * (1.0 - spoiled),
                    fatal: rate * (hazard(failed) + passes * spoiled),
                }
            });
        Self {
            states: states.collect(),
            repairs_per_hour: inputs.repairs_per_hour(),
            unreadable_at_start: unreadable(0),
        }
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
                Repair::OneAtATime => self.repairs_per_hour + losing,
                Repair::AllAtOnce => self.repairs_per_hour + state.fatal + state.survived,
            };
            hours = ((1.0 + state.survived * hours) / leaving).min(MAX_HOURS);
            lost = (losing / leaving).max(MIN_CHANCE);
        }
        hours
    }
}
