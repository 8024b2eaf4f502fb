//! Goes through an extent stripe by stripe, learning the boundaries from the blocks themselves.
//! Repair and scrub do this, and so need know nothing of objects.

mod ahead;

use bytes::Bytes;
use futures::future::join_all;

use self::ahead::Ahead;
use super::Extents;
use super::stripe::{data_blocks, encode};
use crate::base::{CONTENDED_BYTES, Meter, Result};
use crate::catalog::{Extent, Stored, logged};
use crate::disk::{Bounds, Cursor, HEADER_BYTES, MAX_BLOCK_BYTES, Miss};

/// One read of each fragment, all together. The next is under way while this one is used.
const WINDOW_BYTES: usize = 4 << 20;

pub(crate) struct Walk<'a> {
    extents: &'a Extents,
    extent: &'a Extent,
    bounds: Bounds,
    meter: &'a Meter,
    /// These are made from the catalog, since a disk may lack them.
    logged: logged::Stripes,
    cursors: Vec<Option<Ahead>>,
    /// What has been read of the stripe at `offset`.
    blocks: Vec<Option<Result<Bytes, Miss>>>,
    pub(crate) offset: u64,
}

impl<'a> Walk<'a> {
    pub(crate) fn new(extents: &'a Extents, stored: &'a Stored, meter: &'a Meter) -> Self {
        let n = stored.extent.piecewise.n();
        let window = (WINDOW_BYTES / n).clamp(4 << 10, CONTENDED_BYTES);
        Self {
            extents,
            extent: &stored.extent,
            bounds: Bounds { end: stored.usage.length, max_payload: MAX_BLOCK_BYTES, window },
            meter,
            logged: extents.catalog.state().logged.of(stored.extent.id).unwrap_or_default(),
            cursors: std::iter::repeat_with(|| None).take(n).collect(),
            blocks: vec![None; n],
            offset: 0,
        }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.offset >= self.bounds.end
    }

    /// Reads this stripe's blocks at `pieces`, which ascend. Returns whether all are good.
    pub(crate) async fn read(&mut self, pieces: &[usize]) -> bool {
        let Self { extents, extent, bounds, meter, offset, .. } = *self;
        if let Some(stripe) = self.logged.get(&offset) {
            let blocks = encode(&extent.piecewise, data_blocks(&extent.piecewise, stripe));
            self.blocks = blocks.into_iter().map(|block| Some(Ok(block))).collect();
        }
        let all = self.cursors.iter_mut().zip(&mut self.blocks).enumerate();
        let unread = all
            .filter(|(piece, (_, block))| block.is_none() && pieces.binary_search(piece).is_ok());
        let reads: Vec<_> = unread
            .map(|(piece, (cursor, block))| async move {
                if cursor.is_none() {
                    *cursor = extents.source(extent, piece).map(|source| {
                        Ahead::new(
                            Cursor::new(source, bounds).in_runs(!extents.activity.is_busy()),
                            bounds.end,
                            meter.clone(),
                        )
                    });
                }
                *block = Some(match cursor {
                    Some(cursor) => cursor.block(offset).await,
                    None => Err(Miss::Unreachable),
                });
            })
            .collect();
        join_all(reads).await;
        pieces.iter().all(|&piece| self.good(piece).is_some())
    }

    pub(crate) fn good(&self, piece: usize) -> Option<&Bytes> {
        self.blocks[piece].as_ref()?.as_ref().ok()
    }

    /// The pieces that were read and were not good.
    pub(crate) fn misses(&self) -> impl Iterator<Item = (usize, Miss)> {
        self.blocks
            .iter()
            .enumerate()
            .filter_map(|(piece, block)| Some((piece, *block.as_ref()?.as_ref().err()?)))
    }

    /// The payload length of this stripe's blocks, if any good one has been read.
    pub(crate) fn block_bytes(&self) -> Option<usize> {
        self.extent.pieces().find_map(|piece| self.good(piece)).map(Bytes::len)
    }

    /// Moves to the next stripe, and returns how far that is. With no good block, it can't be found.
    pub(crate) fn advance(&mut self) -> Option<u64> {
        let pitch = (HEADER_BYTES + self.block_bytes()?) as u64;
        self.offset += pitch;
        self.blocks.fill(None);
        Some(pitch)
    }
}
