//! Backblaze's durability calculator, whose kind of figure vendors quote.
//!
//! It cuts the year into windows of one repair time, and counts a loss only if too many disks fail
//! inside one of them. Failures that straddle two windows are missed, so it flatters.

use super::{at_least_once, cook};
use crate::Inputs;

const YEAR_HOURS: f64 = 8760.0;

/// The chance that one stripe is lost within a year.
pub fn annual_loss_probability(survivable: &[f64], inputs: &Inputs) -> f64 {
    let fails = -(-inputs.failures_per_hour() / inputs.repairs_per_hour()).exp_m1();
    at_least_once(cook::loss_probability(survivable, fails), YEAR_HOURS * inputs.repairs_per_hour())
}
