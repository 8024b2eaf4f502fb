//! Writes a whole segment to several disks at once.

use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;

use super::append::write_error;
use super::manifest::{Kind, Segment, segment_file};
use super::{Journal, frame};
use crate::base::{DiskId, Result, SegmentId};
use crate::disk::{Attached, Chain, DiskError, OpenFile};

const FLUSH_BYTES: usize = 1 << 20;
const SNAPSHOT_FRAME_BYTES: usize = 64 << 10;

pub(super) struct SegmentWriter<'a> {
    journal: &'a Journal,
    id: SegmentId,
    /// A copy that fails is dropped.
    files: Vec<OpenFile>,
    failure: DiskError,
    flushed: u64,
    blocks: Vec<u8>,
}

impl<'a> SegmentWriter<'a> {
    /// A copy that is there already is overwritten with the same bytes and never truncated, since
    /// it may hold the only good form of some frame.
    pub(super) async fn new(journal: &'a Journal, id: SegmentId, disks: &[Arc<Attached>]) -> Self {
        let (name, failure) = (segment_file(id), DiskError::Offline);
        let mut writer =
            Self { journal, id, files: Vec::new(), failure, flushed: 0, blocks: Vec::new() };
        for result in join_all(disks.iter().map(|disk| disk.create_durable(&name))).await {
            match result {
                Ok(file) => writer.files.push(file),
                Err(error) => writer.failure = error,
            }
        }
        writer
    }

    fn length(&self) -> u64 {
        self.flushed + self.blocks.len() as u64
    }

    pub(super) async fn push(&mut self, frame: &[u8]) -> Result<()> {
        let header = Chain::segment(self.journal.pool, self.id).header(self.length(), frame);
        self.blocks.extend_from_slice(&header);
        self.blocks.extend_from_slice(frame);
        if self.blocks.len() >= FLUSH_BYTES { self.flush().await } else { Ok(()) }
    }

    async fn flush(&mut self) -> Result<()> {
        let (offset, blocks) = (self.flushed, Bytes::from(std::mem::take(&mut self.blocks)));
        self.flushed += blocks.len() as u64;
        let meter = &self.journal.meters.journal_copy;
        let results =
            join_all(self.files.iter().map(|file| file.write_at(offset, blocks.clone(), meter)))
                .await;
        self.keep(results)
    }

    fn keep(&mut self, results: Vec<Result<(), DiskError>>) -> Result<()> {
        let mut outcomes = results.iter();
        self.files.retain(|_| outcomes.next().is_some_and(Result::is_ok));
        if let Some(error) = results.into_iter().find_map(Result::err) {
            self.failure = error;
        }
        if self.files.is_empty() { Err(write_error(self.failure.clone())) } else { Ok(()) }
    }

    /// Syncs the copies, and returns the disks that have one.
    pub(super) async fn finish(&mut self) -> Result<Vec<DiskId>> {
        self.flush().await?;
        let results = join_all(self.files.iter().map(OpenFile::sync)).await;
        self.keep(results)?;
        Ok(self.files.iter().map(|file| file.disk.id).collect())
    }
}

/// Keeps a snapshot's files from being taken for garbage.
struct Making<'a> {
    journal: &'a Journal,
    id: SegmentId,
}

impl Drop for Making<'_> {
    fn drop(&mut self) {
        self.journal.making.lock().remove(&self.id);
    }
}

/// Writes changes, given in key order, as a new snapshot segment. It must be kept until a manifest
/// names the segment.
pub(crate) struct SnapshotWriter<'a> {
    _making: Making<'a>,
    segment: SegmentWriter<'a>,
    wanted_copies: usize,
    frame: Vec<u8>,
}

impl<'a> SnapshotWriter<'a> {
    pub(super) async fn new(journal: &'a Journal) -> Self {
        let disks = journal.best_holders(&journal.manifest());
        let making = Making { journal, id: SegmentId(journal.environment.random()) };
        journal.making.lock().insert(making.id);
        let segment = SegmentWriter::new(journal, making.id, &disks).await;
        Self { _making: making, segment, wanted_copies: disks.len(), frame: Vec::new() }
    }

    pub(crate) async fn push(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        if self.frame.len() + frame::encoded_length(key, value) > SNAPSHOT_FRAME_BYTES {
            self.segment.push(&self.frame).await?;
            self.frame.clear();
        }
        frame::push(&mut self.frame, key, value);
        Ok(())
    }

    /// Fails unless every copy was made: a snapshot must be as safe as what it replaces.
    pub(super) async fn finish(&mut self) -> Result<Segment> {
        self.segment.push(&self.frame).await?;
        let holders = self.segment.finish().await?;
        if holders.len() < self.wanted_copies {
            return Err(write_error(self.segment.failure.clone()));
        }
        Ok(Segment {
            id: self.segment.id,
            kind: Kind::Snapshot,
            length: self.segment.length(),
            holders,
        })
    }
}
