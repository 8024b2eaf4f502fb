//! Cook, Primmer and de Kwant, *Comparing Cost and Performance of Replication and Erasure Coding*.

use super::{binomial_tail, binomial_terms};

/// The search for parities stops here.
const MOST_PARITIES: usize = 1000;

/// Formula (2), for any code: the chance that a stripe can't be decoded at a moment when each disk
/// is down with chance `down`. That is loss if down means dead, and otherwise unavailability.
pub fn loss_probability(survivable: &[f64], down: f64) -> f64 {
    let terms = binomial_terms(survivable.len().saturating_sub(1), down).zip(survivable);
    terms.map(|(chance, survived)| chance * (1.0 - survived)).sum::<f64>().min(1.0)
}

/// Formula (3): the fewest Reed-Solomon parities that bring that chance under `target`, if a
/// thousand are enough.
pub fn parities_needed(data: usize, down: f64, target: f64) -> Option<usize> {
    (0..=MOST_PARITIES).find(|&parities| binomial_tail(data + parities, down, parities) < target)
}

/// The least extra storage, as a share of the data, with which any code outlasts one of `sites`.
/// With a single site nothing does.
pub fn least_overhead(sites: usize) -> Option<f64> {
    (sites >= 2).then(|| 1.0 / (sites - 1) as f64)
}

/// The mean time of a read, where one from the near site takes 1 and one from the far site `far`.
/// It is the paper's first-order formula, so the chance of going far is capped at one.
pub fn expected_latency(data: usize, unavailable: f64, far: f64) -> f64 {
    1.0 - unavailable + (data as f64 * unavailable).min(1.0) * far
}
