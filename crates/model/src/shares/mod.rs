//! For each number of failed disks, the share of such failures that loses data.
//!
//! Fatal shares are kept, not survivable ones: a share of 1e-20 decides an MTTDL, and one minus it is
//! just one. Work is limited by counting steps and never by a clock, so results are reproducible.

mod count;
mod pool;
mod sample;
#[cfg(test)]
mod tests;

pub(crate) use pool::of_pool;

use stripewise_codes::Census;

use crate::shape::Shape;

/// Steps of work that remain, each of a few nanoseconds.
#[derive(Clone, Copy)]
pub(crate) struct Budget(pub(crate) usize);

impl Budget {
    /// Gives `None`, and leaves nothing, if there are not that many steps.
    pub(crate) fn spend(&mut self, steps: usize) -> Option<()> {
        let left = self.0.checked_sub(steps);
        self.0 = left.unwrap_or(0);
        left.map(drop)
    }
}

/// Fatal shares by number of failed disks. They start at zero, never fall, and are one past the end.
#[derive(Clone, Debug)]
pub(crate) struct Shares {
    disks: usize,
    fatal: Vec<f64>,
    /// Up to this size the shares are exact; beyond it they are pessimistic.
    exact_up_to: usize,
}

impl Shares {
    /// All that is known is that any `safe` of the disks can fail.
    fn safe_up_to(disks: usize, safe: usize) -> Self {
        Self { disks, fatal: vec![0.0; safe + 1], exact_up_to: safe }
    }

    /// Counts what half the budget allows, and estimates the other sizes with the rest.
    ///
    /// Any `safe` slots are known to be survived. `census` is asked only if counting falls short, for
    /// the census of each size from zero, as far as it can tell.
    pub(crate) fn of_shape(
        shape: &Shape,
        safe: usize,
        budget: Budget,
        census: impl FnOnce() -> Vec<Census>,
    ) -> Self {
        let mut shares = Self::safe_up_to(shape.width(), safe.max(shape.safe_slots));
        let mut lost = Vec::new();
        let mut half = Budget(budget.0 / 2);
        shares.count(shape.most_slots, &mut half, |slots, budget| {
            shape.is_fatal(slots, &mut lost, budget)
        });
        if !shares.is_exact() {
            shares.estimate(shape, census(), Budget(budget.0 / 2 + half.0));
        }
        shares
    }

    pub(crate) fn disks(&self) -> usize {
        self.disks
    }

    pub(crate) fn fatal(&self, failed: usize) -> f64 {
        self.fatal.get(failed).copied().unwrap_or(1.0)
    }

    /// The most failed disks that are proven never to be fatal.
    pub(crate) fn tolerance(&self) -> usize {
        self.fatal[1..=self.exact_up_to.min(self.fatal.len() - 1)]
            .iter()
            .take_while(|&&share| share == 0.0)
            .count()
    }

    pub(crate) fn exact_up_to(&self) -> usize {
        self.exact_up_to
    }

    pub(crate) fn is_exact(&self) -> bool {
        self.exact_up_to == self.disks
    }

    /// Appends pessimistic shares for the next sizes.
    fn extend(&mut self, bounds: impl Iterator<Item = f64>) {
        for bound in bounds.take_while(|&bound| bound < 1.0) {
            self.fatal.push(bound.max(self.fatal[self.fatal.len() - 1]));
        }
    }
}

/// Infinite where it overflows.
fn binomial(n: usize, k: usize) -> f64 {
    (0..k.min(n - k)).fold(1.0, |product, i| product * (n - i) as f64 / (i + 1) as f64)
}
