//! Quasi-cyclic progressive edge growth for fragments of any degree.
//!
//! Fragments and checks come in blocks of `lift`. Only the edges of a block's first fragment are chosen:
//! the others are their rotations. Each edge goes to the check that is farthest from the fragment, among
//! those with room. Check degrees differ by at most one, because they are what a repair costs.

use fastrand::Rng;

/// A search this long has left the neighbourhood in which short cycles close.
const MAX_VISITS: usize = 600;
/// With more blocks of checks than `MAX_COMPARED`, an edge chooses among `SAMPLED` of them.
const MAX_COMPARED: usize = 512;
const SAMPLED: usize = 16;
const TRIES: usize = 4;

/// For each fragment, its checks. `degrees` has one for each block of fragments, and none is above `checks`.
pub(super) fn columns(
    degrees: &[usize],
    checks: usize,
    lift: usize,
    rng: &mut Rng,
) -> Option<Vec<Vec<usize>>> {
    // Going by distance can leave the last fragments too few checks. Going by room cannot.
    (0..=TRIES).find_map(|tries| grow(degrees, checks, lift, tries == TRIES, rng))
}

fn grow(
    degrees: &[usize],
    checks: usize,
    lift: usize,
    by_room: bool,
    rng: &mut Rng,
) -> Option<Vec<Vec<usize>>> {
    let (blocks, ends) = (checks / lift, degrees.iter().sum::<usize>());
    let mut room: Vec<usize> =
        (0..blocks).map(|block| ends / blocks + usize::from(block < ends % blocks)).collect();
    let mut open: Vec<usize> = (0..blocks).filter(|&block| room[block] > 0).collect();
    let mut graph = Tanner {
        columns: vec![Vec::new(); degrees.len() * lift],
        rows: vec![Vec::new(); checks],
        distances: vec![usize::MAX; checks],
        reached: Vec::new(),
    };
    for (index, &degree) in degrees.iter().enumerate() {
        for _ in 0..degree {
            graph.measure_from(index * lift);
            let places: Vec<usize> = match open.len() {
                len if len > MAX_COMPARED => {
                    (0..SAMPLED).map(|_| rng.u32(..len as u32) as usize).collect()
                }
                len => (0..len).collect(),
            };
            let (place, check) = places
                .into_iter()
                .flat_map(|place| {
                    (open[place] * lift..).take(lift).map(move |check| (place, check))
                })
                .filter(|&(_, check)| graph.distances[check] > 0)
                .max_by_key(|&(_, check)| {
                    let room = room[check / lift];
                    let urgent = by_room || room >= degrees.len() - index;
                    (if urgent { room } else { 0 }, graph.distances[check], room, rng.u32(..))
                })?;
            for by in 0..lift {
                let (fragment, check) =
                    (index * lift + by, check - check % lift + (check + by) % lift);
                graph.columns[fragment].push(check);
                graph.rows[check].push(fragment);
            }
            room[check / lift] -= 1;
            if room[check / lift] == 0 {
                open.swap_remove(place);
            }
        }
    }
    Some(graph.columns)
}

struct Tanner {
    columns: Vec<Vec<usize>>,
    rows: Vec<Vec<usize>>,
    /// For each check, the other fragments on the shortest way to it, or `usize::MAX` if it is far.
    distances: Vec<usize>,
    /// The checks that are not far, nearest first.
    reached: Vec<usize>,
}

impl Tanner {
    fn measure_from(&mut self, fragment: usize) {
        self.reached.iter().for_each(|&check| self.distances[check] = usize::MAX);
        self.reached.clone_from(&self.columns[fragment]);
        self.reached.iter().for_each(|&check| self.distances[check] = 0);
        let (mut next, mut visits) = (0, 0);
        while visits < MAX_VISITS
            && let Some(&from) = self.reached.get(next)
        {
            next += 1;
            visits += self.rows[from].len();
            for &to in self.rows[from].iter().flat_map(|&other| &self.columns[other]) {
                if self.distances[to] == usize::MAX {
                    self.distances[to] = self.distances[from] + 1;
                    self.reached.push(to);
                }
            }
        }
    }
}
