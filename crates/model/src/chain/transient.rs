//! The chance of loss within a given time, from a state that may be damaged.
//!
//! The pool follows the chain of its present state until all of the present damage is repaired, and
//! the chain of its repaired state from then on.

use super::{Chain, MIN_CHANCE, State};

/// More failed disks than this count as a loss, which bounds the size of the matrices.
const MAX_STATES: usize = 48;
const NEGLIGIBLE: f64 = 1e-12;
/// Terms of the series beyond those that it takes to reach the farthest state.
const EXTRA_TERMS: usize = 18;
/// The state in which data is lost. The repaired chain's states follow it, then the damaged chain's.
const LOST: usize = 0;
const WHOLE: usize = 1;

type Matrix = Vec<Vec<f64>>;

/// A pool as it is now, and the time that its repair takes.
pub(crate) struct Damage {
    pub(crate) chain: Chain,
    pub(crate) repair_hours: f64,
    /// Whether that time is fixed, as a wait and a rebuild are. Otherwise it is an exponential
    /// distribution's mean, and new failures are repaired first.
    pub(crate) is_fixed: bool,
}

impl Chain {
    /// The chance of loss within `hours`, where `self` is the repaired pool.
    pub(crate) fn loss_probability(self, damage: Option<Damage>, hours: f64) -> f64 {
        let at_once = damage.as_ref().map_or(0.0, |damage| damage.chain.unreadable_at_start);
        let repaired = self.within(hours);
        let later = match damage {
            None => transitions(repaired.rates(), hours)[WHOLE][LOST],
            Some(damage) if damage.is_fixed => repaired.after_fixed_repair(damage, hours),
            Some(damage) => repaired.after_random_repair(&damage, hours),
        };
        (at_once + (1.0 - at_once) * later).clamp(MIN_CHANCE, 1.0)
    }

    fn after_random_repair(&self, damage: &Damage, hours: f64) -> f64 {
        let damaged = WHOLE + self.followed();
        let total = damaged + damage.chain.followed();
        let mut rates = vec![vec![0.0; total]; total];
        self.write_rates(&mut rates, WHOLE);
        damage.chain.write_rates(&mut rates, damaged);
        rates[damaged][WHOLE] = damage.repair_hours.recip();
        transitions(rates, hours)[damaged][LOST]
    }

    /// Disks that die during the repair are still to be rebuilt when it ends.
    fn after_fixed_repair(&self, damage: Damage, hours: f64) -> f64 {
        let during = damage.repair_hours.min(hours);
        let mut rates = damage.chain.within(during).rates();
        (WHOLE + 1..rates.len()).for_each(|state| rates[state][state - 1] = 0.0);
        let (reached, then) =
            (transitions(rates, during), transitions(self.rates(), hours - during));
        let lost_from = |state: usize| then.get(state).map_or(1.0, |row| row[LOST]);
        reached[WHOLE].iter().enumerate().map(|(state, chance)| chance * lost_from(state)).sum()
    }

    /// The chain for a horizon that may be shorter than a stay. Failures within it are then close
    /// together, and likelier to come before the riskiest extents are mended.
    fn within(mut self, hours: f64) -> Self {
        let mut closer = 1.0_f64;
        for state in self.states.iter_mut().skip(1) {
            closer *= (2.0 / (state.repaired * hours)).max(1.0);
            if state.lost < state.lost_at_once {
                let lost = (state.lost * closer).min(state.lost_at_once);
                *state = State { lost, passes: (1.0 - lost).max(0.0), ..*state };
            }
        }
        self
    }

    fn rates(&self) -> Matrix {
        let size = WHOLE + self.followed();
        let mut rates = vec![vec![0.0; size]; size];
        self.write_rates(&mut rates, WHOLE);
        rates
    }

    /// How many states are followed. Reaching the next one counts as a loss, so a state is left out
    /// only if that is far less likely than a loss on the way to it.
    fn followed(&self) -> usize {
        let (mut share, mut losing) = (1.0, 0.0);
        for (failed, pair) in self.states.windows(2).enumerate().take(MAX_STATES) {
            losing += share * self.fatal(&pair[0]);
            if share * pair[0].survived() < NEGLIGIBLE * losing {
                return failed + 1;
            }
            share *= pair[0].survived() / pair[1].repaired;
        }
        self.states.len().min(MAX_STATES)
    }

    fn write_rates(&self, rates: &mut Matrix, first: usize) {
        let size = self.followed();
        for (failed, state) in self.states[..size].iter().enumerate() {
            let row = &mut rates[first + failed];
            row[LOST] = self.fatal(state);
            row[if failed + 1 < size { first + failed + 1 } else { LOST }] += state.survived();
            if failed > 0 {
                row[first + failed - 1] = state.repaired;
            }
        }
    }
}

/// The chance of being in each state after `hours`, from each state.
///
/// Uniformisation gives it for a short step as a series of non-negative terms, and squaring doubles the
/// step. Rows are rescaled to sum to one each time, or rounding would double along with it.
fn transitions(mut rates: Matrix, hours: f64) -> Matrix {
    let size = rates.len();
    let fastest = rates.iter().map(|row| row.iter().sum()).fold(0.0, f64::max);
    let doublings = (fastest * hours).max(1.0).log2().ceil() as i32;
    let step = hours / 2_f64.powi(doublings);
    for (state, row) in rates.iter_mut().enumerate() {
        row[state] = fastest - row.iter().sum::<f64>();
    }

    // Horner's rule for the exponential.
    let mut chances = vec![vec![0.0; size]; size];
    for term in (1..=size + EXTRA_TERMS).rev() {
        chances = product(&rates, &chances);
        for (state, row) in chances.iter_mut().enumerate() {
            row.iter_mut().for_each(|chance| *chance *= step / term as f64);
            row[state] += 1.0;
        }
    }
    (0..doublings).fold(normalised(chances), |chances, _| normalised(product(&chances, &chances)))
}

fn product(left: &Matrix, right: &Matrix) -> Matrix {
    let combine = |factors: &Vec<f64>| {
        let mut sums = vec![0.0; factors.len()];
        for (factor, row) in factors.iter().zip(right).filter(|&(&factor, _)| factor > 0.0) {
            sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += factor * entry);
        }
        sums
    };
    left.iter().map(combine).collect()
}

fn normalised(mut matrix: Matrix) -> Matrix {
    for row in &mut matrix {
        let sum: f64 = row.iter().sum();
        row.iter_mut().for_each(|entry| *entry /= sum);
    }
    matrix
}
