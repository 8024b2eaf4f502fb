//! Exact shares, from trying every set of disks.

use super::{Budget, Shares, binomial};

impl Shares {
    /// Extends the exact shares one size at a time, until all are known or the budget runs out.
    /// Every set of more than `most` disks is known to be fatal.
    pub(super) fn count(
        &mut self,
        most: usize,
        budget: &mut Budget,
        mut is_fatal: impl FnMut(&[usize], &mut Budget) -> Option<bool>,
    ) {
        for size in self.fatal.len()..=most {
            let sets = binomial(self.disks, size);
            if sets * size as f64 > budget.0 as f64 {
                return;
            }
            let mut set: Vec<usize> = (0..size).collect();
            let mut fatal = 0.0;
            loop {
                let Some(verdict) = is_fatal(&set, budget) else {
                    return;
                };
                fatal += f64::from(verdict);
                if !advance(&mut set, self.disks) {
                    break;
                }
            }
            if fatal == sets {
                break;
            }
            self.fatal.push(fatal / sets);
            self.exact_up_to = size;
        }
        self.exact_up_to = self.disks;
    }
}

/// Steps to the next ascending subset of `0..disks`, if there is one.
fn advance(set: &mut [usize], disks: usize) -> bool {
    let slack = disks - set.len();
    let Some(index) = (0..set.len()).rfind(|&index| set[index] < slack + index) else {
        return false;
    };
    let next = set[index] + 1;
    set[index..].iter_mut().zip(next..).for_each(|(member, disk)| *member = disk);
    true
}
