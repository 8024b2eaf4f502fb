//! Asks the decoder about every extent, as if some disks were gone.

use std::collections::{BTreeMap, BTreeSet};

use crate::catalog::state::Stored;
use crate::ids::DiskId;
use crate::journal::Journal;
use crate::journal::manifest::Role;
use crate::placement::survival::Spread;
use crate::pool::Pool;
use crate::{ClassWhatIf, Error, Store, WhatIf};

impl Store {
    /// What would be lost if the disks with these ids failed now. It touches no disk.
    pub async fn what_if(&self, disks: &[u32]) -> Result<WhatIf, Error> {
        let dead: BTreeSet<DiskId> = disks.iter().copied().map(DiskId).collect();
        let (pool, members) = (self.pool().clone(), self.pool().disks.members());
        if let Some(unknown) = dead.iter().find(|disk| !members.contains_key(disk)) {
            return Err(Error::Invalid(format!("the pool has no disk {unknown}")));
        }
        // Without its catalog the pool knows of no extent, and so of no loss.
        pool.catalog.index()?;
        Ok(self.pool().environment.compute(move || suppose(&pool, &dead)).await)
    }
}

fn suppose(pool: &Pool, dead: &BTreeSet<DiskId>) -> WhatIf {
    let is_out = |disk: &DiskId| dead.contains(disk) || !pool.disks.is_trusted(*disk);
    let out = pool.disks.members().into_keys().filter(is_out).collect();
    let journal_margin = pool
        .journal()
        .map_or(Some(usize::MAX), |journal| journal_copies(journal, &out).checked_sub(1));
    let mut classes = BTreeMap::<String, ClassWhatIf>::new();
    let mut margins = BTreeMap::new();
    for Stored { extent, usage } in pool.extents_with_data() {
        // A level is recorded as `CLASS/LEVEL`.
        let name = extent.row.class.split('/').next().unwrap_or_default();
        let class = classes.entry(name.into()).or_insert_with(|| ClassWhatIf {
            name: name.into(),
            extents_lost: 0,
            live_bytes_at_risk: 0,
            rebuild_bytes: 0,
            disk_tolerance: journal_margin,
        });
        let mut homes = pool.in_place(&extent);
        homes.iter_mut().for_each(|home| _ = home.take_if(|disk| dead.contains(disk)));
        let missing = homes.iter().filter(|home| home.is_none()).count();
        // The class's margin only falls, so a search need never go past it.
        let most = class.disk_tolerance.unwrap_or(0).min(extent.code.n() - extent.code.k());
        let margin = *margins.entry((name.to_owned(), extent.row.code, homes)).or_insert_with_key(
            |(.., homes)| Spread::new(&extent.code, homes.clone()).margin(most),
        );
        class.disk_tolerance = class.disk_tolerance.min(margin);
        if margin.is_some() {
            class.rebuild_bytes += (missing * extent.code.pieces()) as u64 * usage.length;
        } else {
            class.extents_lost += 1;
            class.live_bytes_at_risk += usage.live_bytes;
        }
    }
    let members = pool.disks.members();
    let voters = || members.values().filter(|member| member.role() != Role::Retired);
    let left = voters().filter(|member| member.online().is_some() && !dead.contains(&member.id));
    WhatIf {
        journal_survives: journal_margin.is_some(),
        has_majority: pool.journal().is_none() || 2 * left.count() > voters().count(),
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
