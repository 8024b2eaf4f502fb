//! Reads a segment, taking each frame from any disk that has it whole.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::frame::{self, MAX_FRAME_BYTES};
use super::manifest::{Kind, Segment, segment_file};
use super::{Journal, Position};
use crate::base::{Change, DiskId, Meter, Result};
use crate::disk::{Bounds, Chain, Cursor, HEADER_BYTES, Miss, Source};

const WINDOW_BYTES: usize = 256 << 10;

pub(crate) struct SegmentReader<'a> {
    journal: &'a Journal,
    segment: Segment,
    /// The copy to try first is at the front.
    copies: VecDeque<Cursor>,
    pub(crate) offset: u64,
    meter: &'a Meter,
}

impl Journal {
    pub(super) fn cursor(&self, segment: &Segment, disk: DiskId) -> Option<Cursor> {
        let disk = self.disks.with(disk, |member| member.readable().cloned())?;
        let chain = Chain::segment(self.pool, segment.id);
        let bounds =
            Bounds { end: segment.length, max_payload: MAX_FRAME_BYTES, window: WINDOW_BYTES };
        Some(Cursor::new(Source { disk, file: segment_file(segment.id), base: 0, chain }, bounds))
    }

    pub(crate) fn read(&self, segment: &Segment, offset: u64) -> SegmentReader<'_> {
        // A disk that has been dropped as a holder may still have its copy.
        let others = self.disks.readable().into_iter().map(|disk| disk.id);
        let disks = segment
            .holders
            .iter()
            .copied()
            .chain(others.filter(|id| !segment.holders.contains(id)));
        SegmentReader {
            journal: self,
            segment: segment.clone(),
            copies: disks.filter_map(|disk| self.cursor(segment, disk)).collect(),
            offset,
            meter: &self.meters.journal_copy,
        }
    }

    /// Notes that a holder's copy is incomplete, so that it is written again.
    pub(super) fn note_miss(&self, segment: &Segment, disk: DiskId, miss: Miss) {
        if miss != Miss::Unreachable
            && segment.holders.contains(&disk)
            && self.damaged.lock().insert((segment.id, disk))
        {
            tracing::warn!(%disk, segment = %segment.id, "a copy of the journal is damaged");
            self.damage_noted.fetch_add(1, Relaxed);
            self.changed.raise();
            self.disks.count_corrupt(disk, (miss == Miss::Corrupt).into());
        }
    }
}

impl SegmentReader<'_> {
    pub(super) async fn next_frame(&mut self) -> Result<Option<Bytes>> {
        if self.offset >= self.segment.length {
            return Ok(None);
        }
        for _ in 0..self.copies.len() {
            let copy = &mut self.copies[0];
            match copy.block(self.offset, self.meter).await {
                Ok(frame) => {
                    self.offset += (HEADER_BYTES + frame.len()) as u64;
                    return Ok(Some(frame));
                }
                // Recovery has counted the damage to an open segment, and told it from a torn end.
                Err(_) if self.segment.kind == Kind::Open => {}
                Err(miss) => self.journal.note_miss(&self.segment, copy.source.disk.id, miss),
            }
            self.copies.rotate_left(1);
        }
        let here = Position { segment: self.segment.id, offset: self.offset };
        let kept = self.journal.last_frame.lock().clone().filter(|last| last.at == here);
        let frame = kept.ok_or_else(|| self.journal.gap(&self.segment))?.payload;
        self.offset += (HEADER_BYTES + frame.len()) as u64;
        Ok(Some(frame))
    }

    /// The changes of the next frame, or `None` at the end.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Change>>> {
        let Some(frame) = self.next_frame().await? else { return Ok(None) };
        frame::decode(frame).map(Some).ok_or_else(|| self.journal.gap(&self.segment))
    }
}
