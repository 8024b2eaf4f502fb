//! Makes and checksums the blocks of a rebuild, so that a bit flipped in between can't go unseen.

use bytes::BytesMut;

use crate::base::Result;
use crate::disk::{Chain, HEADER_BYTES};

/// The blocks came out differently when they were made again.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Unsteady;

/// Appends the block at `offset` to each of the chains' buffers. `fill` writes the payloads, and
/// does so once more after they are hashed: a flip before that makes the two differ, and a flip
/// after it fails the checksum.
pub(super) fn seal_blocks(
    buffers: &mut [BytesMut],
    chains: &[Chain],
    offset: u64,
    block_bytes: usize,
    scratch: &mut Vec<u8>,
    fill: impl Fn(&mut [&mut [u8]]),
) -> Result<(), Unsteady> {
    let (start, payload_start) = (buffers[0].len(), buffers[0].len() + HEADER_BYTES);
    buffers.iter_mut().for_each(|buffer| buffer.resize(payload_start + block_bytes, 0));
    fill(&mut Vec::from_iter(buffers.iter_mut().map(|buffer| &mut buffer[payload_start..])));
    for (buffer, chain) in buffers.iter_mut().zip(chains) {
        let (header, payload) = buffer[start..].split_at_mut(HEADER_BYTES);
        header.copy_from_slice(&chain.header(offset, payload));
    }
    scratch.resize(buffers.len() * block_bytes, 0);
    fill(&mut Vec::from_iter(scratch.chunks_mut(block_bytes)));
    let mut pairs = buffers.iter().zip(scratch.chunks(block_bytes));
    pairs.all(|(buffer, again)| buffer[payload_start..] == *again).then_some(()).ok_or(Unsteady)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::base::{ExtentId, PoolId};

    #[test]
    fn bit_that_flips_before_the_checksum_stops_the_rebuild() {
        let chain = Chain::fragment(PoolId(1), ExtentId(2), 3);
        for (flip, expected) in [(0, Ok(())), (1, Err(Unsteady))] {
            let (mut buffers, flip) = ([BytesMut::new()], Cell::new(flip));
            let fill = |blocks: &mut [&mut [u8]]| {
                blocks[0].fill(7);
                blocks[0][9] ^= flip.take();
            };
            assert_eq!(
                seal_blocks(&mut buffers, &[chain], 40, 64, &mut Vec::new(), fill),
                expected
            );
            assert_eq!(buffers[0] == chain.seal(40, &[7; 64]), expected.is_ok());
        }
    }
}
