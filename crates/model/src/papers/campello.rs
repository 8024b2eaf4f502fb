//! Campello and others, *Reliability of Erasure Coded Storage Systems: A Geometric Approach*.
//!
//! Repair takes a constant time `r`, as a share of the mission. With each of `n` disks failing once,
//! at a uniform time, data is lost if `tolerance` gaps in a row are shorter than `r`.

use std::time::Duration;

use super::{at_least_once, binomial_terms};
use crate::Inputs;
use crate::inputs::hours;

/// Up to here, the coefficients and the terms that cancel in them fit in 128 bits.
const MOST_DISKS: usize = 16;

/// Theorem 2: the volume of the region with no loss, as coefficients of `r^0`, `r^1` and so on.
/// `None` for more than 16 disks, or unless `tolerance` is from 1 to `n - 1`.
pub fn no_loss_volume(n: usize, tolerance: usize) -> Option<Vec<i128>> {
    if n > MOST_DISKS || !(1..n).contains(&tolerance) {
        return None;
    }
    let choose =
        |n: usize, k: usize| (0..k).fold(1, |ways, i| ways * (n - i) as i128 / (i as i128 + 1));
    let sign = |power: usize| if power.is_multiple_of(2) { 1 } else { -1 };
    let mut coefficients = vec![0; n + 1];
    for short in 0..n {
        // The ways to put the short gaps among the long ones, with fewer than `tolerance` in a row.
        let runs = n - short;
        let too_long = (0..=runs.min(short / tolerance)).map(|over| {
            sign(over) * choose(runs, over) * choose(n - 1 - over * tolerance, runs - 1)
        });
        let graphs: i128 = too_long.sum();
        for free in 0..=short {
            let (factor, long) = (graphs * choose(short, free) * sign(short + free), n - free - 1);
            for (power, coefficient) in coefficients.iter_mut().enumerate() {
                *coefficient += factor * choose(n, power) * (-(long as i128)).pow(power as u32);
            }
        }
    }
    Some(coefficients)
}

/// The volume of the region with a loss. Where Theorem 2 does not reach, it is the union bound.
fn loss_volume(n: usize, tolerance: usize, r: f64) -> f64 {
    let exact = no_loss_volume(n, tolerance).filter(|_| r * n.saturating_sub(1) as f64 <= 1.0);
    let volume = match exact {
        Some(terms) => -r * terms[1..].iter().rev().fold(0.0, |sum, &term| sum * r + term as f64),
        None if n <= tolerance => 0.0,
        None => (0..=tolerance)
            .map(|i| ((n - i) as f64).ln())
            .fold(tolerance as f64 * r.ln(), |a, b| a + b)
            .exp(),
    };
    if volume.is_nan() { 1.0 } else { volume.clamp(0.0, 1.0) }
}

/// Proposition 1: a bound on the chance of loss, given how often each disk fails in the mission.
pub fn loss_bound_given(failures: &[u32], tolerance: usize, r: f64) -> f64 {
    let failing = failures.iter().filter(|&&times| times > 0);
    let choices = failing.clone().map(|&times| f64::from(times)).product();
    at_least_once(loss_volume(failing.count(), tolerance, r), choices)
}

/// A bound on the chance that a stripe of `n` fragments is lost within `mission`. It is loose once a
/// disk is likely to fail more than once.
pub fn loss_bound(n: usize, tolerance: usize, inputs: &Inputs, mission: Duration) -> f64 {
    let failures = inputs.failures_per_hour() * hours(mission);
    let (fails, r) = (-(-failures).exp_m1(), 1.0 / (inputs.repairs_per_hour() * hours(mission)));
    let terms = binomial_terms(n, fails)
        .enumerate()
        .filter(|&(disks, chance)| disks > tolerance && chance > 0.0);
    let lost = |(disks, chance): (usize, f64)| {
        chance
            * at_least_once(loss_volume(disks, tolerance, r), (failures / fails).powi(disks as i32))
    };
    terms.map(lost).fold(0.0, |sum, term| sum + term).min(1.0)
}
