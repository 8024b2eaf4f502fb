//! How soon a store that rebuilds the riskiest extents first gets to those that a loss would take.
//!
//! Fatal sets of disks are drawn by Karp and Luby's method: a placement, then a set of its disks that
//! is fatal to it, weighted down by the number of placements that the set destroys. Each is then
//! played out, a disk at a time, to find the work that is queued ahead of the last doomed extent.

mod board;
mod play;

use fastrand::Rng;

use self::board::Board;
use crate::shares::Budget;
use crate::{Basis, Placement};

/// Sizes of fatal set that are sampled, from the smallest. Larger ones get no credit.
const SIZES: usize = 3;
const MOST_DISKS: usize = 16;
const MOST_PATHS: usize = 256;
/// With fewer paths than this, their mean and its error are not to be trusted.
const LEAST_PATHS: usize = 12;
/// Added to the root of a count of rare sets, this gives about three standard errors.
const RARE_SIGMAS: f64 = 2.6;
/// For each size: to find fatal sets, and to play them out.
const DRAW_BUDGET: Budget = Budget(1_500_000);
const PLAY_BUDGET: Budget = Budget(1_500_000);
/// The placements that are searched for a small fatal set, and the orders tried on each.
const SUSPECTS: usize = 32;
const ORDERS: usize = 8;

/// Everything that a store would rebuild, in the order in which it serves extents of equal margin.
pub struct Queue<'a> {
    current: Board<'a>,
    /// `None` if nothing is missing.
    repaired: Option<Board<'a>>,
    in_order: bool,
    at_once: usize,
}

/// What was learnt of some placements' fatal sets.
#[derive(Clone, Debug, Default)]
pub(crate) struct Windows {
    /// The mean of the bytes on a disk of the sampled sets.
    pub(crate) disk_bytes: Option<f64>,
    pub(crate) by_size: Vec<Window>,
    /// No placement has a minimal fatal set of more disks than this.
    pub(crate) largest_minimal: usize,
    /// For numbers of failed disks at which too few minimal fatal sets were drawn to play out: a
    /// bound on the share of the sets of one more disk that are such.
    pub(crate) rare: Vec<(usize, f64)>,
    /// The mean data that a fatal set destroys, at the size where that is most.
    pub(crate) lost_bytes: Option<f64>,
}

/// The sampled ways in which `failed` disks and one more lose data.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    pub(crate) failed: usize,
    /// Their weights add up to one.
    pub(crate) paths: Vec<Path>,
    /// The mean of the bytes on the last disk that the extents with no margin cannot do without.
    pub(crate) vital_bytes: f64,
    /// The fewest disks that any of the placements is on.
    pub(crate) width: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Path {
    pub(crate) weight: f64,
    /// After each failure but the last: what is to be rebuilt until the set is harmless.
    pub(crate) stages: Vec<Stage>,
    /// The share of the vital bytes that is mended only at the end of that. The rest is spread evenly.
    pub(crate) last_share: f64,
    disk_bytes: f64,
    vital_bytes: f64,
    lost_bytes: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stage {
    pub(crate) ahead: Work,
    /// The part of that which is the last doomed extent's own.
    pub(crate) own: Work,
    /// The mean of what is left of the extents in hand when a further disk dies.
    pub(crate) pause_bytes: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub(crate) bytes: f64,
    /// The same with each extent counted for one disk only, the one that held most of it.
    pub(crate) longest_bytes: f64,
}

impl<'a> Queue<'a> {
    /// All the placements of a pool, each with its [`Size`](crate::Size).
    pub fn new(placements: &'a [Placement]) -> Self {
        let is_whole = |placement: &Placement| placement.fragments.iter().all(|f| f.is_readable());
        let damaged = !placements.iter().all(is_whole);
        Self {
            current: Board::new(placements, Basis::Current),
            repaired: damaged.then(|| Board::new(placements, Basis::Repaired)),
            in_order: true,
            at_once: 1,
        }
    }

    /// For a store that rebuilds this many extents of one margin side by side, so that they share its
    /// speed and end together.
    pub fn rebuilding_at_once(self, extents: usize) -> Self {
        Self { at_once: extents.max(1), ..self }
    }

    /// A sample that stands for far more placements, so that a doomed extent may be the last of
    /// its margin to be served.
    pub fn of_sample(placements: &'a [Placement]) -> Self {
        Self { in_order: false, ..Self::new(placements) }
    }

    fn board(&self, basis: Basis) -> &Board<'a> {
        self.repaired.as_ref().filter(|_| basis == Basis::Repaired).unwrap_or(&self.current)
    }

    pub(crate) fn live_bytes(&self, members: &[usize]) -> f64 {
        members.iter().map(|&member| self.current.placements[member].size.live_bytes as f64).sum()
    }

    /// `members` index the placements whose loss counts, which survive any `tolerance` disks.
    pub(crate) fn windows(&self, members: &[usize], basis: Basis, tolerance: usize) -> Windows {
        let (board, mut windows) = (self.board(basis), Windows::default());
        let largest = members.iter().map(|&member| board.largest_minimal(member));
        windows.largest_minimal = largest.max().unwrap_or(0);
        let mut game = play::Game::new(board, members, self.in_order, self.at_once);
        for size in (tolerance + 1..=MOST_DISKS).take(SIZES) {
            let (mut rng, mut paths) = (Rng::with_seed(size as u64), Vec::new());
            let (mut draws, mut plays) = (DRAW_BUDGET, PLAY_BUDGET);
            let fits = |&member: &usize| board.may_die_of(member, size);
            let exposed: Vec<usize> = members.iter().copied().filter(fits).collect();
            let mut tries = 0.0;
            while paths.len() < MOST_PATHS
                && (plays.0 > 0 || paths.len() < LEAST_PATHS)
                && draws.0 > 0
                && let Some(&member) = rng.choice(&exposed)
            {
                tries += 1.0;
                if let Some(disks) = board.draw(member, size, &mut rng, &mut draws) {
                    paths.push(game.play(&disks, board.ways(member, size), &mut plays));
                }
            }
            if paths.len() < LEAST_PATHS {
                if tries > 0.0 {
                    let most =
                        exposed.iter().map(|&member| board.ways(member, size)).fold(0.0, f64::max);
                    let all: f64 =
                        (0..size).map(|taken| (board.names.len() - taken) as f64).product();
                    let found = ((paths.len() as f64).sqrt() + RARE_SIGMAS).powi(2) / tries;
                    windows.rare.push((size - 1, found * most * exposed.len() as f64 / all));
                }
                continue;
            }
            let total: f64 = paths.iter().map(|path| path.weight).sum();
            paths.iter_mut().for_each(|path| path.weight /= total);
            let mean = |of: fn(&Path) -> f64| paths.iter().map(|p| p.weight * of(p)).sum::<f64>();
            let lost_bytes = mean(|path| path.lost_bytes);
            windows.lost_bytes = Some(windows.lost_bytes.unwrap_or(0.0).max(lost_bytes));
            // Placements that were given no size say nothing about time.
            if mean(|path| path.disk_bytes) > 0.0 {
                windows.disk_bytes.get_or_insert(mean(|path| path.disk_bytes));
                windows.by_size.push(Window {
                    failed: size - 1,
                    width: exposed
                        .iter()
                        .map(|&member| board.disks_of(member).count())
                        .min()
                        .unwrap_or(0),
                    vital_bytes: mean(|path| path.vital_bytes),
                    paths,
                });
            }
        }
        windows
    }

    /// A small set of disks whose loss now would destroy one of the placements at `members`, and
    /// which one that is. Of those found it is the smallest, and then the likeliest by `rate`.
    pub fn weakest_point(
        &self,
        members: &[usize],
        rate: impl Fn(usize) -> f64,
    ) -> Option<(Vec<usize>, usize)> {
        let (board, mut rng) = (&self.current, Rng::with_seed(0));
        let name = |disk: u32| board.names[disk as usize].name().unwrap_or(usize::MAX);
        let rate = |disk: u32| rate(name(disk));
        let worst = |member: usize| board.disks_of(member).map(rate).fold(0.0, f64::max);
        let mut suspects: Vec<_> = members
            .iter()
            .map(|&member| (board.margin(member, 0), -worst(member), member))
            .collect();
        suspects.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        suspects.truncate(SUSPECTS);

        let mut found = Vec::new();
        for &(margin, _, member) in &suspects {
            let mut order: Vec<u32> = board.disks_of(member).collect();
            order.sort_by(|&a, &b| rate(b).total_cmp(&rate(a)).then(name(a).cmp(&name(b))));
            for _ in 0..ORDERS * SUSPECTS / suspects.len() {
                let disks = board.minimal_fatal(member, &order);
                let is_smallest = disks.len() <= margin + 1;
                found.push((disks, member));
                if is_smallest {
                    break;
                }
                rng.shuffle(&mut order);
            }
        }
        let chance = |disks: &[u32]| disks.iter().map(|&disk| rate(disk)).product::<f64>();
        let (disks, member) = found
            .into_iter()
            .min_by(|(a, _), (b, _)| a.len().cmp(&b.len()).then(chance(b).total_cmp(&chance(a))))?;
        let mut disks: Vec<usize> = disks.into_iter().map(name).collect();
        disks.sort_unstable();
        Some((disks, member))
    }
}
