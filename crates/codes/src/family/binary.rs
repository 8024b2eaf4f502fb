//! From a parity-check matrix to a systematic code.

use super::TOLERANCE_STEPS;
use crate::checks::{Checks, Group};
use crate::code::{Construction, Engine};
use crate::linear::Linear;
use crate::span::Span;

/// Enough to find the stopping number of most codes of 512 fragments.
pub(crate) const STOPPING_STEPS: u64 = 100_000_000;

/// The code that satisfies the XOR `checks`, and the checks over GF(2^8) in `weights`, each of which has
/// a weight for every column.
///
/// Parity goes on the first independent columns in `order`. Positions are the other columns, in the
/// reverse of that order, and then those, likewise. Gives `None` if a fragment would always be zero.
pub(super) fn systematic(checks: &Checks, weights: &[Vec<u8>], order: &[usize]) -> Option<Linear> {
    let mut span = Span::new(checks.groups.len() + weights.len());
    let (mut parity, mut data): (Vec<usize>, Vec<usize>) =
        order.iter().partition(|&&index| span.offer(&column(checks, weights, index)));
    data.reverse();
    let columns: Vec<Vec<u8>> = data
        .iter()
        .map(|&index| span.express(&column(checks, weights, index)))
        .collect::<Option<_>>()?;
    let rows: Vec<Vec<u8>> = (0..parity.len())
        .rev()
        .map(|row| columns.iter().map(|column| column[row]).collect())
        .collect();
    parity.reverse();
    if rows.iter().any(|row| row.iter().all(|&factor| factor == 0)) {
        return None;
    }

    let mut position_of = vec![0; order.len()];
    for (position, &index) in data.iter().chain(&parity).enumerate() {
        position_of[index] = position;
    }
    let groups = checks
        .groups
        .iter()
        .map(|group| Group::single(group.members.iter().map(|&index| position_of[index])));
    Some(Linear::new(rows, groups.collect()))
}

/// Searches for the stopping number and the tolerance of a code of which neither is known.
pub(super) fn assess(linear: Linear) -> Construction {
    let stopping = linear.checks().smallest(1, STOPPING_STEPS, |_| true);
    let fatal =
        linear.checks().smallest(stopping.size, TOLERANCE_STEPS, |lost| !linear.survives(lost));
    Construction {
        engine: Engine::Linear(linear.into()),
        tolerance: fatal.size - 1,
        stopping_number: stopping.exact_size(),
    }
}

/// How many of the XOR `checks` are independent.
pub(crate) fn rank(checks: &Checks) -> usize {
    let mut span = Span::new(checks.groups.len());
    (0..checks.groups_of.len()).filter(|&index| span.offer(&column(checks, &[], index))).count()
}

/// The code of any binary matrix, with parity as far to the right as it goes.
pub(crate) fn from_checks(checks: &Checks) -> Option<Linear> {
    systematic(checks, &[], &(0..checks.groups_of.len()).rev().collect::<Vec<_>>())
}

fn column(checks: &Checks, weights: &[Vec<u8>], index: usize) -> Vec<u8> {
    let mut column = vec![0; checks.groups.len()];
    checks.groups_of[index].iter().for_each(|&check| column[check] = 1);
    column.extend(weights.iter().map(|weights| weights[index]));
    column
}
