//! Losses that begin with a whole failure domain.
//!
//! These are bounded, not counted. With some domains down, a placement is taken to survive only what
//! its code guarantees, and any further disks of the pool are taken to be the wrong ones.

use std::collections::{BTreeMap, BTreeSet};

use crate::inputs::per_hour;
use crate::papers::binomial_tail;
use crate::{Basis, Fleet, Inputs, Placement};

#[derive(Clone, Debug, Default)]
pub(crate) struct Domains {
    /// For each domain that holds anything, the further disks that can be lost while it is down.
    /// `None` if its loss alone is fatal.
    margins: BTreeMap<usize, Option<usize>>,
    /// The same for any two domains, any three and so on, as long as those are survived.
    joint_margins: Vec<usize>,
    most_disks: usize,
}

impl Domains {
    pub(crate) fn new(placements: &[Placement], basis: Basis, fleet: &Fleet) -> Self {
        let mut sizes = BTreeMap::<usize, usize>::new();
        fleet.domains.values().for_each(|&domain| *sizes.entry(domain).or_default() += 1);
        let mut domains = Self {
            margins: BTreeMap::new(),
            joint_margins: vec![usize::MAX; sizes.len().saturating_sub(1)],
            most_disks: sizes.values().copied().max().unwrap_or(0),
        };
        if !sizes.is_empty() {
            placements.iter().for_each(|placement| domains.add(placement, basis, fleet));
        }
        domains
    }

    fn add(&mut self, placement: &Placement, basis: Basis, fleet: &Fleet) {
        let (mut missing, mut housed, mut disks) = (Vec::new(), Vec::new(), Vec::new());
        for (position, disk) in placement.disks(basis).enumerate() {
            let Some(disk) = disk else {
                missing.push(position);
                continue;
            };
            disks.push(disk);
            let domain = disk.name().and_then(|name| fleet.domains.get(&name));
            housed.extend(domain.map(|&domain| (domain, position)));
        }
        disks.sort_unstable();
        housed.sort_unstable();
        let heaviest = disks.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(1);
        let margin = |lost: usize| Some(placement.tolerance().checked_sub(lost)? / heaviest);

        let mut loads = Vec::new();
        for group in housed.chunk_by(|a, b| a.0 == b.0) {
            loads.push(group.len());
            let least = self.margins.entry(group[0].0).or_insert(Some(usize::MAX));
            if least.is_some() {
                let decodes = || {
                    let lost = missing.iter().copied().chain(group.iter().map(|held| held.1));
                    placement.survives(&lost.collect::<Vec<_>>()).then_some(0)
                };
                *least = margin(missing.len() + group.len()).or_else(decodes).min(*least);
            }
        }
        loads.sort_unstable_by(|a, b| b.cmp(a));
        let lost = |domains: usize| missing.len() + loads.iter().take(domains).sum::<usize>();
        let joint = (2..).zip(&self.joint_margins);
        self.joint_margins =
            joint.map_while(|(domains, &least)| Some(margin(lost(domains))?.min(least))).collect();
    }

    /// The domains whose loss alone would lose data.
    pub(crate) fn fatal(&self) -> BTreeSet<usize> {
        self.margins.iter().filter(|(_, margin)| margin.is_none()).map(|(&id, _)| id).collect()
    }

    /// `disks` fail at `pace` times the rate in `inputs`, all told.
    pub(crate) fn losses_per_hour(&self, disks: usize, pace: f64, inputs: &Inputs) -> f64 {
        let Some(rate) = inputs.domain_mttf.map(per_hour) else { return 0.0 };
        // What is down already when a domain fails counts, and what fails before it is rebuilt.
        let outage = inputs.hours_to_repair(self.most_disks);
        let failures = pace * inputs.failures_per_hour() * (inputs.hours_to_repair(1) + outage);
        let disks_exceed = |margin| binomial_tail(disks, failures / disks as f64, margin);
        let others = self.margins.len().saturating_sub(1);
        let others_exceed = |count| binomial_tail(others, 2.0 * rate * outage, count);

        let with_others = self.joint_margins.iter().enumerate();
        let with_others: f64 =
            with_others.map(|(count, &margin)| others_exceed(count) * disks_exceed(margin)).sum();
        let with_others = with_others + others_exceed(self.joint_margins.len());
        let chance =
            |margin: &Option<usize>| (margin.map_or(1.0, disks_exceed) + with_others).min(1.0);
        rate * self.margins.values().map(chance).sum::<f64>()
    }
}
