//! Chooses the disks that fragments are rebuilt on or moved to.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::Repair;
use crate::base::DiskId;
use crate::catalog::{Condition, Extent, FragmentFile, Stored};
use crate::disk::Trust;
use crate::placement::{Candidate, Claim, Need, Offer, choose, complete};

/// A disk for as many of `positions` as can have one while the other fragments stay where they are.
pub(super) fn complete_placement(
    repair: &Repair,
    stored: &Stored,
    positions: &[usize],
) -> Vec<(usize, DiskId)> {
    let (extent, mut candidates) = (&stored.extent, repair.placer.candidates(Claim::Upkeep));
    let room_of =
        |disk: &Candidate| (disk.id, (disk.free_bytes / stored.fragment_bytes()) as usize);
    let mut room = BTreeMap::from_iter(candidates.iter().map(room_of));
    let mut disks: Vec<_> =
        extent.positions().map(|position| extent.file_of(position).map(|file| file.disk)).collect();
    for &position in positions {
        // A damaged fragment stays on its disk if it can, which leaves the placement as it was.
        match disks[position].and_then(|disk| room.get_mut(&disk)) {
            Some(room @ 1..) => *room -= 1,
            _ => disks[position] = None,
        }
    }
    let members = repair.disks.members();
    let domains =
        disks.iter().flatten().filter_map(|disk| members.get(disk)?.options.domain.clone());
    // A disk of the other kind comes last, though before a domain that has a fragment already.
    if choose::suited(&candidates, &extent.row.class).is_some() {
        let unsuited = candidates.iter_mut().filter(|disk| !disk.suits(&extent.row.class));
        unsuited.for_each(|disk| disk.free_bytes = 0);
    }
    // So does one that is about to fail.
    let failing = repair.placer.failing();
    let failing = candidates.iter_mut().filter(|disk| failing.contains(&disk.id));
    failing.for_each(|disk| disk.free_bytes = 0);
    let mut rng = rng(repair, extent);
    // A disk that has a fragment already must not take its domain's turn from one that has none.
    let (holders, others): (Vec<_>, Vec<_>) =
        candidates.into_iter().partition(|disk| disks.contains(&Some(disk.id)));
    let taken: Vec<_> = domains.collect();
    let ordered = [others, holders].map(|disks| choose::order(&disks, &taken, &mut rng)).concat();
    let offers: Vec<_> =
        ordered.iter().map(|disk| Offer { disk: disk.id, room: room[&disk.id] }).collect();
    let mut disks = complete(&extent.code, extent.row.tolerance, &disks, &offers, &mut rng);
    // With no other disk to go to, a damaged fragment is still worth mending on an ailing one.
    let can_be_mended = |file: &&FragmentFile| {
        let bytes = file.pieces() * stored.usage.length;
        let member = members.get(&file.disk).filter(|member| member.is_in_service());
        file.condition == Condition::Damaged
            && member.is_some_and(|member| {
                matches!(member.trust, Trust::Ailing { reads_back: true, .. })
                    && repair.placer.has_room(member.id, bytes, Claim::Upkeep)
            })
    };
    for &position in positions {
        let in_place = || extent.file_of(position).filter(can_be_mended).map(|file| file.disk);
        disks[position] = disks[position].or_else(in_place);
    }
    positions.iter().filter_map(|&position| Some((position, disks[position]?))).collect()
}

/// The moves that give an extent the placement that a new one would get, or none if that would not be
/// whole. It is for when sound fragments are in the way: on fewer disks than fragments they can leave
/// no safe disk for the rest, and in a crowded domain two may have to change places.
pub(super) fn place_anew(repair: &Repair, stored: &Stored) -> Vec<(usize, DiskId)> {
    let (extent, old) = (&stored.extent, repair.extents.in_place(&stored.extent));
    let need = Need { claim: Claim::Upkeep, margin: extent.row.tolerance, replaces: None };
    let new = repair.placer.place(
        &extent.as_class(),
        stored.fragment_bytes(),
        need,
        &mut rng(repair, extent),
    );
    let Some(mut new) = new.ok().filter(|new| new.iter().all(Option::is_some)) else {
        return Vec::new();
    };
    // The positions of an MDS code are all alike, so each fragment that can stays where it is.
    for position in extent.positions().filter(|_| extent.code.is_mds()) {
        let stands_in = |&other: &usize| new[other] == old[position] && new[other] != old[other];
        if let Some(other) =
            extent.positions().find(stands_in).filter(|_| new[position] != old[position])
        {
            new.swap(position, other);
        }
    }
    let moved = extent.positions().filter(|&position| new[position] != old[position]);
    moved.filter_map(|position| Some((position, new[position]?))).collect()
}

/// Hosts must come to the same choice, or they could not agree on which of them is to do it.
fn rng(repair: &Repair, extent: &Extent) -> ChaCha8Rng {
    let seed = extent.row.files.iter().fold(0, |seed, file| seed ^ file.id.0);
    if repair.coordinator.is_shared() {
        ChaCha8Rng::seed_from_u64(seed)
    } else {
        repair.environment.rng()
    }
}
