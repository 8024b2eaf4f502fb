//! Compares a disk's journal directory with the manifest.

use std::sync::Arc;

use super::Journal;
use super::append::write_error;
use super::copy::has_room;
use super::manifest::{Kind, Segment, segment_file, segment_of_name};
use crate::base::{DiskId, JOURNAL_DIR, Result, Stamp};
use crate::disk::{Attached, DiskError, HEADER_BYTES, Miss, Source};

impl Journal {
    /// Removes the segments that the disk no longer holds, and notes those that it should hold and
    /// lacks.
    pub(crate) async fn tidy(&self, disk: &Arc<Attached>) -> Result<()> {
        let _no_copy_being_made = self.copying.lock().await;
        let before = self.manifest();
        let entries = match disk.list(JOURNAL_DIR).await {
            Err(DiskError::NotFound) => {
                disk.stop_writes("its journal directory is gone".into());
                return Ok(());
            }
            listed => listed.map_err(write_error)?,
        };
        let (manifest, making) = {
            let mut writer = self.writer.lock().await;
            self.check_elected(&writer)?;
            self.settle(&mut writer).await?;
            (self.manifest(), self.making.lock().clone())
        };
        for segment in &before.segments {
            let entry =
                entries.iter().find(|entry| segment_of_name(&entry.name) == Some(segment.id));
            if entry.is_none_or(|entry| entry.length < segment.length) {
                self.note_miss(segment, disk.id, Miss::Unreadable);
            }
        }
        for (id, length) in
            entries.iter().filter_map(|it| Some((segment_of_name(&it.name)?, it.length)))
        {
            // A spare copy stays for as long as the segment is short of good ones.
            let needed =
                manifest.segments.iter().find(|segment| segment.id == id).is_some_and(|segment| {
                    let sound = segment.holders.iter().filter(|&&it| self.is_in_place(segment, it));
                    let (sound, is_whole) = (sound.count(), length >= segment.length);
                    let is_short = sound < manifest.copies.max(segment.holders.len());
                    // Part of a copy is worth its room only if no whole one is known.
                    segment.holders.contains(&disk.id) || (is_short && (is_whole || sound == 0))
                });
            if !needed && !making.contains(&id) {
                disk.remove(&segment_file(id)).await.map_err(write_error)?;
            }
        }
        Ok(())
    }

    /// Notes the logs of which a disk that has just been attached has only the start. With zeros written
    /// ahead, the length of a copy does not show that.
    pub(crate) async fn check_logs(&self, disk: DiskId) {
        if !self.format().has_packed_layouts() {
            return;
        }
        let logs = self.manifest().segments.into_iter().filter(|it| it.kind != Kind::Snapshot);
        for segment in logs.filter(|it| it.holders.contains(&disk)) {
            let Some(mut cursor) = self.cursor(&segment, disk) else { return };
            let (mut offset, meter) = (0, &self.meters.journal_copy);
            while offset < segment.length {
                match cursor.block(offset, meter).await {
                    Ok(frame) => offset += (HEADER_BYTES + frame.len()) as u64,
                    Err(miss) => {
                        // As with a file that is short, the disk is not to blame for zeros.
                        let Source { disk: holder, file, .. } = &cursor.source;
                        let header = holder.read(file, offset, HEADER_BYTES, meter).await;
                        let is_short = header.is_ok_and(|it| it.iter().all(|&byte| byte == 0));
                        self.note_miss(
                            &segment,
                            disk,
                            if is_short { Miss::Unreadable } else { miss },
                        );
                        break;
                    }
                }
            }
        }
    }

    /// Frees a full disk of the copies that did not fit on it, which could keep the journal from being
    /// opened at all. This needs no settled journal, since no manifest can name such a copy.
    pub(super) async fn remove_partial_copies(&self, disk: &Attached) {
        if has_room(disk, self.environment.journal_segment_bytes) {
            return;
        }
        let (manifest, mut has_freed) = (self.manifest(), false);
        for entry in disk.list(JOURNAL_DIR).await.unwrap_or_default() {
            let is_partial = |segment: &&Segment| {
                segment_of_name(&entry.name) == Some(segment.id)
                    && segment.kind != Kind::Open
                    && entry.length < segment.length
                    && !segment.holders.contains(&disk.id)
                    && segment.holders.iter().any(|&holder| self.is_in_place(segment, holder))
            };
            if let Some(segment) = manifest.segments.iter().find(is_partial) {
                has_freed |= disk.remove(&segment_file(segment.id)).await.is_ok();
            }
        }
        if has_freed {
            let _ = disk.probe(&[]).await;
        }
    }

    /// Rewrites the disk's manifest if it is stale or damaged, and says whether it was damaged.
    pub(crate) async fn mend_manifest(&self, disk: &Arc<Attached>) -> bool {
        // Held so that no manifest is being replaced while this one is looked at.
        let writer = self.writer.lock().await;
        let stamp: Stamp = self.stamp();
        if writer.stamp != Some(stamp) {
            return false;
        }
        disk.uncache(&stamp.file()).await;
        let damaged = match self.read_manifest(disk, stamp).await {
            Ok(Some(_)) | Err(DiskError::Offline | DiskError::Exhausted) => return false,
            Ok(None) | Err(DiskError::Io(_)) => true,
            Err(_) => false,
        };
        // Its files may have been replaced where it stands.
        if !damaged && (self.vet(disk).await.is_err() || !disk.is_writable()) {
            return false;
        }

        tracing::info!(disk = ?disk.path, damaged, "writing the manifest again");
        // A failure takes the disk offline, and it is mended when it returns. A read fails too in the
        // moment that a disk goes, so only one that takes the write has been shown to be damaged.
        self.introduce(disk).await.is_ok() && damaged
    }
}
