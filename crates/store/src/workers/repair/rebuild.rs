//! Rebuilds the fragments that one extent needs, and times that for the reliability model.

use std::sync::Arc;

use super::copy::{self, FragmentCopy};
use super::queue::{self, Reason};
use super::{Outcome, Repair, destination, site};
use crate::base::{Error, ExtentId, Rebuilt, RepairKind, Result, Throttle};
use crate::catalog::files_for;
use crate::extent::{Reach, Use};

pub(super) async fn repair(
    repair: &Arc<Repair>,
    id: ExtentId,
    throttle: &Throttle,
) -> Result<Outcome> {
    // The fragments that have a disk come first, since they add protection soonest. The rest may then
    // need sound ones to be moved out of their way.
    match rebuild(repair, id, throttle).await? {
        None => Ok(rebuild(repair, id, throttle).await?.unwrap_or(Outcome::NoRoom)),
        Some(outcome) => Ok(outcome),
    }
}

/// `None` if it rebuilt only some of the fragments.
async fn rebuild(
    repair: &Arc<Repair>,
    id: ExtentId,
    throttle: &Throttle,
) -> Result<Option<Outcome>> {
    let (stopwatch, changes) =
        (repair.clock.start(), || (repair.disks.changes(), repair.extents.damage.changes()));
    let Some((stored, pin)) = repair.extents.pinned(id, Use::Reading) else {
        return Ok(Some(Outcome::Skipped));
    };
    let (extent, changes_before) = (&stored.extent, changes());
    let urgent = queue::margin(repair, extent) == 0;
    let mut needs = queue::needs(repair, &repair.disks.members(), extent, urgent);
    let Some(reason) = needs.iter().map(|&(_, reason)| reason).min() else {
        return Ok(Some(Outcome::Skipped));
    };
    // Moving a healthy fragment is not repair, and is counted apart from it.
    needs.retain(|&(_, own)| (own == Reason::Drain) == (reason == Reason::Drain));
    let positions: Vec<usize> = needs.iter().map(|&(position, _)| position).collect();
    let mut moves = destination::complete_placement(repair, &stored, &positions);
    let is_rearranged = moves.is_empty();
    if is_rearranged {
        let (placing, stored) = (repair.clone(), stored.clone());
        moves =
            repair.environment.compute(move || destination::place_anew(&placing, &stored)).await;
    }
    if moves.is_empty() {
        return Ok(Some(Outcome::NoRoom));
    }
    if is_rearranged && !repair.extents.seal_for_moving(id) {
        return Ok(Some(Outcome::Deferred));
    }
    let files = files_for(&repair.environment, &extent.code, moves.iter().copied());
    // At once, so that the other rebuilds under way don't count on the same room.
    let charges = copy::charges(repair, &stored, &files);
    let Some(unread) = site::here(repair, extent, &files) else {
        return Ok(Some(Outcome::Deferred));
    };
    let Some(lease) = site::lease(repair, &stored, &pin).await else {
        return Ok(Some(Outcome::Deferred));
    };
    let is_sound = |&piece: &usize| repair.extents.reach_of_piece(extent, piece) == Reach::InPlace;
    let (_booking, busiest) =
        repair.load.book(extent, extent.pieces().filter(is_sound).collect(), &files);
    // In a cluster, what crosses the network matters more.
    let unread = if repair.coordinator.is_shared() { unread } else { busiest };
    let kind = match reason {
        Reason::Repair(cause) => Some(RepairKind {
            class: extent.row.class.clone(),
            code: extent.code.name().into(),
            cause,
        }),
        Reason::Drain => None,
    };
    let meter = kind
        .as_ref()
        .map_or_else(|| repair.meters.rebalance.clone(), |kind| repair.meters.repair(kind));
    // Sound fragments that were only in the way would make repair look faster than it is.
    let rebuilt = moves.iter().filter(|(position, _)| positions.contains(position));
    let mut targets = Vec::from_iter(rebuilt.map(|&(_, disk)| disk));
    targets.sort_unstable();
    let most = targets.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(0);
    let [bytes, most_bytes_on_one_disk] =
        [targets.len(), most].map(|fragments| fragments as u64 * stored.fragment_bytes());
    let so_far = || Rebuilt { bytes, most_bytes_on_one_disk, time: stopwatch.elapsed() };
    let measure = || kind.as_ref().map(|_| so_far());
    // After new trouble this one is finished at once, since another may now be urgent.
    let rate = || {
        Some(repair.settings.repair_rate.as_u64())
            .filter(|&rate| rate > 0 && !urgent && changes() == changes_before)
    };
    let copy = FragmentCopy { stored: &stored, files, lease, unread, meter, charges };
    let predicted_bytes = match copy.run(repair, throttle, &rate, &measure).await {
        Err(Error::Unreadable(_)) => return Ok(Some(Outcome::Skipped)),
        outcome => outcome?,
    };
    kind.inspect(|kind| repair.meters.repair_finished(kind, so_far(), predicted_bytes));
    Ok((targets.len() == positions.len()).then_some(Outcome::Done))
}
