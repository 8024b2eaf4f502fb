//! Turns data into stripes, and stripes into the writes that each of an extent's files needs.

use bytes::{Bytes, BytesMut};
use stripewise_codes::Code;

use super::staged::Staged;
use crate::base::{ExtentId, PoolId};
use crate::catalog::{ExtentRow, StripeRow};
use crate::disk::{Chain, HEADER_BYTES};
use crate::environment::Run;

/// What has to be written to each file.
pub(super) type Writes = Vec<Vec<Run>>;

/// Adds the parity to the payloads of a stripe's data blocks.
pub(super) fn encode(code: &Code, mut blocks: Vec<Bytes>) -> Vec<Bytes> {
    let block_bytes = blocks[0].len();
    let mut parity = BytesMut::zeroed((code.n() - code.k()) * block_bytes);
    let inputs: Vec<&[u8]> = blocks.iter().map(|block| &block[..]).collect();
    code.encode(&inputs, &mut parity.chunks_mut(block_bytes).collect::<Vec<_>>());
    let mut parity = parity.freeze();
    blocks.resize_with(code.n(), || parity.split_to(block_bytes));
    blocks
}

/// The payloads of a logged stripe's data blocks.
pub(super) fn data_blocks(code: &Code, stripe: &StripeRow) -> Vec<Bytes> {
    let mut data = Staged::new(stripe.block_bytes as usize);
    data.push(stripe.data.clone());
    (0..code.k()).map(|_| data.take(stripe.block_bytes as usize)).collect()
}

/// Consecutive stripes of one extent, with their checksums.
pub(super) struct Stripes {
    pool: PoolId,
    extent: ExtentId,
    start: u64,
    pub(super) end: u64,
    /// By piece.
    chains: Vec<Vec<Bytes>>,
}

impl Stripes {
    pub(super) fn at(pool: PoolId, extent: ExtentId, offset: u64) -> Self {
        Self { pool, extent, start: offset, end: offset, chains: Vec::new() }
    }

    /// Adds the stripe that has these data blocks.
    pub(super) fn push(&mut self, code: &Code, data: Vec<Bytes>) {
        let pitch = (HEADER_BYTES + data[0].len()) as u64;
        self.chains.resize(code.n(), Vec::new());
        for (piece, block) in encode(code, data).into_iter().enumerate() {
            let header = Chain::fragment(self.pool, self.extent, piece).header(self.end, &block);
            self.chains[piece].extend([Bytes::copy_from_slice(&header), block]);
        }
        self.end += pitch;
    }

    pub(super) fn into_writes(mut self, row: &ExtentRow) -> Writes {
        let mut run = |(lane, piece): (usize, &Option<usize>)| {
            let pieces = std::mem::take(self.chains.get_mut((*piece)?)?);
            Some(Run { offset: lane as u64 * row.stride + self.start, pieces })
        };
        let files = row.files.iter();
        files.map(|file| file.lanes.iter().enumerate().filter_map(&mut run).collect()).collect()
    }
}
