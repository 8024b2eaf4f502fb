//! Vinnikov, Ivanichkina and Neporada, *Comparative Study of LRC and RS Codes*.

use std::time::Duration;

use super::{finite_hours, ln_gamma};
use crate::Inputs;

/// The paper gives tolerances to three decimals.
const STEPS_PER_FRAGMENT: usize = 1000;
const MOST_TOLERANCE: usize = 64;

/// Formula (5), which is formula (3) at a whole `tolerance`: the MTTDL of Reed-Solomon with `k` data
/// fragments. It has `(k-1)!` where the paper misprints `(k-1)`.
pub fn reed_solomon_mttdl_hours(k: usize, tolerance: f64, inputs: &Inputs) -> f64 {
    let (k, tolerance) = (k.max(1) as f64, tolerance.max(0.0));
    let rates = tolerance * inputs.repairs_per_hour().ln()
        - (tolerance + 1.0) * inputs.failures_per_hour().ln();
    finite_hours(rates + ln_gamma(k) - ln_gamma(k + tolerance + 1.0))
}

/// Formula (6): the tolerance at which formula (5) best fits a code's `mttdl_hours`, over repair
/// times of 1 to 10 hours. `None` if no tolerance under 64 fits, as when disks die faster than they
/// are repaired.
pub fn equivalent_tolerance(
    k: usize,
    disk_mttf: Duration,
    mttdl_hours: impl Fn(&Inputs) -> f64,
) -> Option<f64> {
    let inputs = (1..=10).map(|hours| Inputs::new(disk_mttf, Duration::from_hours(hours)));
    let cases: Vec<_> = inputs.map(|inputs| (mttdl_hours(&inputs), inputs)).collect();
    let misfit = |tolerance: f64| {
        let error = |(hours, inputs): &(f64, Inputs)| {
            1.0 - reed_solomon_mttdl_hours(k, tolerance, inputs) / hours
        };
        cases.iter().map(|case| error(case).powi(2)).sum::<f64>()
    };
    let (hours, inputs) = &cases[0];
    let above = (1..MOST_TOLERANCE)
        .find(|&whole| reed_solomon_mttdl_hours(k, whole as f64, inputs) > *hours)?;
    let near = above.saturating_sub(2) * STEPS_PER_FRAGMENT..=(above + 1) * STEPS_PER_FRAGMENT;
    let fits = near
        .map(|step| step as f64 / STEPS_PER_FRAGMENT as f64)
        .map(|tolerance| (misfit(tolerance), tolerance));
    fits.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, tolerance)| tolerance)
}
