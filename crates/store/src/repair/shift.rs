//! Moves one fragment to another disk, block by block and with no decoding. The old one stays
//! until the catalog names the new.

use std::sync::Arc;

use super::rebuild::relocate;
use super::shifts::{Scales, Shift};
use super::site;
use super::target::Target;
use crate::Error;
use crate::catalog::state::Stored;
use crate::extent::files_for;
use crate::extent::pins::Use;
use crate::extent::walk::Walk;
use crate::ids::DiskId;
use crate::pool::{Pool, RiskChanges};
use crate::throttle::Throttle;
use crate::upkeep::sweep::Doubt;

fn interrupted() -> Error {
    Error::Unavailable("a disk failed or filled up in the middle of a move".into())
}

/// The disk of each position, if every fragment is in place.
pub(super) fn homes(pool: &Pool, stored: &Stored) -> Option<Vec<DiskId>> {
    pool.in_place(&stored.extent).into_iter().collect()
}

/// Returns the bytes moved: none if the extent has changed since the move was planned. Once the
/// risk is no longer `risk` it goes at full speed, since repair may then have work to do.
pub(super) async fn shift(
    pool: &Arc<Pool>,
    Shift { extent: id, position, from, to, .. }: Shift,
    risk: &RiskChanges,
    throttle: &mut Throttle,
) -> Result<u64, Error> {
    pool.allocator.seal(pool, |open| open == id);
    let Some((stored, pin)) = pool.pinned(id, Use::Reading) else { return Ok(0) };
    let (extent, scales, bytes) = (&stored.extent, Scales::of(pool), stored.fragment_bytes());
    let still_holds = |homes: Vec<DiskId>| {
        homes[position] == from
            && scales.has_room(to, bytes)
            && scales.allows(extent, &homes, position, to)
    };
    if pool.pins.is_written(id) || !homes(pool, &stored).is_some_and(still_holds) {
        return Ok(0);
    }
    let Some(lease) = site::lease(pool, &stored, &pin).await else { return Ok(0) };
    let (files, meter) = (files_for(pool, &extent.code, [(position, to)]), &pool.meters.rebalance);
    let mut target =
        Target::create(pool, &stored, &files, meter).await.map_err(|_| interrupted())?;
    let (mut walk, pieces) = (Walk::new(pool, &stored, meter), target.pieces.clone());
    while !walk.is_done() {
        if !walk.read(&pieces).await {
            for (piece, miss) in walk.misses() {
                extent.file_of_piece(piece).map(|file| pool.note_miss(id, file, miss));
            }
            return Err(interrupted());
        }
        let blocks: Vec<_> = pieces.iter().filter_map(|&piece| walk.good(piece)).collect();
        let pushed = target.push(blocks[0].len(), |copies| {
            copies.iter_mut().zip(&blocks).for_each(|(copy, block)| copy.copy_from_slice(block));
        });
        pushed.map_err(|_| interrupted())?;
        walk.advance();
        let is_calm = || pool.risk_changes() == *risk;
        let rate = || is_calm().then(|| pool.options.move_rate.as_u64());
        target.step(pool, throttle, rate).await.map_err(|_| interrupted())?;
    }
    target.finish(pool).await.map_err(|_| interrupted())?;

    let (committing, moved, files) = (pool.clone(), stored.clone(), files.clone());
    let commit = pool.catalog.commit(move |txn| {
        lease.check(txn)?;
        // A sound fragment is not given up for one on a disk that has just gone, or gone bad.
        committing.disks.with(to, |member| member.accepting().map(drop)).ok_or_else(interrupted)?;
        if let Some(old) = moved.extent.file_of(position) {
            // If the file has other lanes it stays, and the sweep gives back the room of this one.
            committing.doubts.add(id, old.id, Doubt { disk: from, written: None });
        }
        relocate(&committing, txn, &moved, files)
    });
    commit.await.map(|()| bytes)
}
