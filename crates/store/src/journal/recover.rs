//! Finds the newest journal on the disks that are present, and where it ends.

use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;

use super::Journal;
use super::copy::Shortfall;
use super::frame::MOST_FRAME_BYTES;
use super::manifest::{Kind, Segment, segment_file};
use crate::Error;
use crate::disk::attached::Attached;
use crate::disk::block::{Chain, HEADER_BYTES};
use crate::disk::cursor::Miss;
use crate::ids::DiskId;

/// How far past a bad frame to look for a good one.
const SEARCH_BYTES: usize = 1 << 20;

/// How far the journal that was found can be trusted.
pub(crate) enum Standing {
    /// It holds everything that was ever acknowledged.
    Newest,
    /// It is whole, but absent disks may know of more.
    Unproven(Error),
    /// Acknowledged commits may be missing from it.
    Broken(Error),
}

impl Journal {
    /// Adopts the newest journal on the disks present. Writes nothing.
    pub(crate) async fn recover(&self) -> Standing {
        let valid = self.find_manifest().await;
        if let Some(ceded) = self.ceded() {
            return Standing::Broken(ceded);
        }
        if valid.is_empty() {
            let sentence = "no disk that is present has a readable manifest: bring back the others";
            return Standing::Broken(Error::Unavailable(sentence.into()));
        }
        let mut manifest = self.manifest();
        let mut standing = Standing::Newest;
        if let Some(open) = manifest.open_segment() {
            standing = self.find_end(open).await;
            *self.manifest.lock() = manifest.clone();
        }
        if let Standing::Broken(_) = standing {
            return standing;
        }
        // Half of the voters overlap every majority that a manifest was written to.
        let voters = manifest.voters(&self.given_up.lock());
        let present = self.disks.readable().iter().map(|disk| disk.id).collect();
        let votes =
            if 2 * voters.intersection(&valid).count() >= voters.len() { &present } else { &valid };
        self.check_votes(&manifest, votes).map_or_else(Standing::Unproven, |()| standing)
    }

    /// Sets the open segment's length to the end of the last frame that any holder has.
    async fn find_end(&self, open: &mut Segment) -> Standing {
        let (name, chain) = (segment_file(open.id), Chain::segment(self.pool, open.id));
        let read = async |&id: &DiskId| {
            let disk = self.disks.with(id, |member| member.readable().cloned())?;
            let bytes =
                disk.read(&name, 0, 16 * MOST_FRAME_BYTES, &self.meters.journal_copy).await.ok()?;
            Some((id, bytes))
        };
        let copies: Vec<(DiskId, Bytes)> =
            join_all(open.holders.iter().map(read)).await.into_iter().flatten().collect();
        let frame_at =
            |bytes: &Bytes, at: usize| chain.open(at as u64, &bytes.slice(at.min(bytes.len())..));

        let (mut end, mut lacking) = (0, Vec::new());
        loop {
            let frames: Vec<_> = copies.iter().map(|(_, bytes)| frame_at(bytes, end)).collect();
            let Some(frame) = frames.iter().flatten().next() else { break };
            // Only the last frame can be one that a crash kept from some holders.
            for disk in lacking.drain(..) {
                self.note_miss(open, disk, Miss::Corrupt);
            }
            lacking.extend(
                copies.iter().zip(&frames).filter(|(_, own)| own.is_none()).map(|(copy, _)| copy.0),
            );
            end += HEADER_BYTES + frame.len();
        }
        let reached = std::mem::replace(&mut open.length, end as u64);
        let goes_on = |(_, bytes): &(DiskId, Bytes)| {
            (end + 1..bytes.len().min(end + SEARCH_BYTES)).any(|at| frame_at(bytes, at).is_some())
        };
        if open.length < reached || copies.iter().any(goes_on) {
            return Standing::Broken(self.gap(open));
        }
        let given_up = self.given_up.lock().clone();
        let absent = open
            .holders
            .iter()
            .filter(|&id| !given_up.contains(id) && copies.iter().all(|copy| copy.0 != *id));
        match (&copies[..], absent.copied().collect::<Vec<_>>()) {
            ([(_, only)], absent) if only.len() > end && !absent.is_empty() => {
                Standing::Unproven(Error::Unavailable(format!(
                    "the pool is read-only because the one copy of the journal that is present ends \
                     in a frame that may be torn or damaged: bring back {}, or give up each one \
                     that is dead or can't read its copy with `stripewise disk fail`",
                    self.paths(absent)
                )))
            }
            _ => Standing::Newest,
        }
    }

    /// Opens a recovered journal for writing.
    pub(crate) async fn resume(&self) -> Result<(), Error> {
        let mut writer = self.writer.lock().await;
        self.check_majority()?;
        let mut manifest = self.manifest();
        if let Some(open) = manifest.segments.last().filter(|last| last.kind == Kind::Open).cloned()
        {
            // Its last frame may be on one holder only, or only in the page cache.
            let mut disks: Vec<Arc<Attached>> = self.rank(&open.holders);
            let mut place = 0..;
            disks.retain(|disk| {
                place.next() < Some(manifest.copies) || open.holders.contains(&disk.id)
            });
            let holders = self.copy(&open, &disks).await.map_err(|shortfall| match shortfall {
                Shortfall::Gap => self.gap(&open),
                Shortfall::Other(error) => error,
            })?;
            // A holder that is away may lack that frame, so its copy is only a spare from now on.
            manifest.open_segment().expect("it was just found").holders = holders;
        }
        self.roll(&mut writer, manifest).await?;
        writer.reviewed = self.disks.changes();
        Ok(())
    }
}
