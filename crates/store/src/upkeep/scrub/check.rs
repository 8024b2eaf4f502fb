//! Checks one extent: every block against its checksum, and every stripe against its code.

use std::collections::BTreeSet;
use std::ops::Range;

use super::parity;
use crate::Error;
use crate::catalog::disputes::{self, Dispute};
use crate::catalog::keys;
use crate::catalog::state::Stored;
use crate::disk::block::HEADER_BYTES;
use crate::disk::cursor::Miss;
use crate::extent::Extent;
use crate::extent::walk::Walk;
use crate::ids::ExtentId;
use crate::pool::Pool;
use crate::throttle::Throttle;

/// Returns the number of bad blocks, whose files it queues for repair.
pub(super) async fn check_extent(
    pool: &Pool,
    stored: &Stored,
    throttle: &mut Throttle,
    rate: impl Fn() -> u64,
) -> u64 {
    let extent = &stored.extent;
    let mut pieces: Vec<usize> =
        extent.pieces().filter(|&piece| pool.reach_of_piece(extent, piece).is_whole()).collect();
    for source in pieces.iter().filter_map(|&piece| pool.source(extent, piece)) {
        source.disk.uncache(&source.file).await;
    }
    let recorded = pool.catalog.state().disputes.get(&extent.id).cloned();
    let mut dispute = recorded.clone().unwrap_or_else(|| Dispute::new(&extent.row));
    let (mut walk, mut bad_blocks, mut scratch) =
        (Walk::new(pool, stored, &pool.meters.scrub), 0, Vec::new());
    while !walk.is_done() && !pool.scrub.is_overtaken() {
        walk.read(&pieces).await;
        let mut misses: Vec<_> = walk.misses().collect();
        match check_stripe(pool, extent, &walk, &mut dispute, &mut scratch).await {
            Finding::Nothing => {}
            Finding::Wrong(piece) => misses.push((piece, Miss::Corrupt)),
            Finding::Disputed => bad_blocks += 1,
        }
        for (piece, miss) in misses {
            let file = extent.file_of_piece(piece).expect("it was in place");
            let counted = pool.note_miss(extent.id, file, miss);
            bad_blocks += u64::from(miss != Miss::Unreachable);
            match miss {
                Miss::Corrupt => pool.disks.count_corrupt(file.disk, (!counted).into()),
                // The whole file is rebuilt anyway, and each failing read may take seconds.
                Miss::Unreadable | Miss::Unreachable => pieces.retain(|&other| other != piece),
            }
        }
        let Some(pitch) = walk.advance() else { break };
        throttle.give_way(rate() > 0 && pool.clients_are_active()).await;
        throttle.pace(pitch * pieces.len() as u64, &rate).await;
    }
    let dispute = Some(dispute).filter(|dispute| !dispute.is_empty());
    if dispute != recorded
        && let Err(error) = record(pool, extent, dispute).await
    {
        tracing::warn!(extent = %extent.id, %error, "what scrub found can't be recorded");
    }
    bad_blocks
}

enum Finding {
    Nothing,
    Wrong(usize),
    Disputed,
}

async fn check_stripe(
    pool: &Pool,
    extent: &Extent,
    walk: &Walk<'_>,
    dispute: &mut Dispute,
    scratch: &mut Vec<u8>,
) -> Finding {
    let Some(block_bytes) = walk.block_bytes() else { return Finding::Nothing };
    let stripe: Range<u64> = walk.offset..walk.offset + (HEADER_BYTES + block_bytes) as u64;
    if dispute.covers(&stripe) && dispute.is_outdated(&extent.row) {
        return Finding::Nothing;
    }
    let blocks = Vec::from_iter(extent.pieces().map(|piece| walk.good(piece).cloned()));
    let (code, is_whole) = (extent.piecewise.clone(), blocks.iter().all(Option::is_some));
    let plan = |lost: &[usize], wanted: &[usize]| pool.plans.get(extent, lost, wanted);
    if parity::agree(&code, &blocks, plan, scratch) != Some(false) {
        if is_whole {
            dispute.settle(&stripe);
        }
        return Finding::Nothing;
    }
    match pool.environment.compute(move || parity::wrong_piece(&code, blocks)).await {
        Some(piece) => {
            dispute.settle(&stripe);
            Finding::Wrong(piece)
        }
        None => {
            dispute.add(stripe);
            Finding::Disputed
        }
    }
}

async fn record(pool: &Pool, extent: &Extent, dispute: Option<Dispute>) -> Result<(), Error> {
    let id = extent.id;
    if dispute.is_some() {
        tracing::error!(extent = %id, "data and parity disagree, and the code can't tell which is wrong");
        drop_hot_copies(pool, id).await?;
    }
    let commit = pool.catalog.commit(move |txn| {
        let mut all = txn.get(&disputes::key())?.unwrap_or_default();
        for other in BTreeSet::from_iter(all.keys().copied()) {
            if other == id || txn.get(&keys::usage(other))?.is_none() {
                all.remove(&other);
            }
        }
        all.extend(dispute.map(|dispute| (id, dispute)));
        txn.put(&disputes::key(), &all);
        Ok(())
    });
    commit.await
}

/// Their objects are whole elsewhere, so there is no need to serve a copy that may be wrong.
async fn drop_hot_copies(pool: &Pool, extent: ExtentId) -> Result<(), Error> {
    let mut last = None;
    loop {
        let owners = pool.catalog.owners(extent, last.as_ref())?;
        let Some((owner, _)) = owners.last() else { return Ok(()) };
        last = Some(owner.clone());
        let copied = Vec::from_iter(owners.iter().filter_map(|(owner, _)| keys::original(owner)));
        if !copied.is_empty() {
            let commit = pool.catalog.commit(move |txn| {
                copied.iter().try_for_each(|object| txn.set_copy(object, None).map(drop))
            });
            commit.await?;
        }
    }
}
