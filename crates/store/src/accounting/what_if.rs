//! Asks the decoder about every extent, as if some disks were gone.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Accounting;
use crate::api::{ClassWhatIf, WhatIf};
use crate::base::{DiskId, Error, Result};
use crate::catalog::Stored;
use crate::disk::Role;
use crate::journal::Journal;
use crate::placement::Spread;

impl Accounting {
    pub(crate) async fn what_if(self: &Arc<Self>, disks: &[u32]) -> Result<WhatIf> {
        let dead: BTreeSet<DiskId> = disks.iter().copied().map(DiskId).collect();
        let (accounting, members) = (self.clone(), self.disks.members());
        if let Some(unknown) = dead.iter().find(|disk| !members.contains_key(disk)) {
            return Err(Error::Invalid(format!("the pool has no disk {unknown}")));
        }
        // Without its catalog the pool knows of no extent, and so of no loss.
        accounting.catalog.index()?;
        Ok(self.environment.compute(move || suppose(&accounting, &dead)).await)
    }
}

fn suppose(accounting: &Accounting, dead: &BTreeSet<DiskId>) -> WhatIf {
    let is_out = |disk: &DiskId| dead.contains(disk) || !accounting.disks.is_trusted(*disk);
    let out = accounting.disks.members().into_keys().filter(is_out).collect();
    let journal_margin = accounting
        .backend
        .journal()
        .map_or(Some(usize::MAX), |journal| journal_copies(journal, &out).checked_sub(1));
    let mut classes = BTreeMap::<String, ClassWhatIf>::new();
    let mut margins = BTreeMap::new();
    for Stored { extent, usage } in accounting.extents.with_data() {
        // A level is recorded as `CLASS/LEVEL`.
        let name = extent.row.class.split('/').next().unwrap_or_default();
        let class = classes.entry(name.into()).or_insert_with(|| ClassWhatIf {
            name: name.into(),
            extents_lost: 0,
            live_bytes_at_risk: 0,
            rebuild_bytes: 0,
            disk_tolerance: journal_margin,
        });
        let mut placement = accounting.extents.in_place(&extent);
        placement.iter_mut().for_each(|holder| _ = holder.take_if(|disk| dead.contains(disk)));
        let missing = placement.iter().filter(|holder| holder.is_none()).count();
        // The class's margin only falls, so a search need never go past it.
        let most = class.disk_tolerance.unwrap_or(0).min(extent.code.n() - extent.code.k());
        let margin =
            *margins.entry((name.to_owned(), extent.row.code, placement)).or_insert_with_key(
                |(.., placement)| Spread::new(&extent.code, placement.clone()).margin(most),
            );
        class.disk_tolerance = class.disk_tolerance.min(margin);
        if margin.is_some() {
            class.rebuild_bytes += (missing * extent.code.pieces()) as u64 * usage.length;
        } else {
            class.extents_lost += 1;
            class.live_bytes_at_risk += usage.live_bytes;
        }
    }
    let members = accounting.disks.members();
    let voters = || members.values().filter(|member| member.role() != Role::Retired);
    let left = voters().filter(|member| member.online().is_some() && !dead.contains(&member.id));
    WhatIf {
        journal_survives: journal_margin.is_some(),
        has_majority: accounting.backend.journal().is_none() || 2 * left.count() > voters().count(),
        classes: classes.into_values().collect(),
    }
}

/// Those of its least copied part.
fn journal_copies(journal: &Journal, dead: &BTreeSet<DiskId>) -> usize {
    let manifest = journal.manifest();
    let copies = manifest.segments.iter().map(|segment| {
        let holders = segment.holders.iter().filter(|disk| !dead.contains(disk));
        BTreeSet::from_iter(holders.filter(|&&disk| journal.is_in_place(segment, disk))).len()
    });
    copies.min().unwrap_or(0)
}
