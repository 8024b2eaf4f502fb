//! Degree distributions: what they can decode, and the best one for a rate.
//!
//! This follows sections II and IV of Park, Lee and Moon, *LDPC Code Design for Distributed Storage*.

use std::collections::BTreeMap;

use microlp::{ComparisonOp, OptimizationDirection, Problem};

/// The most checks that a designed code puts one fragment in.
pub(crate) const MAX_VARIABLE_DEGREE: usize = 16;

const THRESHOLD_POINTS: usize = 10_000;
const PROGRAM_POINTS: usize = 200;
/// Stands for the limit at zero, where the threshold of a code with many degree-2 nodes is set.
const NEARLY_ZERO: f64 = 1e-7;

/// For each degree, the share of the edges that end at nodes of that degree.
#[derive(Clone, Debug)]
pub(crate) struct Degrees(pub(crate) BTreeMap<usize, f64>);

impl Degrees {
    /// Scales the weights to a sum of one.
    pub(crate) fn new(weights: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let mut shares = BTreeMap::new();
        weights
            .into_iter()
            .for_each(|(degree, weight)| *shares.entry(degree).or_default() += weight);
        let sum: f64 = shares.values().sum();
        shares.values_mut().for_each(|share| *share /= sum);
        Self(shares)
    }

    /// The distribution of nodes with these degrees.
    pub(crate) fn of_nodes(degrees: impl IntoIterator<Item = usize>) -> Self {
        Self::new(degrees.into_iter().map(|degree| (degree, degree as f64)))
    }

    /// The variable degrees from 2 to `most` that have the highest threshold, with the given mean.
    ///
    /// Park raises the threshold until a linear program fails. Its reciprocal `t` can be a variable
    /// instead, since `lambda(1 - rho(1 - x)) <= t x` is linear in both, so one program is enough.
    pub(crate) fn best(mean: f64, most: usize, check_degree: usize) -> Option<Self> {
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let reciprocal = problem.add_var(1.0, (0.0, f64::INFINITY));
        let shares: Vec<_> =
            (2..=most).map(|degree| (degree, problem.add_var(0.0, (0.0, 1.0)))).collect();
        let weighted = |weight: &dyn Fn(usize) -> f64| -> Vec<_> {
            shares.iter().map(|&(degree, share)| (share, weight(degree))).collect()
        };
        problem.add_constraint(weighted(&|_| 1.0), ComparisonOp::Eq, 1.0);
        problem.add_constraint(weighted(&|degree| mean / degree as f64), ComparisonOp::Eq, 1.0);
        // Points are even in `y`, the chance that a check is no help, which suits every check degree.
        for y in points(PROGRAM_POINTS) {
            let x = 1.0 - (1.0 - y).powf(((check_degree - 1) as f64).recip());
            let mut terms = weighted(&|degree| y.powi(degree as i32 - 1) / x);
            terms.retain(|&(_, weight)| weight > 1e-9);
            terms.push((reciprocal, -1.0));
            problem.add_constraint(terms, ComparisonOp::Le, 0.0);
        }
        let solution = problem.solve().ok()?.into_solution().ok()?;
        let solved = shares.iter().map(|&(degree, share)| (degree, solution[share]));
        Some(Self::new(solved.filter(|&(_, share)| share > 1e-6)))
    }

    /// The largest share of lost fragments that peeling repairs in an endless code with these variable
    /// degrees: density evolution converges below it, and stalls above it.
    pub(crate) fn threshold(&self, checks: &Self) -> f64 {
        points(THRESHOLD_POINTS).map(|x| x / self.at(1.0 - checks.at(1.0 - x))).fold(1.0, f64::min)
    }

    /// The mean degree of a node.
    pub(crate) fn mean(&self) -> f64 {
        self.0.iter().map(|(&degree, share)| share / degree as f64).sum::<f64>().recip()
    }

    /// Ascending degrees for `nodes` nodes, as close to these as a sum of exactly `edges` allows.
    pub(crate) fn deal(&self, nodes: usize, edges: usize) -> Vec<usize> {
        let (mut degrees, mut due) = (Vec::new(), 0.0);
        for (&degree, share) in &self.0 {
            due += nodes as f64 * self.mean() * share / degree as f64;
            degrees.resize(due.round() as usize, degree);
        }
        let sum: usize = degrees.iter().sum();
        for _ in sum..edges {
            let last_lowest = degrees.partition_point(|&degree| degree == degrees[0]) - 1;
            degrees[last_lowest] += 1;
        }
        for _ in edges..sum {
            let first_highest = degrees.partition_point(|&degree| degree < degrees[nodes - 1]);
            degrees[first_highest] -= 1;
        }
        degrees
    }

    /// The generating polynomial.
    fn at(&self, x: f64) -> f64 {
        self.0.iter().map(|(&degree, share)| share * x.powi(degree as i32 - 1)).sum()
    }
}

fn points(count: usize) -> impl Iterator<Item = f64> {
    (0..=count).map(move |index| (index as f64 / count as f64).max(NEARLY_ZERO))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn regular(degree: usize) -> Degrees {
        Degrees::new([(degree, 1.0)])
    }

    #[test]
    fn density_evolution_gives_the_thresholds_of_parks_distributions() {
        // The share of parity, the check degree, the edge shares from degree 2, and threshold / parity.
        let table: [(f64, usize, &[f64], f64); 8] = [
            (1.0 / 2.0, 4, &[1.0], 0.6667),
            (1.0 / 2.0, 5, &[0.5496, 0.1549, 0.2956], 0.9079),
            (1.0 / 3.0, 6, &[1.0], 0.6000),
            (1.0 / 3.0, 7, &[0.5716, 0.4284], 0.8230),
            (1.0 / 3.0, 8, &[0.4775, 0.0880, 0.4098, 0.0247], 0.8976),
            (1.0 / 4.0, 8, &[1.0], 0.5714),
            (1.0 / 4.0, 9, &[0.6704, 0.3296], 0.7440),
            (1.0 / 4.0, 10, &[0.4548, 0.4462, 0.0991], 0.8439),
        ];
        for (parity, check_degree, shares, expected) in table {
            // As printed, without scaling: some rows sum to 1.0001.
            let degrees = Degrees((2..).zip(shares.iter().copied()).collect());
            let scaled = degrees.threshold(&regular(check_degree)) / parity;
            assert!((scaled - expected).abs() < 1e-4, "{shares:?}: {scaled}");
        }
        assert!((regular(3).threshold(&regular(6)) - 0.42944).abs() < 1e-5);
    }

    #[test]
    fn the_linear_program_reaches_parks_table() {
        // Printed values, from the lowest check degree up, but for the misprinted 0.6667 at rate 2/3.
        let table: [(usize, &[f64]); 3] = [
            (2, &[0.6680, 0.9100, 0.9640, 0.9840]),
            (3, &[0.6000, 0.8260, 0.9010, 0.9430, 0.9640]),
            (4, &[0.5720, 0.7480, 0.8480, 0.8960, 0.9320, 0.9520]),
        ];
        for (per_parity, thresholds) in table {
            for (check_degree, printed) in (2 * per_parity..).zip(thresholds) {
                let mean = check_degree as f64 / per_parity as f64;
                let best = Degrees::best(mean, MAX_VARIABLE_DEGREE, check_degree).unwrap();
                let scaled = best.threshold(&regular(check_degree)) * per_parity as f64;
                assert!((scaled - printed).abs() < 0.01, "degree {check_degree}: {scaled}");
                assert!((best.mean() - mean).abs() < 1e-4);
            }
        }
    }
}
