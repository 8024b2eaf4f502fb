//! Decides what each extent needs, and in which order extents are served.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::Repair;
use crate::api::DiskState;
use crate::base::{ExtentId, RepairCause};
use crate::catalog::{Condition, Extent};
use crate::disk::{Members, Role, Trust};
use crate::extent::Reach;
use crate::placement::{Spread, rebuilds_at_once};

/// Why a fragment is to be written anew.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reason {
    Repair(RepairCause),
    /// It is in place, on a disk that is being emptied.
    Drain,
}

/// The positions to write anew. A disk that is within its grace period or on trial is waited for,
/// unless `urgent`.
pub(super) fn needs(
    repair: &Repair,
    members: &Members,
    extent: &Extent,
    urgent: bool,
) -> Vec<(usize, Reason)> {
    let is_vouched_for = |disk| {
        let member = members.get(&disk).filter(|member| member.role() != Role::Retired);
        member.is_some_and(|member| repair.coordinator.is_cut_off_from(member))
    };
    let is_on_trial =
        |disk| members.get(&disk).is_some_and(|member| member.trust == Trust::OnTrial);
    let reason = |position| {
        let Some(file) = extent.file_of(position) else {
            return Some(Reason::Repair(RepairCause::DegradedWrite));
        };
        let state = members
            .get(&file.disk)
            .map_or(DiskState::Failed, |member| member.state(repair.settings.repair_grace));
        match (state, repair.extents.reach_of_file(extent.id, file)) {
            (DiskState::Missing, _) if !urgent => None,
            // It is only out of this host's reach.
            (DiskState::Missing | DiskState::Failed, _) if is_vouched_for(file.disk) => None,
            (DiskState::Missing | DiskState::Failed, _) => {
                Some(Reason::Repair(RepairCause::DiskLost))
            }
            (DiskState::Draining, Reach::InPlace) => Some(Reason::Drain),
            (_, Reach::InPlace) => None,
            (_, Reach::Untrusted) if !urgent && is_on_trial(file.disk) => None,
            (_, Reach::Untrusted) => Some(Reason::Repair(RepairCause::DiskLost)),
            _ if file.condition == Condition::Short => {
                Some(Reason::Repair(RepairCause::DegradedWrite))
            }
            _ => Some(Reason::Repair(RepairCause::Corruption)),
        }
    };
    extent.positions().filter_map(|position| Some((position, reason(position)?))).collect()
}

/// How many more disks the extent can lose. Zero too if it is past that already.
pub(super) fn margin(repair: &Repair, extent: &Extent) -> usize {
    Spread::new(&extent.code, repair.extents.in_place(extent))
        .margin(extent.row.tolerance)
        .unwrap_or(0)
}

pub(super) struct Job {
    pub(super) extent: ExtentId,
    /// Only jobs of one rank share the disks, so that none slows a riskier one.
    pub(super) rank: (bool, usize, Reverse<u64>),
    /// How many like it to run at once.
    pub(super) at_once: usize,
}

/// The extents that need work, riskiest first: by their margin, and then by the wear of the disks
/// that they have left.
pub(super) fn scan(repair: &Repair) -> Vec<Job> {
    let (members, disk_changes) = (repair.disks.members(), repair.disks.changes());
    let (mut margins, mut jobs, wear) = (BTreeMap::new(), Vec::new(), repair.placer.wear());
    for stored in repair.extents.with_data() {
        let extent = &stored.extent;
        if needs(repair, &members, extent, true).is_empty() {
            repair.extents.damage.clear_holes(extent.id);
            continue;
        }
        if repair.extents.damage.is_stuck(extent.id, disk_changes)
            || !extent.code.survives(&repair.extents.lost(extent))
        {
            continue;
        }
        let placement = (extent.row.code, extent.row.tolerance, repair.extents.in_place(extent));
        let left = placement.2.iter().flatten();
        let worn = Reverse(left.filter_map(|disk| wear.get(disk)).sum::<f64>() as u64);
        let margin = *margins.entry(placement).or_insert_with(|| margin(repair, extent));
        if let Some(worst) =
            needs(repair, &members, extent, margin == 0).into_iter().map(|(_, reason)| reason).min()
        {
            jobs.push((worst == Reason::Drain, margin, worn, worst, extent.id, extent.code.k()));
        }
    }
    jobs.sort_unstable();
    let online = members.values().filter(|member| member.online().is_some()).count();
    let job = |(is_drain, margin, worn, _, extent, k)| Job {
        extent,
        rank: (is_drain, margin, worn),
        at_once: rebuilds_at_once(online, k),
    };
    jobs.into_iter().map(job).collect()
}
