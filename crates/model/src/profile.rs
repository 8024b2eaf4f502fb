//! What a chain needs to know of a pool on one basis: its fatal shares, weighted by failure rates.

use crate::Fleet;
use crate::layout::Layout;
use crate::shares::{self, Shares};

#[derive(Clone, Debug)]
pub(crate) struct Profile {
    /// By number of failed disks, from none to all: the share of such failures that is fatal.
    pub(crate) fatal: Vec<f64>,
    /// By number of failed disks: the sum of the working ones' relative rates.
    pub(crate) pace: Vec<f64>,
    pub(crate) tolerance: usize,
    pub(crate) exact: bool,
    /// Whether all disks have one rate, so that a share is a plain count of sets.
    pub(crate) is_even: bool,
    /// If the placements that were assessed are a sample: how many each stands for, and the
    /// sample's own profile.
    pub(crate) sample: Option<(f64, Box<Profile>)>,
}

impl Profile {
    /// For disks that are all alike.
    pub(crate) fn alike(shares: &Shares) -> Self {
        let fatal = (0..=shares.disks()).map(|failed| shares.fatal(failed)).collect();
        Self { tolerance: shares.tolerance(), exact: shares.is_exact(), ..Self::of_shares(fatal) }
    }

    /// `fatal` starts at zero, never falls, and has an element for each disk after that.
    pub(crate) fn of_shares(fatal: Vec<f64>) -> Self {
        let pace = (1..fatal.len()).rev().map(|working| working as f64).collect();
        let tolerance = fatal.iter().skip(1).take_while(|&&share| share == 0.0).count();
        Self { fatal, pace, tolerance, exact: true, is_even: true, sample: None }
    }

    /// A set of disks weighs the product of their rates, which is how often they are down together.
    pub(crate) fn new(layout: &Layout, fleet: &Fleet) -> Self {
        let mut rates: Vec<f64> = layout.names.iter().map(|&disk| fleet.rate(disk)).collect();
        let fastest = rates.iter().copied().fold(0.0, f64::max);
        rates.iter_mut().for_each(|rate| *rate /= fastest);
        let mut profile = match rates.iter().all(|&rate| rate == 1.0) {
            true => Self::alike(&shares::of_pool(layout)),
            false => Self::weighted(layout, rates),
        };
        profile.pace.iter_mut().for_each(|pace| *pace *= fastest);
        profile
    }

    /// `rates` are at most one.
    fn weighted(layout: &Layout, mut rates: Vec<f64>) -> Self {
        let mut tallies = vec![(0.0, 0.0); layout.disks + 1];
        let shares = Shares::of_pool_witnessed(layout, |set, is_fatal| {
            let weight: f64 = set.iter().map(|&disk| rates[disk]).product();
            let (fatal, tried) = &mut tallies[set.len()];
            *fatal += if is_fatal { weight } else { 0.0 };
            *tried += 1.0;
        });
        let (mut profile, means) = (Self::alike(&shares), mean_products(&rates));
        rates.sort_by(|a, b| b.total_cmp(a));
        let (mut heaviest, mut sets) = (1.0, 1.0_f64);
        for size in 1..=layout.disks {
            heaviest *= rates[size - 1];
            sets = (sets * (layout.disks + 1 - size) as f64 / size as f64).round();
            let ((fatal, tried), even) = (tallies[size], profile.fatal[size]);
            let share = if even == 0.0 || even == 1.0 {
                even
            } else if !means[size].is_normal() {
                1.0
            } else if tried == sets {
                fatal / (sets * means[size])
            } else {
                // The fatal sets could be the likeliest ones.
                profile.exact = false;
                even * heaviest / means[size]
            };
            profile.fatal[size] = share.clamp(profile.fatal[size - 1], 1.0);
            if means[size].is_normal() {
                profile.pace[size - 1] *= means[size] / means[size - 1];
            }
        }
        Self { is_even: false, ..profile }
    }

    /// The shares of `times` as many placements like these, by the union bound.
    pub(crate) fn multiplied(&self, times: f64) -> Self {
        let fatal = self.fatal.iter().map(|share| (share * times).min(1.0)).collect();
        let (before, sample) = self.sample.clone().unwrap_or_else(|| (1.0, self.clone().into()));
        Self { fatal, exact: false, sample: Some((before * times, sample)), ..self.clone() }
    }

    pub(crate) fn disks(&self) -> usize {
        self.pace.len()
    }

    /// The chance that one more failure is fatal, and that it is not, once `failed` were survived.
    pub(crate) fn outcomes(&self, failed: usize) -> (f64, f64) {
        let (before, after) = (self.fatal[failed], self.fatal[failed + 1]);
        if before >= 1.0 || failed + 1 == self.disks() {
            return (1.0, 0.0);
        }
        ((after - before) / (1.0 - before), (1.0 - after) / (1.0 - before))
    }
}

/// For each size, the mean over all sets of that many rates of their product.
fn mean_products(rates: &[f64]) -> Vec<f64> {
    let mut means = vec![0.0; rates.len() + 1];
    means[0] = 1.0;
    for (count, rate) in (1..).zip(rates) {
        for size in (1..=count).rev() {
            let (with, without) = (size as f64 * rate * means[size - 1], (count - size) as f64);
            means[size] = (with + without * means[size]) / count as f64;
        }
    }
    means
}
