//! Appends commits to the open segment, and replaces that segment when it is full or has lost a
//! holder.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;

use super::copy::has_room;
use super::manifest::{Kind, Manifest, Segment, segment_file};
use super::{Journal, Position, Writer, padding};
use crate::base::{DiskId, Error, Result, SegmentId};
use crate::disk::{Attached, Chain, DiskError, HEADER_BYTES, OpenFile, ballast};
use crate::environment::Run;

/// Each failed try costs a disk or a ballast file, so few are ever needed.
const MAX_TRIES: usize = 6;

impl Journal {
    /// Makes a frame durable. With an empty one, only makes sure that the journal is settled.
    ///
    /// The caller must have shown, by [`recover`](Self::recover), that this is the newest journal.
    pub(crate) async fn append(&self, frame: &[u8]) -> Result<()> {
        let mut writer = self.writer.lock().await;
        let mut failure = DiskError::Offline;
        for _ in 0..MAX_TRIES {
            self.settle(&mut writer).await?;
            if frame.is_empty() {
                return Ok(());
            }
            // Taken, so that the journal is unsettled if this fails or is cancelled.
            let files = std::mem::take(&mut writer.files);
            let Position { segment, offset } =
                self.end().expect("a settled journal has an open segment");
            let full = self.environment.journal_segment_bytes;
            // The first release would take the zeros for a torn frame.
            let may_pad = self.format().has_packed_layouts()
                && files.iter().all(|file| has_room(&file.disk, padding::ROOM_FACTOR * full));
            let frame = if may_pad { padding::to_page(frame, offset) } else { frame.into() };
            let block = Chain::segment(self.pool, segment).seal(offset, &frame);
            let end = offset + block.len() as u64;
            let zeros = if may_pad && end > writer.written {
                padding::ahead(end, full)
            } else {
                Bytes::new()
            };
            writer.written = writer.written.max(end + zeros.len() as u64);
            let write = async |file: &OpenFile| {
                let run = Run { offset, pieces: vec![block.clone(), zeros.clone()] };
                let result = file.write_synced(vec![run], &self.meters.journal).await;
                if result == Err(DiskError::Full) {
                    ballast::release(&file.disk).await;
                }
                result
            };
            match join_all(files.iter().map(write)).await.into_iter().find_map(Result::err) {
                Some(error) => failure = error,
                None => {
                    let mut manifest = self.manifest.lock();
                    manifest.open_segment().expect("it was just written to").length +=
                        block.len() as u64;
                    writer.files = files;
                    self.appended.notify_one();
                    return Ok(());
                }
            }
        }
        Err(write_error(failure))
    }

    /// Leaves the journal with an open segment on the disks that should hold it.
    pub(super) async fn settle(&self, writer: &mut Writer) -> Result<()> {
        let changes = self.disks.changes();
        let sound = !writer.files.is_empty()
            && self.given_up.lock().is_empty()
            && writer.files.iter().all(|file| file.disk.is_writable());
        let full =
            self.end().is_some_and(|end| end.offset >= self.environment.journal_segment_bytes);
        if sound && !full && writer.reviewed == changes && self.damaged_copies() == 0 {
            return Ok(());
        }
        if sound
            && (self.check_majority().is_err() || !full && self.holders_are_right(writer, changes))
        {
            // With no majority the segment can't be replaced, but it is as safe as it was.
            return Ok(());
        }
        self.roll(writer, self.manifest()).await?;
        writer.reviewed = changes;
        Ok(())
    }

    fn holders_are_right(&self, writer: &mut Writer, changes: u64) -> bool {
        let manifest = self.manifest();
        let Some(open) = manifest.segments.last() else { return false };
        let mut best: Vec<DiskId> = self.rank(&open.holders).iter().map(|disk| disk.id).collect();
        best.truncate(manifest.copies);
        let right = open.holders.iter().all(|&disk| self.is_in_place(open, disk))
            && (writer.reviewed == changes || best.iter().all(|disk| open.holders.contains(disk)));
        if right {
            writer.reviewed = changes;
        }
        right
    }

    /// Seals the open segment of `manifest`, and publishes it with a new one.
    pub(super) async fn roll(&self, writer: &mut Writer, mut manifest: Manifest) -> Result<()> {
        writer.files.clear();
        self.check_majority()?;
        if let Some(open) = manifest.open_segment() {
            open.kind = Kind::Log;
        }
        let id = SegmentId(self.environment.random());
        // An empty first frame tells a segment with no commits from a file that was emptied.
        let (name, first) = (segment_file(id), Chain::segment(self.pool, id).seal(0, &[]));
        let kept = manifest.segments.last().map(|last| last.holders.clone()).unwrap_or_default();
        let mut candidates = self.rank(&kept).into_iter();
        let (mut files, mut failure, mut passed_over) = (Vec::new(), DiskError::Offline, 0);
        while files.len() < manifest.copies && candidates.len() > 0 {
            let disks: Vec<_> = candidates.by_ref().take(manifest.copies - files.len()).collect();
            let put = |disk| ballast::put(disk, &name, first.clone(), &self.meters.journal);
            for (disk, result) in disks.iter().zip(join_all(disks.iter().map(put)).await) {
                match result {
                    Ok(file) => files.push(file),
                    Err(error) => {
                        let _ = disk.remove(&name).await;
                        passed_over += usize::from(error.spares_disk());
                        if !failure.spares_disk() {
                            failure = error;
                        }
                    }
                }
            }
        }
        // Copies are given up for a disk that is down, but never for one that is only full or that
        // the process had no descriptor for.
        let least = manifest.voters(&self.given_up.lock()).len().clamp(1, 2);
        if files.len() < least.max(manifest.copies.min(files.len() + passed_over)) {
            join_all(files.iter().map(|file| file.disk.remove(&name))).await;
            return Err(write_error(failure));
        }
        let holders = files.iter().map(|file| file.disk.id).collect();
        manifest.segments.push(Segment {
            id,
            kind: Kind::Open,
            length: HEADER_BYTES as u64,
            holders,
        });
        self.publish(writer, manifest).await?;
        (writer.files, writer.written) = (files, 0);
        Ok(())
    }

    /// Online disks, best holder first: in service, in a domain not yet used, among `kept`, and
    /// with most room. Keeping the same holders keeps the number of fatal disk sets low.
    pub(super) fn rank(&self, kept: &[DiskId]) -> Vec<Arc<Attached>> {
        let (members, given_up) = (self.disks.members(), self.given_up.lock().clone());
        let online = members.values().filter(|member| !given_up.contains(&member.id));
        let mut left: Vec<_> =
            online.filter_map(|member| Some((member, member.online()?))).collect();
        let (mut ranked, mut domains) = (Vec::new(), BTreeSet::new());
        while let Some(best) = (0..left.len()).rev().max_by_key(|&index| {
            let (member, disk) = left[index];
            let room = disk.space().available_bytes;
            let fresh =
                member.options.domain.as_ref().is_none_or(|domain| !domains.contains(domain));
            (member.accepting().is_some(), room > 0, fresh, kept.contains(&member.id), room)
        }) {
            let (member, disk) = left.remove(best);
            domains.extend(member.options.domain.clone());
            ranked.push(disk.clone());
        }
        ranked
    }

    /// Raises or lowers the number of copies.
    pub(crate) async fn set_copies(&self, copies: usize) -> Result<()> {
        {
            let mut writer = self.writer.lock().await;
            self.check_elected(&writer)?;
            self.roll(&mut writer, Manifest { copies, ..self.manifest() }).await?;
        }
        // A commit is no safer than the segments before it. What is left short shows in the status.
        let _ = self.replicate().await;
        Ok(())
    }

    /// Seals the open segment and opens another.
    pub(super) async fn start_segment(&self) -> Result<()> {
        let mut writer = self.writer.lock().await;
        self.check_elected(&writer)?;
        self.roll(&mut writer, self.manifest()).await
    }

    /// Seals the open segment, so that the next start knows exactly where the journal ends.
    pub(crate) async fn seal(&self) -> Result<()> {
        let mut writer = self.writer.lock().await;
        self.check_elected(&writer)?;
        self.check_majority()?;
        writer.files.clear();
        let mut manifest = self.manifest();
        if let Some(open) = manifest.open_segment() {
            open.kind = Kind::Log;
        }
        self.publish(&mut writer, manifest).await
    }
}

pub(super) fn write_error(failure: DiskError) -> Error {
    match failure {
        DiskError::Full => Error::NoSpace,
        DiskError::Exhausted => Error::Busy,
        other => Error::unavailable("too few disks can take the journal, since for one ", other),
    }
}
