//! Moves sound fragments to other disks.

use std::sync::Arc;

use tokio::time::Instant;

use super::copy::{self, FragmentCopy};
use super::{Repair, site};
use crate::base::{DiskId, ExtentId, Result, Throttle};
use crate::catalog::{Stored, files_for};
use crate::extent::{RiskChanges, Use};

type Choose<'a> = dyn Fn(&Stored, &[DiskId]) -> Vec<(usize, DiskId)> + Sync + 'a;

/// `choose` is given the extent and the disk of each position, and picks the moves. Returns the bytes
/// moved: none if the extent is not whole, or is being written to.
///
/// Once the risk is no longer `risk` it goes at full speed, since repair may then have work to do.
pub(super) async fn move_fragments(
    repair: &Arc<Repair>,
    id: ExtentId,
    choose: &Choose<'_>,
    risk: &RiskChanges,
    throttle: &Throttle,
) -> Result<u64> {
    let started = Instant::now();

    let Some((stored, pin)) = repair.extents.pinned(id, Use::Reading) else { return Ok(0) };
    let placement = whole_placement(repair, &stored);
    let moves = placement.map_or(Vec::new(), |placement| choose(&stored, &placement));
    let bytes = moves.len() as u64 * stored.fragment_bytes();
    if bytes == 0 || !repair.extents.seal_for_moving(id) {
        return Ok(0);
    }
    let Some(lease) = site::lease(repair, &stored, &pin).await else { return Ok(0) };
    let files = files_for(&repair.environment, &stored.extent.code, moves);
    let meter = repair.meters.rebalance.clone();
    let rate =
        || (repair.extents.risk_changes() == *risk).then(|| repair.settings.move_rate.as_u64());
    let charges = copy::charges(repair, &stored, &files);
    let copy = FragmentCopy { stored: &stored, files, lease, unread: Vec::new(), meter, charges };
    copy.run(repair, throttle, &rate, &|| None).await?;
    repair.rebalancing.moved(bytes, started.elapsed());
    Ok(bytes)
}

/// The disk of each position, if every fragment is in place.
pub(super) fn whole_placement(repair: &Repair, stored: &Stored) -> Option<Vec<DiskId>> {
    repair.extents.in_place(&stored.extent).into_iter().collect()
}
