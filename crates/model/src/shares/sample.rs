//! Pessimistic shares for the sizes that are too many to count.
//!
//! Sampling gives an upper confidence limit at each size, which is loose where fatal sets are too rare
//! to be drawn. There the share is bounded through the minimal fatal sets instead. Those that have been
//! counted enter by the union bound. The rest are seen at a larger size, where they are common enough,
//! and scaled down as if all were as small as they could be.

use fastrand::Rng;
use stripewise_codes::Census;

use super::{Budget, Shares};
use crate::shape::Shape;

/// Standard errors between a sampled share and the limit that is reported.
const SIGMAS: f64 = 3.0;
/// Each stage samples only up to the smallest size at which `ENOUGH_HITS` sets have been fatal.
const STAGES: usize = 4;
const ENOUGH_HITS: u64 = 200;
/// A draw of more slots than this can cost so much that a stage gets too few to bound anything. The
/// next stage then stops at a size that is `RETREAT` times smaller.
const COSTLY_SIZE: usize = 64;
const RETREAT: usize = 4;
/// Below this share, a fatal set is taken to hold at most `MINIMAL_SETS_EACH` minimal ones on average.
const RARE: f64 = 0.01;
const MINIMAL_SETS_EACH: f64 = 2.0;

#[derive(Clone, Copy, Default)]
struct Tally {
    drawn: u64,
    fatal: u64,
}

impl Tally {
    /// The upper end of Wilson's score interval.
    fn upper_limit(self) -> f64 {
        if self.fatal == self.drawn {
            return 1.0;
        }
        let (drawn, fatal, z) = (self.drawn as f64, self.fatal as f64, SIGMAS);
        let spread = z * (fatal * (drawn - fatal) / drawn + z * z / 4.0).sqrt();
        (fatal + z * z / 2.0 + spread) / (drawn + z * z)
    }
}

impl Shares {
    /// Fills in every size past the exact ones. `census` has one for each size from zero, as far as
    /// that is known, and makes those sizes exact too.
    pub(super) fn estimate(&mut self, shape: &Shape, mut census: Vec<Census>, budget: Budget) {
        census.resize(census.len().max(self.tolerance() + 1), Census::default());
        for size in self.fatal.len()..census.len().min(shape.most_slots + 1) {
            let share = self.mean_inside(census.iter().map(|sets| sets.net as f64), size);
            self.fatal.push(share.clamp(self.fatal[size - 1], 1.0));
            self.exact_up_to = if size == shape.most_slots { self.disks } else { size };
        }
        let minimal: Vec<f64> = census.iter().map(|sets| sets.minimal as f64).collect();

        let first = self.fatal.len();
        let tallies = draw(shape, first, budget);
        let mut bounds = Vec::new();
        let mut uncounted: Option<f64> = None;
        let mut bound: f64 = 1.0;
        for size in (first..=shape.most_slots).rev() {
            let sampled = tallies[size].upper_limit();
            // Sparing one disk of a set keeps a minimal set inside it only if that disk is not in it.
            let kept = (size + 1).saturating_sub(census.len()) as f64 / (size + 1) as f64;
            let seen = (sampled < RARE).then_some(MINIMAL_SETS_EACH * sampled);
            let none_fit = (size < census.len()).then_some(0.0);
            uncounted = [uncounted.map(|share| share * kept), seen, none_fit]
                .into_iter()
                .flatten()
                .reduce(f64::min);
            bound = bound.min(sampled).min(
                uncounted
                    .map_or(1.0, |share| share + self.mean_inside(minimal.iter().copied(), size)),
            );
            bounds.push(bound);
        }
        self.extend(bounds.into_iter().rev());
    }

    /// The mean number of counted sets inside a set of `size` disks, given a count for each size.
    fn mean_inside(&self, counts: impl Iterator<Item = f64>, size: usize) -> f64 {
        let (mut sum, mut inside) = (0.0, 1.0);
        for (members, count) in counts.enumerate().take(size + 1).skip(1) {
            inside *= (size + 1 - members) as f64 / (self.disks + 1 - members) as f64;
            sum += count * inside;
        }
        sum
    }
}

/// Fails slots in random orders, and tallies for each size from `first` how often that was fatal.
fn draw(shape: &Shape, first: usize, budget: Budget) -> Vec<Tally> {
    let mut tallies = vec![Tally::default(); shape.most_slots + 1];
    let mut sampler = Sampler {
        shape,
        rng: Rng::with_seed(0),
        order: (0..shape.width()).collect(),
        lost: Vec::new(),
    };
    let mut last = shape.most_slots;
    if first > last {
        return tallies;
    }
    for _ in 0..STAGES {
        let mut budget = Budget(budget.0 / STAGES);
        let mut first_fatal_at = vec![0; last + 2];
        while let Some(size) = sampler.first_fatal_size(first, last, &mut budget) {
            first_fatal_at[size] += 1;
        }
        let (drawn, mut fatal) = (first_fatal_at.iter().sum::<u64>(), 0);
        for size in first..=last {
            fatal += first_fatal_at[size];
            tallies[size].drawn += drawn;
            tallies[size].fatal += fatal;
        }
        last = if drawn < ENOUGH_HITS && last > COSTLY_SIZE {
            first.max(last / RETREAT)
        } else {
            (first..last).find(|&size| tallies[size].fatal >= ENOUGH_HITS).unwrap_or(last)
        };
    }
    tallies
}

struct Sampler<'a> {
    shape: &'a Shape,
    rng: Rng,
    order: Vec<usize>,
    lost: Vec<usize>,
}

impl Sampler<'_> {
    /// The least size in `first..=last` at which a new random order is fatal, or else `last + 1`.
    ///
    /// A draw that is begun is finished, even past the budget. Fatal draws take longer, so dropping the
    /// one that runs out would flatter.
    fn first_fatal_size(
        &mut self,
        first: usize,
        last: usize,
        budget: &mut Budget,
    ) -> Option<usize> {
        budget.spend(last)?;
        for index in 0..last {
            let other = self.rng.u32(index as u32..self.order.len() as u32);
            self.order.swap(index, other as usize);
        }
        let mut credit = Budget(usize::MAX);
        let (mut low, mut high, mut probe) = (first, last + 1, last);
        while low < high {
            if self.shape.is_fatal(&self.order[..probe], &mut self.lost, &mut credit)? {
                high = probe;
            } else {
                low = probe + 1;
            }
            probe = low.midpoint(high);
        }
        budget.0 = budget.0.saturating_sub(usize::MAX - credit.0);
        Some(low)
    }
}
