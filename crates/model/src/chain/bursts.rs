//! The chain of a pool whose disks die in bursts.
//!
//! Each number of failed disks has two states: one that is calm, and one in which a further death is
//! on its way. Repair goes on in both.

use super::{Chain, MAX_HOURS, State};
use crate::Bursts;
use crate::inputs::per_hour;

/// More failed disks than this count as a loss, which bounds the size of the matrix.
const MAX_FAILED: usize = 64;

impl Chain {
    /// The mean time to loss from the calm state with no disk failed.
    pub(crate) fn mttdl_hours_with(&self, bursts: &Bursts) -> f64 {
        let (chance, growth) = bursts.chances();
        let (mean_size, pace) = (1.0 + chance / (1.0 - growth), per_hour(bursts.gap));
        let states = &self.states[..self.states.len().min(MAX_FAILED)];
        let size = 2 * states.len();
        // The last column is the loss.
        let mut rates = vec![vec![0.0; size + 1]; size];
        for (number, row) in rates.iter_mut().enumerate() {
            let (failed, is_bursting) = (number / 2, number % 2 == 1);
            let state = &states[failed];
            row[size] = self.other_losses;
            if failed > 0 {
                row[number - 2] = state.repaired;
            }
            let mut die = |rate: f64, lost: f64, goes_on: f64| {
                let [calm, bursting] = [2, 3].map(|step| (2 * failed + step).min(size));
                row[size] += rate * lost;
                row[calm] += rate * (1.0 - lost) * (1.0 - goes_on);
                row[bursting] += rate * (1.0 - lost) * goes_on;
            };
            die(state.failures / mean_size, state.lost, if is_bursting { 1.0 } else { chance });
            if is_bursting {
                die(pace, state.lost_after(pace), growth);
            }
        }
        hours_to_loss(rates)
    }
}

impl State {
    /// The chance that a death is fatal if it follows the last one at this rate.
    ///
    /// The riskiest extents are mended in the first part of a stay. A death at a random time mostly
    /// misses that part, and one that comes at once never does.
    fn lost_after(&self, per_hour: f64) -> f64 {
        if self.lost >= self.lost_at_once {
            return self.lost;
        }
        let part = self.lost / self.lost_at_once;
        self.lost * (per_hour + self.repaired) / (part * per_hour + self.repaired)
    }
}

/// Eliminates the states from the last, without subtracting.
fn hours_to_loss(mut rates: Vec<Vec<f64>>) -> f64 {
    let loss = rates.len();
    // A visit to a state takes its weight over the sum of its rates.
    let mut weights = vec![1.0; loss];
    for last in (1..loss).rev() {
        let (earlier, rest) = rates.split_at_mut(last);
        let ways_out = || (0..last).chain([loss]);
        let leaving: f64 = ways_out().map(|to| rest[0][to]).sum();
        for (from, row) in earlier.iter_mut().enumerate().filter(|(_, row)| row[last] > 0.0) {
            let share = row[last] / leaving;
            ways_out().for_each(|to| row[to] += share * rest[0][to]);
            weights[from] += share * weights[last];
        }
    }
    (weights[0] / rates[0][loss]).min(MAX_HOURS)
}
