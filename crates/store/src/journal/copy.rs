//! Keeps every sealed segment on as many disks as it should be, and checks the copies.

use std::sync::Arc;

use futures::future::join_all;

use super::Journal;
use super::manifest::{Kind, Manifest, Segment, segment_file};
use super::write::SegmentWriter;
use crate::base::{DiskId, Error, Result, Throttle};
use crate::disk::{Attached, DiskError, HEADER_BYTES, Miss};

/// Why a segment is still short of copies.
pub(crate) enum Shortfall {
    /// No disk has some frame of it.
    Gap,
    Other(Error),
}

pub(super) fn has_room(disk: &Attached, bytes: u64) -> bool {
    disk.space().available_bytes >= bytes
}

impl Journal {
    /// Writes the segment to `disks`, and returns those that took it.
    async fn copy(
        &self,
        segment: &Segment,
        disks: &[Arc<Attached>],
    ) -> Result<Vec<DiskId>, Shortfall> {
        let mut reader = self.read(segment, 0);
        let mut writer = SegmentWriter::new(self, segment.id, disks).await;
        while let Some(frame) = reader.next_frame().await.map_err(|_| Shortfall::Gap)? {
            writer.push(&frame).await.map_err(Shortfall::Other)?;
        }
        let mut copied = writer.finish().await.map_err(Shortfall::Other)?;
        for disk in copied.clone() {
            let is_doubtful = self.damaged.lock().contains(&(segment.id, disk))
                || self.disks.health(disk).is_doubtful(0);
            if is_doubtful && !self.reads_back(segment, disk).await {
                copied.retain(|&other| other != disk);
            }
        }
        self.damaged.lock().retain(|(id, disk)| *id != segment.id || !copied.contains(disk));
        self.changed.raise();
        Ok(copied)
    }

    /// Reads a copy from the medium, and puts its disk on trial if that fails.
    async fn reads_back(&self, segment: &Segment, disk: DiskId) -> bool {
        let Some(mut cursor) = self.cursor(segment, disk) else { return false };
        cursor.source.disk.uncache(&segment_file(segment.id)).await;
        let mut offset = 0;
        while offset < segment.length {
            match cursor.block(offset, &self.meters.journal_copy).await {
                Ok(frame) => offset += (HEADER_BYTES + frame.len()) as u64,
                // The disk or the process is in other trouble, and a scrub will read the copy.
                Err(Miss::Unreachable) => return self.disks.online(disk).is_some(),
                Err(_) => {
                    self.disks.health(disk).note(|news| {
                        news.strikes.failed_tests += 1;
                        news.read_back = Some(false);
                    });
                    self.disks.review(disk);
                    return false;
                }
            }
        }
        true
    }

    /// The disks that should hold the whole journal.
    pub(super) fn best_holders(&self, manifest: &Manifest) -> Vec<Arc<Attached>> {
        let mut best = self.rank(manifest.segments.last().map_or(&[], |last| &last.holders));
        best.truncate(manifest.copies);
        best
    }

    /// Copies a segment to disks that lack it, and removes what it leaves unfinished on those that
    /// had no file of it. Any other may hold the only good form of some frame.
    pub(super) async fn copy_cleanly(
        &self,
        segment: &Segment,
        disks: &[Arc<Attached>],
    ) -> Result<Vec<DiskId>, Shortfall> {
        let name = segment_file(segment.id);
        let before =
            join_all(disks.iter().map(|it| it.read(&name, 0, 1, &self.meters.probe))).await;
        let copied = self.copy(segment, disks).await;
        for (disk, before) in disks.iter().zip(before) {
            let is_whole = copied.as_ref().is_ok_and(|copied| copied.contains(&disk.id));
            if !is_whole && before == Err(DiskError::NotFound) {
                let _ = disk.remove(&name).await;
            }
        }
        copied
    }

    /// Copies each sealed segment to the disks that should hold it and don't. Where one of those has
    /// no room for it, the next best that has stands in.
    pub(crate) async fn replicate(&self) -> Result<(), Shortfall> {
        let _alone = self.copying.lock().await;
        let manifest = self.manifest();
        let ranked = self.rank(manifest.segments.last().map_or(&[], |last| &last.holders));
        let (mut updates, mut outcome) = (Vec::new(), Ok(()));
        for segment in manifest.segments.iter().filter(|segment| segment.kind != Kind::Open) {
            let is_holder = |disk: DiskId| segment.holders.contains(&disk);
            let has = |disk: DiskId| is_holder(disk) && self.is_in_place(segment, disk);
            let fits = |disk: &&Arc<Attached>| is_holder(disk.id) || has_room(disk, segment.length);
            let (first, rest) = ranked.split_at(manifest.copies.min(ranked.len()));
            // A stand-in stays one, or its copy would follow the free space from disk to disk.
            let (standing_in, others): (Vec<_>, Vec<_>) = rest.iter().partition(|it| has(it.id));
            let best = first.iter().chain(standing_in).chain(others).filter(fits);
            let best: Vec<_> = best.take(first.len()).cloned().collect();
            if best.len() < first.len() {
                outcome = Err(Shortfall::Other(Error::NoSpace));
            }
            let lacking: Vec<_> = best.iter().filter(|disk| !has(disk.id)).cloned().collect();
            let mut holders: Vec<DiskId> =
                best.iter().map(|disk| disk.id).filter(|&id| has(id)).collect();
            if !lacking.is_empty() {
                match self.copy_cleanly(segment, &lacking).await {
                    Ok(copied) if copied.len() == lacking.len() => holders.extend(copied),
                    Ok(copied) => {
                        holders.extend(copied);
                        outcome = Err(Shortfall::Other(Error::Unavailable(
                            "a disk refused its copy".into(),
                        )));
                    }
                    Err(Shortfall::Gap) => return Err(Shortfall::Gap),
                    Err(other) => outcome = Err(other),
                }
            }
            // A holder is dropped only for a replacement: one that is away may come back.
            let mut former: Vec<_> =
                segment.holders.iter().filter(|disk| !holders.contains(disk)).collect();
            former.sort_by_key(|&&disk| !self.is_in_place(segment, disk));
            holders.extend(former.into_iter().take(manifest.copies.saturating_sub(holders.len())));
            if holders.len() != segment.holders.len()
                || holders.iter().any(|disk| !segment.holders.contains(disk))
            {
                updates.push((segment.id, holders));
            }
        }
        if !updates.is_empty() {
            let update = |manifest: &mut Manifest| {
                for (id, holders) in updates {
                    if let Some(segment) =
                        manifest.segments.iter_mut().find(|segment| segment.id == id)
                    {
                        segment.holders = holders;
                    }
                }
            };
            self.amend(update).await.map_err(Shortfall::Other)?;
        }
        outcome
    }

    /// Reads every copy of every segment from the medium, and returns how many are damaged.
    pub(crate) async fn scrub(&self, throttle: &Throttle, rate: impl Fn() -> u64) -> u64 {
        // Until a recovered journal is opened for writing, a holder may rightly lack its last frame.
        let (mut damaged, resumed) = (0, self.writer.lock().await.stamp.is_some());
        let mut segments = self.manifest().segments;
        segments.retain(|segment| resumed || segment.kind != Kind::Open);
        for segment in segments {
            for mut cursor in segment.holders.iter().filter_map(|&disk| self.cursor(&segment, disk))
            {
                let (disk, mut offset) = (cursor.source.disk.clone(), 0);
                disk.uncache(&segment_file(segment.id)).await;
                while offset < segment.length {
                    match cursor.block(offset, &self.meters.scrub).await {
                        Ok(frame) => {
                            offset += (HEADER_BYTES + frame.len()) as u64;
                            throttle.pace((HEADER_BYTES + frame.len()) as u64, &rate).await;
                        }
                        Err(miss) => {
                            // A snapshot may have replaced the segment meanwhile.
                            let manifest = self.manifest();
                            if let Some(now) =
                                manifest.segments.iter().find(|now| now.id == segment.id)
                            {
                                self.note_miss(now, disk.id, miss);
                                // A block that failed its checksum has just been counted.
                                let lost = u64::from(miss == Miss::Unreadable);
                                self.disks.health(disk.id).note(|it| it.strikes.bad_blocks += lost);
                                damaged +=
                                    u64::from(self.damaged.lock().contains(&(now.id, disk.id)));
                            }
                            break;
                        }
                    }
                }
            }
        }
        damaged
    }
}
