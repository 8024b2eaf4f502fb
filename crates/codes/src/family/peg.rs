//! Quasi-cyclic progressive edge growth (QC-PEG).
//!
//! Vertices come in blocks of `lift`, and edges in orbits of `lift` under the rotation of every block.
//! Degrees are fixed first, and differ by at most one, because a check's degree is what a repair costs.
//!
//! Plain PEG puts each orbit where the shortest cycle that it closes is longest, and so spends early the
//! room that the last orbits need. Its girth is therefore only the start. The search then asks for one
//! more, again and again, and puts each orbit anywhere that keeps to it, which draws the base graph as
//! well as the shifts. Such a try fails often, but quickly.

use std::cmp::Reverse;

use fastrand::Rng;

use super::graph::{Graph, UNREACHABLE};

/// Tries of plain PEG at each lift size, and the most graphs that any search keeps from one.
const GRAPHS_PER_LIFT: usize = 12;
/// Tries for a given girth at each lift size end at this many, or at this much of orbits times edges.
const MAX_TRIES: usize = 4000;
const MAX_WORK: usize = 4_000_000;
/// Graphs with more shortest cycles than this are not told apart.
const MAX_COUNTED_CYCLES: usize = 20_000;

#[derive(Clone, Copy)]
enum Aim {
    Farthest,
    Girth(usize),
}

/// A connected graph and its girth: of those with the highest girth found, the one with the fewest
/// shortest cycles.
pub(super) fn best_graph(vertices: usize, edges: usize) -> Option<(Graph, usize)> {
    let mut rng = Rng::with_seed(0);
    let (mut graphs, mut girth) = search(vertices, edges, Aim::Farthest, &mut rng)?;
    while could_exist(vertices, edges, girth + 1)
        && let Some(better) = search(vertices, edges, Aim::Girth(girth + 1), &mut rng)
    {
        (graphs, girth) = better;
    }
    let cycles = |graph: &Graph| {
        graph.cycles(girth, MAX_COUNTED_CYCLES).map_or(usize::MAX, |cycles| cycles.len())
    };
    Some((graphs.into_iter().min_by_key(cycles)?, girth))
}

/// The graphs of the highest girth that tries at every possible lift size give, and that girth.
fn search(vertices: usize, edges: usize, aim: Aim, rng: &mut Rng) -> Option<(Vec<Graph>, usize)> {
    let mut graphs = Vec::new();
    for lift in
        (1..=vertices).filter(|&lift| vertices.is_multiple_of(lift) && edges.is_multiple_of(lift))
    {
        let tries = match aim {
            Aim::Farthest => GRAPHS_PER_LIFT,
            Aim::Girth(_) => MAX_TRIES.min(MAX_WORK / (edges / lift * edges)).min(edges.pow(2)),
        };
        let grown = (0..tries).filter_map(|_| {
            let graph = grow(vertices, edges, lift, aim, rng)?;
            let girths: Vec<usize> =
                (0..edges).step_by(lift).map(|edge| graph.girth_at(edge)).collect();
            // An edge on no cycle would be a fragment that is always zero.
            let usable = !girths.contains(&UNREACHABLE)
                && !graph.distances(0, |_| true).contains(&UNREACHABLE);
            usable.then_some((graph, girths.into_iter().min()?))
        });
        graphs.extend(grown.take(GRAPHS_PER_LIFT));
    }
    let best = graphs.iter().map(|&(_, girth)| girth).max()?;
    Some((
        graphs.into_iter().filter(|&(_, girth)| girth == best).map(|(graph, _)| graph).collect(),
        best,
    ))
}

/// The Moore bound, which Alon, Hoory and Linial proved for the mean degree of any graph.
fn could_exist(vertices: usize, edges: usize, girth: usize) -> bool {
    let degree = 2.0 * edges as f64 / vertices as f64;
    let branch: f64 = (0..girth / 2).map(|depth| (degree - 1.0).powi(depth as i32)).sum();
    let least = if girth.is_multiple_of(2) { 2.0 * branch } else { 1.0 + degree * branch };
    least <= vertices as f64 + 1e-9
}

fn grow(vertices: usize, edges: usize, lift: usize, aim: Aim, rng: &mut Rng) -> Option<Graph> {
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

        // An orbit can close cycles with itself, so distance only bounds the girth that it leaves.
        let bound = |to: usize| distances[to].saturating_add(1);
        let mut girth_with = |to: usize| {
            let first_edge = graph.edges().len();
            add_orbit(&mut graph, from, to, lift);
            let girth = graph.girth_at(first_edge);
            graph.truncate(first_edge);
            girth
        };
        let to = match aim {
            Aim::Farthest => {
                candidates.sort_by_cached_key(|&to| {
                    (Reverse(distances[to]), Reverse(room[to / lift]), rng.u32(..))
                });
                let mut best: Option<(usize, usize)> = None;
                for to in candidates {
                    if best.is_some_and(|(girth, _)| girth >= bound(to)) {
                        break;
                    }
                    let girth = girth_with(to);
                    if best.is_none_or(|(best_girth, _)| girth > best_girth) {
                        best = Some((girth, to));
                    }
                }
                best?.1
            }
            Aim::Girth(least) => {
                candidates.retain(|&to| bound(to) >= least);
                rng.shuffle(&mut candidates);
                candidates.into_iter().find(|&to| girth_with(to) >= least)?
            }
        };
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
