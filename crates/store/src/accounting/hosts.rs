//! How many of a cluster's hosts can be lost.

use std::collections::BTreeSet;

use super::placements::prospective;
use crate::catalog::state::Stored;
use crate::disk::table::Members;
use crate::ids::DiskId;
use crate::placement::survival::Spread;
use crate::pool::Pool;

/// `None` if something is undecodable now. An empty pool has that of the extents that writes would open.
pub(super) fn tolerance(pool: &Pool, members: &Members, stored: &[Stored]) -> Option<usize> {
    let host = |disk: Option<DiskId>| members.get(&disk?)?.options.domain.as_deref();
    let mut placements = BTreeSet::<(_, Vec<_>)>::new();
    for Stored { extent, .. } in stored {
        placements.insert((extent.row.code, pool.in_place(extent).into_iter().map(host).collect()));
    }
    let (codes, classes) = {
        let state = pool.catalog.state();
        (state.codes.clone(), state.classes.clone())
    };
    for class in classes.values().filter(|_| stored.is_empty()) {
        let disks = prospective(pool, class).into_iter().map(|at| Some(DiskId(at.disk? as u32)));
        placements.insert((class.row.code, disks.map(host).collect()));
    }
    let most = if placements.is_empty() { 0 } else { members.len() };
    placements
        .into_iter()
        .try_fold(most, |most, (code, hosts)| Spread::new(&codes[&code], hosts).margin(most))
}
