//! LDPC codes of variable degree 2, with one more check over GF(2^8).
//!
//! The M XOR checks of a connected graph have rank M - 1, which leaves one parity spare. It goes to a
//! check that gives every fragment a weight. A loss is then fatal only if it holds two cycles, or one
//! whose weights sum to zero.

use fastrand::Rng;

use super::graph::Graph;
use super::{binary, peg};
use crate::checks::Checks;
use crate::code::{Construction, Engine};
use crate::name::Split;

/// An edge has 256 weights to choose from, and each cycle through it rules one out.
const MAX_CYCLES_PER_EDGE: usize = 1200;
const REWEIGHINGS_PER_EDGE: usize = 20;

pub(super) fn construct(split: Split) -> Option<Construction> {
    let (graph, girth) = peg::best_graph(split.parity, split.total())?;
    let (weights, tolerance) = weigh(&graph, girth);

    // Parity goes on the edges nearest one vertex: a shallow tree makes for short parity rows.
    let depth = graph.distances(0, |_| true);
    let mut edges: Vec<usize> = (0..split.total()).collect();
    edges
        .sort_by_key(|&edge| graph.edges()[edge].map(|vertex| depth[vertex]).iter().sum::<usize>());
    let columns: Vec<Vec<usize>> = graph.edges().iter().map(|ends| ends.to_vec()).collect();
    let checks = Checks::from_columns(&columns, split.parity);
    let linear =
        binary::systematic(&checks, &[weights], &edges).filter(|linear| linear.split() == split)?;
    Some(Construction {
        engine: Engine::Linear(linear.into()),
        tolerance,
        stopping_number: Some(girth),
    })
}

/// Weights for the edges, and the size up to which they make every loss survivable.
fn weigh(graph: &Graph, girth: usize) -> (Vec<u8>, usize) {
    let mut rng = Rng::with_seed(0);
    let edges = graph.edges().len();
    let mut weights: Vec<u8> = (0..edges).map(|_| rng.u8(1..)).collect();
    let mut tolerance = girth - 1;
    let mut cycles = Vec::new();
    // Two cycles need at least one and a half times the girth in edges, so smaller losses hold one.
    for len in girth..(3 * girth).div_ceil(2) {
        let Some(more) = graph.cycles(len, MAX_CYCLES_PER_EDGE * edges / len) else {
            break;
        };
        cycles.extend(more);
        let Some(better) = break_cycles(&cycles, weights.clone(), &mut rng) else {
            break;
        };
        (weights, tolerance) = (better, len);
    }
    (weights, tolerance)
}

/// Changes weights, each time to the value with the fewest conflicts, until no cycle sums to zero.
fn break_cycles(cycles: &[Vec<usize>], mut weights: Vec<u8>, rng: &mut Rng) -> Option<Vec<u8>> {
    let mut through = vec![Vec::new(); weights.len()];
    let mut sums = vec![0; cycles.len()];
    for (index, cycle) in cycles.iter().enumerate() {
        for &edge in cycle {
            through[edge].push(index);
            sums[index] ^= weights[edge];
        }
    }
    for edge in (0..weights.len()).cycle().take(REWEIGHINGS_PER_EDGE * weights.len()) {
        // Adding `change` to this edge's weight zeroes the cycles whose sum is `change`.
        let mut conflicts = [0_u32; 256];
        through[edge].iter().for_each(|&cycle| conflicts[usize::from(sums[cycle])] += 1);
        if conflicts[0] > 0 {
            let change =
                (0..=255).min_by_key(|&change| (conflicts[usize::from(change)], rng.u32(..)))?;
            weights[edge] ^= change;
            through[edge].iter().for_each(|&cycle| sums[cycle] ^= change);
        }
    }
    (!sums.contains(&0)).then_some(weights)
}
