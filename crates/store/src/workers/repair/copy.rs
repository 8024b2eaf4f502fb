//! Writes some of an extent's fragments anew, then points the catalog at them. The old files stay until
//! that is durable, so one complete form always exists.
//!
//! Rebuilding and moving are the same work: the plan for a fragment that is sound just reads it.

use std::sync::Arc;

use super::Repair;
use super::decoder::Decoder;
use super::target::{Rate, Target};
use crate::base::{Error, Meter, Rebuilt, Result, Throttle};
use crate::catalog::{FragmentFile, Stored, Txn, keys};
use crate::coordination::Lease;
use crate::disk::DiskError;
use crate::extent::{Hole, Reach, Walk};
use crate::placement::Charge;

/// With more undecodable stripes than this, the rest of the extent is taken to be as bad.
const MAX_HOLES: usize = 1024;

pub(super) struct FragmentCopy<'a> {
    pub(super) stored: &'a Stored,
    pub(super) files: Vec<FragmentFile>,
    pub(super) lease: Lease,
    /// The pieces that it is best not to read.
    pub(super) unread: Vec<usize>,
    pub(super) meter: Meter,
    pub(super) charges: Vec<Charge>,
}

/// Sets aside the room that the files will take.
pub(super) fn charges(repair: &Repair, stored: &Stored, files: &[FragmentFile]) -> Vec<Charge> {
    let charge = |file: &FragmentFile| {
        let bytes = stored.usage.length * file.pieces();
        repair.disks.with(file.disk, |member| Some(Charge::new(member, bytes)))
    };
    files.iter().filter_map(charge).collect()
}

impl FragmentCopy<'_> {
    /// `rate` is as [`Target::step`] takes it, and the commit records what `measure` gives. Returns
    /// the bytes that the planner said would be read.
    pub(super) async fn run(
        self,
        repair: &Arc<Repair>,
        throttle: &Throttle,
        rate: Rate<'_>,
        measure: &(dyn Fn() -> Option<Rebuilt> + Sync),
    ) -> Result<u64> {
        let Self { stored, files, lease, unread, meter, charges: _charges } = self;
        let (id, disk_changes) = (stored.extent.id, repair.disks.changes());
        let mut target =
            Target::create(repair, stored, &files, &meter).await.map_err(interrupted)?;
        let walk = Walk::new(&repair.extents, stored, &meter);
        let mut decoder =
            Decoder::new(&repair.extents, stored, walk, target.pieces.clone(), unread);
        let reads = decoder.usual.as_ref().map_or(0, |plan| plan.reads().len() as u64);
        let holes = copy_stripes(repair, &mut decoder, &mut target, throttle, rate)
            .await
            .map_err(interrupted)?;
        if !holes.is_empty() {
            tracing::error!(extent = %id, stripes = holes.len(), "an extent has stripes that can't be decoded");
            repair.extents.damage.set_holes(id, disk_changes, holes);
            return Err(Error::Unreadable(format!(
                "extent {id} has stripes that can't be decoded"
            )));
        }
        let (committing, copied, files) = (repair.clone(), stored.clone(), files.clone());
        let rebuilt = measure();
        let commit = repair.catalog.commit(move |txn| {
            lease.check(txn)?;
            relocate(&committing, txn, &copied, files)?;
            rebuilt.map_or(Ok(()), |rebuilt| txn.record_rebuild(rebuilt))
        });
        commit.await?;
        repair.extents.damage.clear_holes(id);
        Ok(reads * stored.usage.length)
    }
}

/// The next scan sees things as they then are.
fn interrupted(cause: DiskError) -> Error {
    Error::unavailable("a disk failed or filled up in the middle of a copy: ", cause)
}

fn relocate(
    repair: &Repair,
    txn: &mut Txn,
    stored: &Stored,
    files: Vec<FragmentFile>,
) -> Result<()> {
    let id = stored.extent.id;
    // A writer may have appended stripes that the new files lack.
    let (Some(mut row), true) = (
        txn.get(&keys::extent(id))?,
        txn.get(&keys::usage(id))?.is_some_and(|now| now.length == stored.usage.length),
    ) else {
        return Err(Error::Unavailable(format!("extent {id} changed while it was being copied")));
    };
    for new in &files {
        // A sound fragment is not given up for one on a disk that has just gone, or gone bad.
        let is_sound =
            |&piece: &usize| repair.extents.reach_of_piece(&stored.extent, piece) == Reach::InPlace;
        if new.lanes.iter().flatten().any(is_sound) {
            repair
                .disks
                .with(new.disk, |member| member.accepting().map(drop))
                .ok_or_else(|| interrupted(DiskError::Offline))?;
        }
    }
    for old in &mut row.files {
        for lane in &mut old.lanes {
            if lane
                .take_if(|piece| files.iter().any(|new| new.lanes.contains(&Some(*piece))))
                .is_some()
            {
                // If the file has other lanes it stays, and the collector gives back the room of this one.
                repair.extents.garbage.add(id, old.id, old.disk, None);
            }
        }
    }
    row.files.retain(|old| old.pieces() > 0);
    row.files.extend(files);
    txn.put(&keys::extent(id), &row);
    Ok(())
}

/// Returns the stripes that could not be decoded. With none, the files are durable.
async fn copy_stripes(
    repair: &Repair,
    decoder: &mut Decoder<'_>,
    target: &mut Target<'_>,
    throttle: &Throttle,
    rate: Rate<'_>,
) -> Result<Vec<Hole>, DiskError> {
    let (mut holes, mut turn) = (Vec::<Hole>::new(), None);
    while !decoder.walk.is_done() {
        let is_contended = || rate().is_some() && repair.extents.activity.is_busy();
        throttle.take_turn(&mut turn, is_contended()).await;
        throttle.give_way(is_contended()).await;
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
                target.push(inputs[0].len(), |outputs| plan.run(&inputs, outputs))?;
            }
            Err(lost) => holes.push(Hole { range: start..u64::MAX, lost }),
        }
        let advanced = decoder.walk.advance();
        if let Some(hole) = holes.last_mut().filter(|hole| hole.range.start == start) {
            hole.range.end = advanced.map_or(u64::MAX, |pitch| start + pitch);
        }
        if advanced.is_none() || holes.len() == MAX_HOLES {
            holes.last_mut().into_iter().for_each(|last| last.range.end = u64::MAX);
            break;
        }
        target.step(throttle, rate, is_contended()).await?;
    }
    drop(turn);
    if holes.is_empty() {
        target.finish(repair).await?;
    }
    Ok(holes)
}
