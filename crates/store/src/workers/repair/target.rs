//! Fills the files that a rebuild or a move writes.

use std::collections::BTreeMap;

use bytes::BytesMut;
use futures::future::try_join_all;
use tokio_util::task::AbortOnDropHandle;

use super::Repair;
use super::seal::{Unsteady, seal_blocks};
use crate::base::{CONTENDED_BYTES, Meter, Result, Throttle, file_name, joined};
use crate::catalog::{Condition, FragmentFile, Stored};
use crate::disk::{Chain, DiskError, OpenFile, Source};
use crate::environment::Run;

const FLUSH_BYTES: usize = 1 << 20;

/// Bytes a second, in which zero is no limit. With `None` the work does not even give way to clients.
pub(super) type Rate<'a> = &'a (dyn Fn() -> Option<u64> + Sync);

pub(super) struct Target<'a> {
    stored: &'a Stored,
    files: &'a [FragmentFile],
    open: Vec<OpenFile>,
    meter: &'a Meter,
    /// The pieces being written, ascending, and for each its blocks since the last flush.
    pub(super) pieces: Vec<usize>,
    chains: Vec<Chain>,
    buffers: Vec<BytesMut>,
    scratch: Vec<u8>,
    flushed: u64,
    /// The last flush, which goes on while the next blocks are made.
    writing: Option<AbortOnDropHandle<Result<Vec<()>, DiskError>>>,
}

impl<'a> Target<'a> {
    pub(super) async fn create(
        repair: &Repair,
        stored: &'a Stored,
        files: &'a [FragmentFile],
        meter: &'a Meter,
    ) -> Result<Self, DiskError> {
        let (extent, length) = (stored.extent.id, stored.usage.length);
        let create = async |file: &FragmentFile| {
            // Swept away once the extent is unpinned, unless the catalog has taken it up by then.
            repair.extents.garbage.add(extent, file.id, file.disk, Some(length));
            repair
                .disks
                .online(file.disk)
                .ok_or(DiskError::Offline)?
                .create_durable(&file_name(extent, file.id))
                .await
        };
        let mut pieces: Vec<usize> =
            files.iter().flat_map(|file| &file.lanes).flatten().copied().collect();
        pieces.sort_unstable();
        Ok(Self {
            open: try_join_all(files.iter().map(create)).await?,
            chains: pieces
                .iter()
                .map(|&piece| Chain::fragment(repair.catalog.pool, extent, piece))
                .collect(),
            buffers: vec![BytesMut::new(); pieces.len()],
            stored,
            files,
            meter,
            pieces,
            scratch: Vec::new(),
            flushed: 0,
            writing: None,
        })
    }

    /// Adds a block to each piece, whose payloads `fill` is given to write.
    pub(super) fn push(
        &mut self,
        block_bytes: usize,
        fill: impl Fn(&mut [&mut [u8]]),
    ) -> Result<(), DiskError> {
        let offset = self.flushed + self.buffers[0].len() as u64;
        seal_blocks(&mut self.buffers, &self.chains, offset, block_bytes, &mut self.scratch, fill)
            .map_err(|Unsteady| {
                let sentence = "the same computation gave two results: test this machine's memory";
                tracing::error!("{sentence}");
                DiskError::Io(sentence.into())
            })
    }

    /// To be called after each stripe. Writes what has gathered, and holds the work to `rate`.
    pub(super) async fn step(
        &mut self,
        throttle: &Throttle,
        rate: Rate<'_>,
        contended: bool,
    ) -> Result<(), DiskError> {
        let bytes = self.buffers[0].len() * self.buffers.len();
        let enough = if contended { CONTENDED_BYTES } else { FLUSH_BYTES };
        if bytes >= enough
            || self.flushed + self.buffers[0].len() as u64 >= self.stored.usage.length
        {
            self.flush().await?;
            throttle.pace(bytes as u64, || rate().unwrap_or(0)).await;
        }
        Ok(())
    }

    /// Starts writing what is buffered. A failure shows in the next call, or in `finish`.
    async fn flush(&mut self) -> Result<(), DiskError> {
        let (offset, stride) = (self.flushed, self.stored.extent.row.stride);
        self.flushed += self.buffers[0].len() as u64;
        let blocks = self.buffers.iter_mut().map(|buffer| {
            std::mem::replace(buffer, BytesMut::with_capacity(buffer.len())).freeze()
        });
        let blocks: BTreeMap<_, _> = self.pieces.iter().zip(blocks).collect();
        let writes: Vec<_> = (self.files.iter().zip(&self.open))
            .map(|(file, open)| {
                let run = |(lane, piece)| Run {
                    offset: lane as u64 * stride + offset,
                    pieces: vec![blocks[piece].clone()],
                };
                let runs = file.lanes.iter().flatten().enumerate().map(run).collect();
                let (open, meter) = (open.clone(), self.meter.clone());
                async move { open.write(runs, &meter).await }
            })
            .collect();
        self.settle().await?;
        self.writing = Some(AbortOnDropHandle::new(tokio::spawn(try_join_all(writes))));
        Ok(())
    }

    async fn settle(&mut self) -> Result<(), DiskError> {
        let Some(writing) = self.writing.take() else { return Ok(()) };
        joined(writing).await.map(drop)
    }

    /// Makes the files durable, and reads back those on disks that have got anything wrong lately.
    pub(super) async fn finish(&mut self, repair: &Repair) -> Result<(), DiskError> {
        self.flush().await?;
        self.settle().await?;
        try_join_all(self.open.iter().map(OpenFile::sync)).await?;
        let (old_files, scrubs) =
            (&self.stored.extent.row.files, repair.catalog.state().scrub.passes);
        // Another host may have found the damage, and not yet have added it to the disk's record.
        let is_doubtful = |(file, _): &(&FragmentFile, _)| {
            repair.disks.health(file.disk).is_doubtful(scrubs)
                || (old_files.iter())
                    .any(|old| old.disk == file.disk && old.condition == Condition::Damaged)
        };
        let doubtful = self.files.iter().zip(&self.open).filter(is_doubtful);
        let checks =
            Vec::from_iter(doubtful.map(|(file, open)| self.read_back(repair, file, open)));
        try_join_all(checks).await.map(drop)
    }

    async fn read_back(
        &self,
        repair: &Repair,
        file: &FragmentFile,
        open: &OpenFile,
    ) -> Result<(), DiskError> {
        let extent = &self.stored.extent;
        for (lane, &piece) in (0..).zip(file.lanes.iter().flatten()) {
            let source = Source {
                disk: open.disk.clone(),
                file: file_name(extent.id, file.id),
                base: lane * extent.row.stride,
                chain: Chain::fragment(repair.catalog.pool, extent.id, piece),
            };
            if !repair
                .disks
                .reads_back(source, self.stored.usage.length, &repair.meters.probe)
                .await?
            {
                repair.disks.health(file.disk).note(|news| news.strikes.bad_blocks += 1);
                return Err(DiskError::Io("it did not give back what was written".into()));
            }
        }
        Ok(())
    }
}
