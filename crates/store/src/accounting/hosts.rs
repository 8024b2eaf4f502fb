//! How many of a cluster's hosts can be lost.

use std::collections::{BTreeMap, BTreeSet};

use super::Accounting;
use super::placements::prospective;
use crate::base::DiskId;
use crate::catalog::Stored;
use crate::disk::Members;
use crate::placement::{Candidate, Claim, Spread, can_span};

#[derive(Clone, Copy, Default)]
pub(crate) struct HostRisk {
    /// `None` if something is undecodable now. An empty pool has that of the extents that writes
    /// would open.
    pub(crate) tolerance: Option<usize>,
    /// Those that are whole and that one host's loss would take, though a new one would survive it.
    pub(crate) crowded_extents: u64,
}

impl HostRisk {
    pub(super) fn of(accounting: &Accounting, members: &Members, stored: &[Stored]) -> Self {
        let host = |disk: Option<DiskId>| members.get(&disk?)?.options.domain.as_deref();
        let mut placements = BTreeMap::<(_, Vec<_>), u64>::new();
        for Stored { extent, .. } in stored {
            let hosts = accounting.extents.in_place(extent).into_iter().map(host).collect();
            *placements.entry((extent.row.code, hosts)).or_default() += 1;
        }
        let (codes, classes) = {
            let state = accounting.catalog.state();
            (state.codes.clone(), state.classes.clone())
        };
        for class in classes.values().filter(|_| stored.is_empty()) {
            let disks =
                prospective(accounting, class).into_iter().map(|at| Some(DiskId(at.disk? as u32)));
            placements.insert((class.row.code, disks.map(host).collect()), 0);
        }
        let online = accounting.placer.candidates(Claim::Client);
        let spanning =
            classes.values().filter(|class| can_span(&accounting.placer.patterns, class, &online));
        let spanning = BTreeSet::from_iter(spanning.map(|class| class.row.code));

        let most = if placements.is_empty() { 0 } else { members.len() };
        let mut risk = Self { tolerance: Some(most), crowded_extents: 0 };
        for ((code, hosts), extents) in placements {
            let is_whole = hosts.iter().all(Option::is_some);
            let margin =
                Spread::new(&codes[&code], hosts).margin(risk.tolerance.unwrap_or(0).max(1));
            risk.tolerance = risk.tolerance.min(margin);
            if is_whole && margin == Some(0) && spanning.contains(&code) {
                risk.crowded_extents += extents;
            }
        }
        risk
    }
}

/// A host that is rebuilt on too few others leaves the pool open to the next until it is replaced.
/// So spare room then counts for less than a whole host, and the model adds that wait.
pub(super) fn max_spare_disks(accounting: &Accounting, disks: &[Candidate]) -> Option<usize> {
    let mut sizes = BTreeMap::<_, usize>::new();
    disks.iter().for_each(|disk| *sizes.entry(&disk.domain).or_default() += 1);
    let largest = sizes.into_iter().max_by_key(|&(_, size)| size);
    let (host, size) = largest.filter(|_| accounting.coordinator.is_shared())?;
    let rest = Vec::from_iter(disks.iter().filter(|disk| disk.domain != *host).cloned());
    let classes = accounting.catalog.state().classes.clone();
    let needs_it = classes.values().any(|class| {
        can_span(&accounting.placer.patterns, class, disks)
            && !can_span(&accounting.placer.patterns, class, &rest)
    });
    needs_it.then_some(size - 1)
}
