//! Which host of a cluster rebuilds an extent: the one that moves the fewest bytes between hosts.

use super::Repair;
use crate::catalog::{Extent, FragmentFile, Stored};
use crate::coordination::{Job, Lease};
use crate::extent::{Pin, Reach};

/// `None` if writing these `files` falls to another host. Otherwise the pieces that it is best not
/// to read.
pub(super) fn here(repair: &Repair, extent: &Extent, files: &[FragmentFile]) -> Option<Vec<usize>> {
    let Some(own) = repair.coordinator.host() else { return Some(Vec::new()) };
    let members = repair.disks.members();
    let is_on = |file: &FragmentFile, host: &str| {
        members.get(&file.disk).is_some_and(|member| member.options.domain.as_deref() == Some(host))
    };
    let mut wanted = Vec::from_iter(files.iter().flat_map(|file| &file.lanes).flatten().copied());
    wanted.sort_unstable();
    let lost = extent.pieces_of(&repair.extents.lost(extent));
    let (sound, doubtful): (Vec<_>, Vec<_>) = extent
        .pieces()
        .partition(|&piece| repair.extents.reach_of_piece(extent, piece) == Reach::InPlace);

    // The pieces that would cross between hosts, and those to leave unread for it.
    let cheapest = |host: &str| {
        let is_far =
            |piece: &usize| extent.file_of_piece(*piece).is_none_or(|file| !is_on(file, host));
        let writes: u64 =
            files.iter().filter(|file| !is_on(file, host)).map(FragmentFile::pieces).sum();
        let crossing = |unread: Vec<usize>| {
            let plan = repair.extents.plans.avoiding(
                extent,
                &lost,
                &[&doubtful[..], &unread].concat(),
                &wanted,
            );
            (
                writes
                    + plan.map_or(0, |plan| {
                        plan.reads().iter().copied().filter(is_far).count() as u64
                    }),
                unread,
            )
        };
        // Any k pieces of an MDS code will do. Another code's cheapest plan reads far fewer than k.
        let mut nearest_first = sound.clone();
        nearest_first.sort_by_key(is_far);
        let spare =
            nearest_first.into_iter().skip(extent.piecewise.k()).filter(|_| extent.code.is_mds());
        crossing(Vec::new()).min(crossing(spare.collect()))
    };
    repair.coordinator.is_assigned(extent.id, &|host| cheapest(host).0).then(|| cheapest(own).1)
}

/// The right to change an extent's placement, unless another host has it or has just done so.
pub(super) async fn lease(repair: &Repair, stored: &Stored, pin: &Pin) -> Option<Lease> {
    let lease = repair.coordinator.lease(Job::Repair(stored.extent.id), false).await.ok()??;
    let is_unchanged =
        repair.catalog.extent(stored.extent.id).is_ok_and(|now| now.row == stored.extent.row);
    (is_unchanged && pin.holds()).then_some(lease)
}
