//! Rebuilds the fragments that one extent needs into new files, then points the catalog at them.
//! The old files stay until that is durable, so one complete form always exists.

use std::sync::Arc;

use tokio::time::Instant;

use super::Outcome;
use super::decoder::Decoder;
use super::queue::{self, Reason};
use super::site;
use super::target::{self, Target};
use crate::Error;
use crate::catalog::keys;
use crate::catalog::rows::FragmentFile;
use crate::catalog::state::Stored;
use crate::catalog::txn::Txn;
use crate::disk::attached::DiskError;
use crate::extent::damage::Hole;
use crate::extent::pins::Use;
use crate::extent::walk::Walk;
use crate::ids::ExtentId;
use crate::pool::Pool;
use crate::throttle::Throttle;
use crate::traffic::RepairKind;
use crate::upkeep::sweep::Doubt;

/// With more undecodable stripes than this, the rest of the extent is taken to be as bad.
const MOST_HOLES: usize = 1024;
/// How much of the measured repair speed's past is kept at each new rebuild.
const SPEED_MEMORY: f64 = 0.98;

pub(super) enum Stop {
    Holes(Vec<Hole>),
    /// A disk went away or filled up, or memory failed. The next scan sees things as they then are.
    Interrupted,
}

impl From<DiskError> for Stop {
    fn from(_: DiskError) -> Self {
        Self::Interrupted
    }
}

pub(super) async fn repair(pool: &Arc<Pool>, id: ExtentId) -> Outcome {
    let (started, disk_changes) = (Instant::now(), pool.disks.changes());
    let Some((stored, pin)) = pool.pinned(id, Use::Reading) else { return Outcome::Skipped };
    let urgent = queue::margin(pool, &stored.extent) == 0;
    let mut needs = queue::needs(pool, &pool.disks.members(), &stored.extent, urgent);
    let Some(reason) = needs.iter().map(|&(_, reason)| reason).min() else {
        return Outcome::Skipped;
    };
    // Moving a healthy fragment is not repair, and is counted apart from it.
    needs.retain(|&(_, own)| (own == Reason::Drain) == (reason == Reason::Drain));
    let positions: Vec<usize> = needs.iter().map(|&(position, _)| position).collect();
    let files = target::place(pool, &stored, &positions);
    if files.is_empty() {
        return Outcome::NoRoom;
    }

    let Some(unread) = site::here(pool, &stored.extent, &files) else { return Outcome::Elsewhere };
    let Some(lease) = site::lease(pool, &stored, &pin).await else { return Outcome::Elsewhere };
    let kind = match reason {
        Reason::Repair(cause) => Some(RepairKind {
            class: stored.extent.row.class.clone(),
            code: stored.extent.code.name().into(),
            cause,
        }),
        Reason::Drain => None,
    };
    let meter = kind
        .as_ref()
        .map_or_else(|| pool.meters.rebalance.clone(), |kind| pool.meters.repair(kind));
    let Ok(mut target) = Target::create(pool, &stored, &files, &meter).await else {
        return Outcome::Failed;
    };
    let mut decoder = Decoder::new(
        pool,
        &stored,
        Walk::new(pool, &stored, &meter),
        target.pieces.clone(),
        unread,
    );
    let predicted_bytes =
        decoder.usual.as_ref().map_or(0, |plan| plan.reads().len() as u64 * stored.usage.length);
    // After new trouble this one is finished at once, since another may now be urgent.
    let damage_changes = pool.damage.changes();
    let unlimited = || {
        urgent || (pool.disks.changes(), pool.damage.changes()) != (disk_changes, damage_changes)
    };
    match copy(pool, &mut decoder, &mut target, unlimited).await {
        Ok(()) => {}
        Err(Stop::Interrupted) => return Outcome::Failed,
        Err(Stop::Holes(holes)) => {
            tracing::error!(extent = %id, stripes = holes.len(), "an extent has stripes that can't be decoded");
            pool.damage.set_holes(id, disk_changes, holes);
            return Outcome::Skipped;
        }
    }

    let (committing, rebuilt, new_files, is_repair) =
        (pool.clone(), stored.clone(), files.clone(), kind.is_some());
    let written_bytes = target.pieces.len() as u64 * stored.usage.length;
    let commit = pool.catalog.commit(move |txn| {
        lease.check(txn)?;
        relocate(&committing, txn, &rebuilt, new_files)?;
        if is_repair {
            let mut speed = txn.get(&keys::speed())?.unwrap_or_default();
            speed.rebuilt_bytes = speed.rebuilt_bytes * SPEED_MEMORY + written_bytes as f64;
            speed.rebuild_seconds =
                speed.rebuild_seconds * SPEED_MEMORY + started.elapsed().as_secs_f64();
            txn.put(&keys::speed(), &speed);
        }
        Ok(())
    });
    if commit.await.is_err() {
        return Outcome::Failed;
    }
    pool.damage.clear_holes(id);
    if let Some(kind) = kind {
        pool.meters.repair_finished(&kind, predicted_bytes, started.elapsed());
    }
    if target.pieces.len() < stored.extent.pieces_of(&positions).len() {
        Outcome::NoRoom
    } else {
        Outcome::Done
    }
}

pub(super) fn relocate(
    pool: &Pool,
    txn: &mut Txn,
    stored: &Stored,
    files: Vec<FragmentFile>,
) -> Result<(), Error> {
    let id = stored.extent.id;
    // A writer may have appended stripes that the new files lack.
    let (Some(mut row), true) = (
        txn.get(&keys::extent(id))?,
        txn.get(&keys::usage(id))?.is_some_and(|now| now.length == stored.usage.length),
    ) else {
        return Err(Error::Busy);
    };
    for old in &mut row.files {
        for lane in
            old.lanes.iter_mut().filter(|lane| files.iter().any(|new| new.lanes.contains(lane)))
        {
            *lane = None;
        }
    }
    for old in row.files.extract_if(.., |old| old.lanes.iter().all(Option::is_none)) {
        pool.doubts.add(id, old.id, Doubt { disk: old.disk, written: None });
    }
    row.files.extend(files);
    txn.put(&keys::extent(id), &row);
    Ok(())
}

async fn copy(
    pool: &Pool,
    decoder: &mut Decoder<'_>,
    target: &mut Target<'_>,
    unlimited: impl Fn() -> bool,
) -> Result<(), Stop> {
    let (mut holes, mut throttle) = (Vec::<Hole>::new(), Throttle::new());
    while !decoder.walk.is_done() {
        let start = decoder.walk.offset;
        match decoder.stripe().await? {
            // Once there is a hole the files are of no use, but the other holes are worth finding.
            Ok(_) if !holes.is_empty() => {}
            Ok(plan) => {
                let inputs: Vec<&[u8]> = plan
                    .reads()
                    .iter()
                    .filter_map(|&read| Some(&decoder.walk.good(read)?[..]))
                    .collect();
                let pushed = target.push(inputs[0].len(), |outputs| plan.run(&inputs, outputs));
                pushed.map_err(|_| Stop::Interrupted)?;
            }
            Err(lost) => holes.push(Hole { range: start..u64::MAX, lost }),
        }
        let advanced = decoder.walk.advance();
        if let Some(hole) = holes.last_mut().filter(|hole| hole.range.start == start) {
            hole.range.end = advanced.map_or(u64::MAX, |pitch| start + pitch);
        }
        if advanced.is_none() || holes.len() == MOST_HOLES {
            holes.last_mut().into_iter().for_each(|last| last.range.end = u64::MAX);
            break;
        }
        let rate =
            || Some(pool.options.repair_rate.as_u64()).filter(|&rate| rate > 0 && !unlimited());
        target.step(pool, &mut throttle, rate).await?;
    }
    if holes.is_empty() { Ok(target.finish(pool).await?) } else { Err(Stop::Holes(holes)) }
}
