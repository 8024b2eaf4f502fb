//! Decides what each extent needs, and in which order extents are served.

use std::collections::BTreeMap;

use crate::DiskState;
use crate::catalog::rows::Condition;
use crate::disk::health::Standing;
use crate::disk::table::Members;
use crate::extent::{Extent, Reach};
use crate::ids::ExtentId;
use crate::journal::manifest::Role;
use crate::placement::survival::Spread;
use crate::pool::Pool;
use crate::traffic::Cause;

/// Why a fragment is to be written anew.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reason {
    Repair(Cause),
    /// It is in place, on a disk that is being emptied.
    Drain,
}

/// The positions to write anew. A disk that is within its grace period or on trial is waited for,
/// unless `urgent`.
pub(super) fn needs(
    pool: &Pool,
    members: &Members,
    extent: &Extent,
    urgent: bool,
) -> Vec<(usize, Reason)> {
    let is_vouched_for = |disk| {
        let member = members.get(&disk).filter(|member| member.role() != Role::Retired);
        pool.cluster().zip(member).is_some_and(|(cluster, member)| cluster.is_cut_off_from(member))
    };
    let is_on_trial =
        |disk| members.get(&disk).is_some_and(|member| member.standing == Standing::OnTrial);
    let reason = |position| {
        let Some(file) = extent.file_of(position) else {
            return Some(Reason::Repair(Cause::DegradedWrite));
        };
        let state = members
            .get(&file.disk)
            .map_or(DiskState::Failed, |member| member.state(pool.options.repair_grace));
        match (state, pool.reach_of_file(extent.id, file)) {
            (DiskState::Missing, _) if !urgent => None,
            // It is only out of this host's reach.
            (DiskState::Missing | DiskState::Failed, _) if is_vouched_for(file.disk) => None,
            (DiskState::Missing | DiskState::Failed, _) => Some(Reason::Repair(Cause::DiskLost)),
            (DiskState::Draining, Reach::InPlace) => Some(Reason::Drain),
            (_, Reach::InPlace) => None,
            (_, Reach::Untrusted) if !urgent && is_on_trial(file.disk) => None,
            (_, Reach::Untrusted) => Some(Reason::Repair(Cause::DiskLost)),
            _ if file.condition == Condition::Short => Some(Reason::Repair(Cause::DegradedWrite)),
            _ => Some(Reason::Repair(Cause::Corruption)),
        }
    };
    extent.positions().filter_map(|position| Some((position, reason(position)?))).collect()
}

/// How many more disks the extent can lose. Zero too if it is past that already.
pub(super) fn margin(pool: &Pool, extent: &Extent) -> usize {
    Spread::new(&extent.code, pool.in_place(extent)).margin(extent.row.tolerance).unwrap_or(0)
}

/// The extents that need work, riskiest first.
pub(super) fn scan(pool: &Pool) -> Vec<ExtentId> {
    let (members, disk_changes) = (pool.disks.members(), pool.disks.changes());
    let (mut margins, mut jobs) = (BTreeMap::new(), Vec::new());
    for stored in pool.extents_with_data() {
        let extent = &stored.extent;
        if needs(pool, &members, extent, true).is_empty() {
            pool.damage.clear_holes(extent.id);
            continue;
        }
        if pool.damage.is_stuck(extent.id, disk_changes)
            || !extent.code.survives(&pool.lost(extent))
        {
            continue;
        }
        let placement = (extent.row.code, extent.row.tolerance, pool.in_place(extent));
        let margin = *margins.entry(placement).or_insert_with(|| margin(pool, extent));
        if let Some(worst) =
            needs(pool, &members, extent, margin == 0).into_iter().map(|(_, reason)| reason).min()
        {
            jobs.push((worst == Reason::Drain, margin, worst, extent.id));
        }
    }
    jobs.sort_unstable();
    jobs.into_iter().map(|(.., extent)| extent).collect()
}
