//! Checks one extent: every block against its checksum, and every stripe against its code.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{Scrub, parity};
use crate::base::{DiskId, ExtentId, Result, Throttle};
use crate::catalog::{Dispute, Extent, Stored, disputes, keys};
use crate::disk::{HEADER_BYTES, Miss};
use crate::extent::Walk;

/// Returns the number of bad blocks, whose files it queues for repair. With `only`, it reads just
/// the fragments on those disks, and so checks no stripe against its code.
pub(super) async fn check_extent(
    scrub: &Scrub,
    stored: &Stored,
    only: Option<&BTreeSet<DiskId>>,
    throttle: &Throttle,
    rate: impl Fn() -> u64,
) -> u64 {
    let extent = &stored.extent;
    let mut pieces: Vec<usize> = extent
        .pieces()
        .filter(|&piece| scrub.extents.reach_of_piece(extent, piece).is_whole())
        .collect();
    if let Some(disks) = only {
        pieces.retain(|&piece| {
            extent.file_of_piece(piece).is_some_and(|it| disks.contains(&it.disk))
        });
        if pieces.is_empty() {
            return 0;
        }
    }
    for source in pieces.iter().filter_map(|&piece| scrub.extents.source(extent, piece)) {
        source.disk.uncache(&source.file).await;
    }
    let recorded = scrub.catalog.state().disputes.get(&extent.id).cloned();
    let mut dispute = recorded.clone().unwrap_or_else(|| Dispute::new(&extent.row));
    let (mut walk, mut bad_blocks, mut scratch) =
        (Walk::new(&scrub.extents, stored, &scrub.meters.scrub), 0, Vec::new());
    while !walk.is_done() && !scrub.is_overtaken() {
        walk.read(&pieces).await;
        let mut misses: Vec<_> = walk.misses().collect();
        if only.is_none() {
            match check_stripe(scrub, extent, &walk, &mut dispute, &mut scratch).await {
                Finding::Nothing => {}
                Finding::Wrong(piece) => misses.push((piece, Miss::Corrupt)),
                Finding::Disputed => bad_blocks += 1,
            }
        }
        for (piece, miss) in misses {
            let file = extent.file_of_piece(piece).expect("it was in place");
            let counted = scrub.extents.note_miss(extent.id, file, miss);
            bad_blocks += u64::from(miss != Miss::Unreachable);
            match miss {
                Miss::Corrupt => scrub.disks.count_corrupt(file.disk, (!counted).into()),
                // The whole file is rebuilt anyway, and each failing read may take seconds.
                Miss::Unreadable | Miss::Unreachable => pieces.retain(|&other| other != piece),
            }
        }
        let Some(pitch) = walk.advance() else { break };
        throttle.give_way(rate() > 0 && scrub.extents.activity.is_busy()).await;
        throttle.pace(pitch * pieces.len() as u64, &rate).await;
    }
    let dispute = Some(dispute).filter(|dispute| !dispute.is_empty());
    if dispute != recorded
        && let Err(error) = record(scrub, extent, dispute).await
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
    scrub: &Scrub,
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
    let plan = |lost: &[usize], wanted: &[usize]| scrub.extents.plans.get(extent, lost, wanted);
    if parity::agree(&code, &blocks, plan, scratch) != Some(false) {
        if is_whole {
            dispute.settle(&stripe);
        }
        return Finding::Nothing;
    }
    match scrub.environment.compute(move || parity::wrong_piece(&code, blocks)).await {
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

async fn record(scrub: &Scrub, extent: &Extent, dispute: Option<Dispute>) -> Result<()> {
    let id = extent.id;
    if dispute.is_some() {
        tracing::error!(extent = %id, "data and parity disagree, and the code can't tell which is wrong");
        drop_hot_copies(scrub, id).await?;
    }
    let commit = scrub.catalog.commit(move |txn| {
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
async fn drop_hot_copies(scrub: &Scrub, extent: ExtentId) -> Result<()> {
    let mut last = None;
    loop {
        let owners = scrub.catalog.owners(extent, last.as_ref())?;
        let Some((owner, _)) = owners.last() else { return Ok(()) };
        last = Some(owner.clone());
        let copied = Vec::from_iter(owners.iter().filter_map(|(owner, _)| keys::original(owner)));
        if !copied.is_empty() {
            let commit = scrub.catalog.commit(move |txn| {
                copied.iter().try_for_each(|object| txn.set_copy(object, None).map(drop))
            });
            commit.await?;
        }
    }
}
