//! Reads a chain of blocks front to back, in large reads however small the blocks are.

use std::sync::Arc;

use bytes::{Buf, Bytes};

use super::attached::{Attached, DiskError};
use super::block::{Chain, HEADER_BYTES, MAX_BLOCK_BYTES, claimed_length};
use super::runs::Runs;
use super::table::Disks;
use crate::base::{Meter, Result};

/// Where a chain of blocks is kept.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) disk: Arc<Attached>,
    pub(crate) file: String,
    /// Where in the file the chain starts.
    pub(crate) base: u64,
    pub(crate) chain: Chain,
}

/// Why a block could not be had.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Miss {
    /// It failed its checksum, or is cut short.
    Corrupt,
    /// The disk is there, but the file is not or gives an error.
    Unreadable,
    /// Nothing is known about it: the disk could not be asked.
    Unreachable,
}

impl From<DiskError> for Miss {
    fn from(error: DiskError) -> Self {
        match error {
            DiskError::NotFound | DiskError::Io(_) => Self::Unreadable,
            DiskError::Offline | DiskError::Exhausted | DiskError::Full => Self::Unreachable,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    /// The chain's length. Nothing past it is read.
    pub(crate) end: u64,
    /// The longest payload that a header may claim.
    pub(crate) max_payload: usize,
    /// How much to read at once.
    pub(crate) window: usize,
}

pub(crate) struct Cursor {
    pub(crate) source: Source,
    bounds: Bounds,
    /// The bytes of the chain from `start` on that have been read.
    buffer: Bytes,
    start: u64,
    /// Those that follow, kept apart so that a block across two reads costs a copy of itself only.
    following: Bytes,
    /// Up to here a large read has failed, so each block is read alone: a bad sector then costs
    /// only the block that holds it.
    careful_until: u64,
    runs: Option<Runs>,
}

impl Cursor {
    pub(crate) fn new(source: Source, bounds: Bounds) -> Self {
        Self {
            source,
            bounds,
            buffer: Bytes::new(),
            start: 0,
            following: Bytes::new(),
            careful_until: 0,
            runs: None,
        }
    }

    /// Has the disk read long runs, and with `overlaps` the next while this one is being used.
    pub(crate) fn in_runs(self, overlaps: bool) -> Self {
        let base = self.source.base;
        Self { runs: Some(Runs::new(base..base + self.bounds.end, overlaps)), ..self }
    }

    /// The payload of the block at `offset`.
    pub(crate) async fn block(&mut self, offset: u64, meter: &Meter) -> Result<Bytes, Miss> {
        self.seek(offset);
        self.fill(HEADER_BYTES, meter).await?;
        let length =
            claimed_length(&self.buffer).filter(|&length| length <= self.bounds.max_payload);
        self.fill(HEADER_BYTES + length.ok_or(Miss::Corrupt)?, meter).await?;
        self.source.chain.open(offset, &self.buffer).ok_or(Miss::Corrupt)
    }

    /// Whether the block at `offset` can be had without another read.
    pub(crate) fn holds(&mut self, offset: u64) -> bool {
        self.seek(offset);
        let held = self.buffer.len() + self.following.len();
        claimed_length(&self.buffer).is_some_and(|length| HEADER_BYTES + length <= held)
    }

    fn seek(&mut self, offset: u64) {
        let mut skip = offset.checked_sub(self.start).unwrap_or(u64::MAX);
        if let Some(further) = skip.checked_sub(self.buffer.len() as u64) {
            (self.buffer, skip) = (std::mem::take(&mut self.following), further);
        }
        self.buffer.advance(skip.min(self.buffer.len() as u64) as usize);
        self.start = offset;
    }

    async fn fill(&mut self, wanted: usize, meter: &Meter) -> Result<(), Miss> {
        self.extend(wanted);
        if self.buffer.len() >= wanted {
            return Ok(());
        }
        let from = self.start + self.buffer.len() as u64;
        let (needed, left) = (wanted - self.buffer.len(), self.bounds.end.saturating_sub(from));
        if needed as u64 > left {
            return Err(Miss::Corrupt);
        }
        let Source { disk, file, base, .. } = &self.source;
        let window = if from < self.careful_until { 0 } else { self.bounds.window };
        let length = left.min(needed.max(window) as u64) as usize;
        if let Some(runs) = self.runs.as_mut().filter(|_| window > 0) {
            runs.before(disk, file, base + from..base + from + length as u64).await;
        }
        let mut read = disk.read(file, base + from, length, meter).await;
        if length > needed && matches!(read, Err(DiskError::Io(_))) {
            self.careful_until = from + length as u64;
            read = disk.read(file, base + from, needed, meter).await;
        }
        self.following = read?;
        self.extend(wanted);
        if self.buffer.len() < wanted { Err(Miss::Corrupt) } else { Ok(()) }
    }

    /// Lengthens the buffer towards `wanted` bytes, from what has been read.
    fn extend(&mut self, wanted: usize) {
        let more = wanted.saturating_sub(self.buffer.len()).min(self.following.len());
        if self.buffer.is_empty() {
            self.buffer = std::mem::take(&mut self.following);
        } else if more > 0 {
            self.buffer = [&self.buffer[..], &self.following.split_to(more)].concat().into();
        }
    }
}

impl Disks {
    /// Reads the first `length` bytes of a chain that has just been synced, from the medium. `Ok(false)`
    /// if they are not there, and an error if the disk could not be asked.
    pub(crate) async fn reads_back(
        &self,
        source: Source,
        length: u64,
        meter: &Meter,
    ) -> Result<bool, DiskError> {
        let (disk, mut offset) = (source.disk.clone(), 0);
        disk.uncache(&source.file).await;
        let bounds = Bounds { end: length, max_payload: MAX_BLOCK_BYTES, window: 512 << 10 };
        let mut cursor = Cursor::new(source, bounds).in_runs(false);
        while offset < length {
            match cursor.block(offset, meter).await {
                Ok(payload) => offset += (HEADER_BYTES + payload.len()) as u64,
                Err(Miss::Unreachable) if !disk.has_hung() => return Err(DiskError::Offline),
                Err(miss) => {
                    self.health(disk.id).note(|news| {
                        news.errors.checksum += u64::from(miss == Miss::Corrupt);
                        news.read_back = Some(false);
                    });
                    self.review(disk.id);
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}
