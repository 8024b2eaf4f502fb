//! Irregular LDPC codes: every check has one degree, and fragments have the best degrees for it.

use std::cmp::Reverse;

use fastrand::Rng;

use super::{binary, ldpc, tanner};
use crate::checks::Checks;
use crate::code::Construction;
use crate::degrees::{Degrees, MAX_VARIABLE_DEGREE};
use crate::name::Split;

const RESTARTS_PER_LIFT: usize = 8;
/// A larger lift rounds the degrees more coarsely, and is tried if it keeps this much of the threshold.
const LEAST_THRESHOLD_KEPT: f64 = 0.99;
/// For telling one candidate's stopping sets from another's.
const RANKING_STEPS: u64 = 2_000_000;

pub(crate) fn best_degrees(split: Split, check_degree: usize) -> Option<Degrees> {
    let mean = (check_degree * split.parity) as f64 / split.total() as f64;
    Degrees::best(mean, MAX_VARIABLE_DEGREE.min(split.parity), check_degree)
}

pub(super) fn construct(split: Split, check_degree: usize) -> Option<Construction> {
    let (n, edges) = (split.total(), check_degree * split.parity);
    if edges == 2 * n {
        return ldpc::construct(split);
    }
    let degrees = best_degrees(split, check_degree)?;
    let mut rng = Rng::with_seed(0);
    let mut candidates = Vec::new();
    let threshold = |dealt: &[usize]| {
        Degrees::of_nodes(dealt.iter().copied()).threshold(&Degrees::of_nodes([check_degree]))
    };
    let least_threshold = LEAST_THRESHOLD_KEPT * threshold(&degrees.deal(n, edges));
    for lift in (1..=n).filter(|&lift| n.is_multiple_of(lift) && split.parity.is_multiple_of(lift))
    {
        let dealt = degrees.deal(n / lift, edges / lift);
        if threshold(&dealt) < least_threshold {
            continue;
        }
        let grown = (0..RESTARTS_PER_LIFT)
            .filter_map(|_| tanner::columns(&dealt, split.parity, lift, &mut rng));
        candidates.extend(grown.map(|columns| Checks::from_columns(&columns, split.parity)));
    }
    candidates
        .sort_by_cached_key(|checks| Reverse(checks.smallest(1, RANKING_STEPS, |_| true).merit()));

    // Degrees ascend, and parity on the lowest makes for the shortest parity rows.
    let order: Vec<usize> = (0..n).collect();
    let linear = candidates.iter().find_map(|checks| {
        // Each dependent check leaves a parity spare, which goes to a check over GF(2^8).
        let weights: Vec<Vec<u8>> = (binary::rank(checks)..split.parity)
            .map(|_| (0..n).map(|_| rng.u8(1..)).collect())
            .collect();
        binary::systematic(checks, &weights, &order).filter(|linear| linear.split() == split)
    })?;
    Some(binary::assess(linear))
}
