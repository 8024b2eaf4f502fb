//! Which disks are likelier to fail than others, by their SMART reports and their own bad blocks.

use std::collections::{BTreeMap, BTreeSet};

use stripewise_devices::rates;

use super::Placer;
use crate::api::ReliabilityOptions;
use crate::base::DiskId;

impl Placer {
    /// For each disk with a sign of wear, how many times as often as usual it fails.
    pub(crate) fn wear(&self) -> BTreeMap<DiskId, f64> {
        let (reports, scrubs) = {
            let state = self.catalog.state();
            (state.smart.clone(), state.scrub.passes)
        };
        let times = |disk: DiskId| {
            let reported = reports.get(&disk).and_then(|row| row.reading.as_ref()?.failures_a_year);
            let bad_blocks = self.disks.health(disk).recent_bad_blocks(scrubs);
            // The two may well be the same sectors, so they are not added up.
            let both = reported.into_iter().chain(rates::of_bad_blocks(bad_blocks));
            Some((disk, both.reduce(f64::max)? / ReliabilityOptions::PRIOR_FAILURES_A_YEAR))
        };
        self.disks.members().into_keys().filter_map(times).collect()
    }

    /// The disks that SMART says should be replaced. Most of them last for months and still return
    /// what they hold, so they count as protection, and take new data where no other disk can.
    pub(crate) fn failing(&self) -> BTreeSet<DiskId> {
        let state = self.catalog.state();
        state.smart.iter().filter(|(_, row)| row.ailment().is_some()).map(|(&id, _)| id).collect()
    }
}
