//! The shares of a whole pool, where a failure is fatal if it is so for any one placement.
//!
//! Sizes are counted exactly, smallest first, while the budget lasts. The larger ones get the union
//! bound: the sum of the placements' own shares. That cannot miss a rare fatal set, and for unrelated
//! placements it is at most 1.6 times the truth.

use super::{Budget, Shares};
use crate::layout::Layout;

const COUNT_BUDGET: Budget = Budget(30_000_000);
/// Divided among the shapes whose shares are not known at once.
const SHAPES_BUDGET: Budget = Budget(20_000_000);
/// Less than this buys too few samples to say anything.
const LEAST_SHAPE_BUDGET: usize = 2000;
/// Up to this many disks, a table with an entry for every set of them is small enough to keep.
const MAX_TABLED_DISKS: usize = 22;

/// `layout` must have at least one member.
pub(crate) fn of_pool(layout: &Layout) -> Shares {
    within(layout, COUNT_BUDGET)
}

pub(super) fn within(layout: &Layout, budget: Budget) -> Shares {
    Shares::witnessed(layout, budget, |_, _| {})
}

impl Shares {
    /// The same as [`of_pool`], and `witness` is told of each set of disks that
    /// is tried, smallest first, and whether it is fatal.
    pub(crate) fn of_pool_witnessed(layout: &Layout, witness: impl FnMut(&[usize], bool)) -> Self {
        Self::witnessed(layout, COUNT_BUDGET, witness)
    }

    fn witnessed(
        layout: &Layout,
        mut budget: Budget,
        mut witness: impl FnMut(&[usize], bool),
    ) -> Self {
        let Layout { disks, shapes, members, .. } = layout;
        let safe = shapes.iter().map(|shape| shape.safe_slots).min().unwrap_or(0);
        let most =
            shapes.iter().map(|shape| shape.most_slots + disks - shape.width()).min().unwrap_or(0);
        if let [member] = &members[..] {
            return Shares::of_shape(&shapes[member.shape], 0, budget, Vec::new);
        }

        let mut shares = Shares::safe_up_to(*disks, safe);
        let mut judge = Judge::new(layout);
        shares.count(most, &mut budget, |set, budget| {
            judge.is_fatal(set, budget).inspect(|&fatal| witness(set, fatal))
        });
        if !shares.is_exact() {
            let (bounds, proven) = union_bound(layout, shares.tolerance(), most);
            shares.extend(bounds.into_iter().skip(shares.fatal.len()));
            shares.exact_up_to =
                if proven == most { *disks } else { shares.exact_up_to.max(proven) };
        }
        shares
    }
}

/// Tells whether a set of disks is fatal to any member.
struct Judge<'a> {
    layout: &'a Layout,
    /// For each member, a bit for each of its disks modulo 128, and how many of them it can spare.
    footprints: Vec<(u128, u32)>,
    /// In a small pool, whether each set has been found fatal, indexed by its footprint.
    table: Option<Vec<bool>>,
    failed: Vec<bool>,
    slots: Vec<usize>,
    lost: Vec<usize>,
}

impl<'a> Judge<'a> {
    fn new(layout: &'a Layout) -> Self {
        let footprints = layout.members.iter().map(|member| {
            let disks = member.disks.iter().map(|&disk| disk as usize);
            (footprint(disks), layout.shapes[member.shape].safe_slots as u32)
        });
        Self {
            layout,
            footprints: footprints.collect(),
            table: (layout.disks <= MAX_TABLED_DISKS).then(|| vec![false; 1 << layout.disks]),
            failed: vec![false; layout.disks],
            slots: Vec::new(),
            lost: Vec::new(),
        }
    }

    fn is_fatal(&mut self, set: &[usize], budget: &mut Budget) -> Option<bool> {
        budget.spend(2 * set.len())?;
        let failed = footprint(set.iter().copied());
        // Smaller sets are judged first, and most fatal sets merely contain one of them.
        let inherited = self
            .table
            .as_ref()
            .is_some_and(|table| set.iter().any(|&disk| table[failed as usize ^ (1 << disk)]));
        set.iter().for_each(|&disk| self.failed[disk] = true);
        let verdict =
            if inherited { Some(true) } else { self.any_member_lost(failed, set.len(), budget) };
        set.iter().for_each(|&disk| self.failed[disk] = false);
        if let Some(table) = &mut self.table {
            table[failed as usize] = verdict?;
        }
        verdict
    }

    fn any_member_lost(&mut self, failed: u128, size: usize, budget: &mut Budget) -> Option<bool> {
        // Failed disks that share a bit could all be a member's.
        let hidden = size as u32 - failed.count_ones();
        for (member, &(used, safe)) in self.layout.members.iter().zip(&self.footprints) {
            budget.spend(1)?;
            if (used & failed).count_ones() + hidden <= safe {
                continue;
            }
            budget.spend(member.disks.len())?;
            self.slots.clear();
            self.slots.extend(
                (0..member.disks.len()).filter(|&slot| self.failed[member.disks[slot] as usize]),
            );
            if self.layout.shapes[member.shape].is_fatal(&self.slots, &mut self.lost, budget)? {
                return Some(true);
            }
        }
        Some(false)
    }
}

fn footprint(disks: impl Iterator<Item = usize>) -> u128 {
    disks.fold(0, |bits, disk| bits | 1 << (disk % 128))
}

/// For each size up to `most`, the mean number of members that so many failed disks destroy; and
/// the largest size at which that is proven to be none, which is at least `safe`.
fn union_bound(layout: &Layout, safe: usize, most: usize) -> (Vec<f64>, usize) {
    let mut by_width = vec![Vec::new(); layout.disks + 1];
    for alike in layout.members.chunk_by(|a, b| a.shape == b.shape) {
        let shape = &layout.shapes[alike[0].shape];
        by_width[shape.width()].push((shape, alike.len() as f64));
    }
    let open = layout.shapes.iter().filter(|shape| shape.safe_slots < shape.most_slots).count();
    let each =
        Some(SHAPES_BUDGET.0 / open.max(1)).filter(|&each| each >= LEAST_SHAPE_BUDGET).unwrap_or(0);
    // Larger sizes are left out, and so count as fatal, which bounds the work in a huge pool.
    let widest = by_width.iter().rposition(|shapes| !shapes.is_empty()).unwrap_or(0);
    let sizes = most.min(widest.max(256));

    // The pool grows one disk at a time, and a member joins once there are as many as it uses. A
    // random set of `size` disks includes the newest one with probability `size / disks`.
    let mut sums = vec![0.0; sizes + 1];
    let mut proven = sizes;
    for (disks, shapes) in by_width.iter().enumerate().skip(1) {
        for size in (1..=sizes.min(disks)).rev() {
            sums[size] =
                ((disks - size) as f64 * sums[size] + size as f64 * sums[size - 1]) / disks as f64;
        }
        for &(shape, count) in shapes {
            let shares = Shares::of_shape(shape, safe, Budget(each), Vec::new);
            proven = proven.min(shares.tolerance());
            for (size, sum) in sums.iter_mut().enumerate().take(disks + 1) {
                *sum += count * shares.fatal(size);
            }
        }
    }
    (sums, proven)
}
