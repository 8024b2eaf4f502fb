//! Keeps every sealed segment on as many disks as it should be, and checks the copies.

use std::sync::Arc;

use super::Journal;
use super::manifest::{Kind, Segment, segment_file};
use super::write::SegmentWriter;
use crate::Error;
use crate::disk::attached::Attached;
use crate::disk::block::HEADER_BYTES;
use crate::ids::DiskId;
use crate::throttle::Throttle;

/// Why a segment is still short of copies.
pub(crate) enum Shortfall {
    /// No disk has some frame of it.
    Gap,
    Other(Error),
}

impl Journal {
    /// Writes the segment to `disks`, and returns those that took it.
    pub(super) async fn copy(
        &self,
        segment: &Segment,
        disks: &[Arc<Attached>],
    ) -> Result<Vec<DiskId>, Shortfall> {
        let mut reader = self.read(segment, 0);
        let mut writer = SegmentWriter::new(self, segment.id, disks).await;
        while let Some(frame) = reader.next_frame().await.map_err(|_| Shortfall::Gap)? {
            writer.push(&frame).await.map_err(Shortfall::Other)?;
        }
        let copied = writer.finish().await.map_err(Shortfall::Other)?;
        self.damaged.lock().retain(|(id, disk)| *id != segment.id || !copied.contains(disk));
        Ok(copied)
    }

    /// Copies each sealed segment to the disks that should hold it and don't.
    pub(crate) async fn replicate(&self) -> Result<(), Shortfall> {
        let manifest = self.manifest();
        let mut best = self.rank(manifest.segments.last().map_or(&[], |last| &last.holders));
        best.truncate(manifest.copies);
        let (mut updates, mut outcome) = (Vec::new(), Ok(()));
        for segment in manifest.segments.iter().filter(|segment| segment.kind != Kind::Open) {
            let has =
                |disk: DiskId| segment.holders.contains(&disk) && self.is_in_place(segment, disk);
            let lacking: Vec<_> = best.iter().filter(|disk| !has(disk.id)).cloned().collect();
            let mut holders: Vec<DiskId> =
                best.iter().map(|disk| disk.id).filter(|&id| has(id)).collect();
            if !lacking.is_empty() {
                match self.copy(segment, &lacking).await {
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
            let update = |manifest: &mut super::Manifest| {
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
    pub(crate) async fn scrub(&self, throttle: &mut Throttle, rate: impl Fn() -> u64) -> u64 {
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
