//! Published models of one stripe, each as its paper states it.
//!
//! They are here for comparison, and none of them feeds the figures of a pool. Where a function takes
//! `survivable`, element `i` is the share of the losses of `i` fragments that are survived, from
//! none to all of them, as in [`Stripe::survivable`](crate::Stripe::survivable).

pub mod backblaze;
pub mod campello;
pub mod cook;
pub mod park;
pub mod tavory;
pub mod vinnikov;

use crate::chain::{Chain, MAX_HOURS};
use crate::profile::Profile;
use crate::queue::Windows;
use crate::{Inputs, Repair};

/// The mean time to data loss of the chain that these shares make, as in Park and in Vinnikov.
/// Without an element for at least one fragment it is zero.
pub fn chain_mttdl_hours(survivable: &[f64], inputs: &Inputs, repair: Repair) -> f64 {
    if survivable.len() < 2 {
        return 0.0;
    }
    let fatal = survivable.iter().scan(0.0, |fatal: &mut f64, share| {
        *fatal = fatal.max(1.0 - share).min(1.0);
        Some(*fatal)
    });
    Chain::of(&Profile::of_shares(fatal.collect()), &Windows::default(), inputs).mttdl_hours(repair)
}

/// The chance of exactly 0, 1, ... `trials` successes. `chance` is held between zero and one.
fn binomial_terms(trials: usize, chance: f64) -> impl Iterator<Item = f64> {
    let chance = chance.clamp(0.0, 1.0);
    let power = |log: f64, times: usize| if times == 0 { 0.0 } else { log * times as f64 };
    (0..=trials).scan(0.0, move |log_ways: &mut f64, hits| {
        let log = *log_ways + power(chance.ln(), hits) + power((-chance).ln_1p(), trials - hits);
        *log_ways += ((trials - hits) as f64 / (hits + 1) as f64).ln();
        Some(log.exp())
    })
}

/// The chance of more than `most` successes.
pub(crate) fn binomial_tail(trials: usize, chance: f64, most: usize) -> f64 {
    binomial_terms(trials, chance)
        .skip(most.saturating_add(1))
        .fold(0.0, |sum, term| sum + term)
        .min(1.0)
}

/// The chance that at least one of `times` tries succeeds.
fn at_least_once(chance: f64, times: f64) -> f64 {
    if chance <= 0.0 || times <= 0.0 { 0.0 } else { -(times * (-chance.min(1.0)).ln_1p()).exp_m1() }
}

/// Turns the logarithm of a number of hours into a finite number.
fn finite_hours(log: f64) -> f64 {
    log.exp().min(MAX_HOURS)
}

/// The logarithm of the gamma function, by Stirling's series. `x` must be positive.
fn ln_gamma(x: f64) -> f64 {
    if x < 15.0 {
        return ln_gamma(x + 1.0) - x.ln();
    }
    let series = (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / (1260.0 * x * x)) / (x * x)) / x;
    (x - 0.5) * x.ln() - x + 0.5 * std::f64::consts::TAU.ln() + series
}
