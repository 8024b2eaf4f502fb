//! Quasi-cyclic progressive edge growth (QC-PEG).
//!
//! Vertices come in blocks of `lift`, and edges in orbits of `lift` under the rotation of every block.
//! Each orbit is placed where the shortest cycle that it closes is longest. Degrees are fixed first,
//! and differ by at most one, because a check's degree is what a repair costs.

use std::cmp::Reverse;

use fastrand::Rng;

use super::graph::{Graph, UNREACHABLE};

const RESTARTS_PER_LIFT: usize = 12;
/// Graphs with more shortest cycles than this are not told apart.
const MAX_COUNTED_CYCLES: usize = 20_000;

/// A connected graph and its girth: the best that a few tries at every possible lift size give.
pub(super) fn best_graph(vertices: usize, edges: usize) -> Option<(Graph, usize)> {
    let mut rng = Rng::with_seed(0);
    let mut graphs = Vec::new();
    for lift in
        (1..=vertices).filter(|&lift| vertices.is_multiple_of(lift) && edges.is_multiple_of(lift))
    {
        for _ in 0..RESTARTS_PER_LIFT {
            let Some(graph) = grow(vertices, edges, lift, &mut rng) else {
                continue;
            };
            let girths: Vec<usize> =
                (0..edges).step_by(lift).map(|edge| graph.girth_at(edge)).collect();
            // An edge on no cycle would be a fragment that is always zero.
            if !girths.contains(&UNREACHABLE)
                && !graph.distances(0, |_| true).contains(&UNREACHABLE)
            {
                graphs.push((graph, girths.into_iter().min()?));
            }
        }
    }
    let best_girth = graphs.iter().map(|&(_, girth)| girth).max()?;
    graphs.retain(|&(_, girth)| girth == best_girth);
    graphs.into_iter().min_by_key(|(graph, girth)| {
        graph.cycles(*girth, MAX_COUNTED_CYCLES).map_or(usize::MAX, |cycles| cycles.len())
    })
}

fn grow(vertices: usize, edges: usize, lift: usize, rng: &mut Rng) -> Option<Graph> {
    let (blocks, ends) = (vertices / lift, 2 * edges / lift);
    let mut room: Vec<usize> =
        (0..blocks).map(|block| ends / blocks + usize::from(block < ends % blocks)).collect();
    let mut graph = Graph::new(vertices);
    while graph.edges().len() < edges {
        let block = (0..blocks).max_by_key(|&block| room[block])?;
        room[block] -= 1;
        let from = block * lift;

        // Without a lift a block cannot link to itself, so one that holds most of the remaining room
        // must be served now.
        let total_room: usize = room.iter().sum();
        let urgent = (0..blocks).find(|&other| lift == 1 && 2 * room[other] > total_room);
        let distances = graph.distances(from, |_| true);
        let mut candidates: Vec<usize> = (0..vertices)
            .filter(|&to| to != from && room[to / lift] > 0 && urgent.is_none_or(|only| only == to))
            .collect();
        candidates.sort_by_cached_key(|&to| {
            (Reverse(distances[to]), Reverse(room[to / lift]), rng.u32(..))
        });

        // An orbit can close cycles with itself, so distance only bounds the girth that it leaves.
        let mut best: Option<(usize, usize)> = None;
        let first_edge = graph.edges().len();
        for to in candidates {
            if best.is_some_and(|(girth, _)| girth >= distances[to].saturating_add(1)) {
                break;
            }
            add_orbit(&mut graph, from, to, lift);
            let girth = graph.girth_at(first_edge);
            graph.truncate(first_edge);
            if best.is_none_or(|(best_girth, _)| girth > best_girth) {
                best = Some((girth, to));
            }
        }
        let (_, to) = best?;
        add_orbit(&mut graph, from, to, lift);
        room[to / lift] -= 1;
    }
    Some(graph)
}

fn add_orbit(graph: &mut Graph, from: usize, to: usize, lift: usize) {
    let rotate = |vertex: usize, by: usize| vertex - vertex % lift + (vertex + by) % lift;
    for by in 0..lift {
        graph.add(rotate(from, by), rotate(to, by));
    }
}
