//! The checksummed block, of which fragments and journal segments are both made.
//!
//! ```text
//! 0..4    payload length, little-endian
//! 4..20   the first 16 bytes of BLAKE3(payload), keyed with the block's address
//! 20..    payload
//! ```
//!
//! An address is only ever given one payload. So a block that passes its check is the right one,
//! whichever file or disk it came from and however stale that disk is.

use bytes::Bytes;
use stripewise_codes::Code;

use crate::base::{ExtentId, PoolId, SegmentId};

pub(crate) const HEADER_BYTES: usize = 20;
/// Stands where a fragment's position would, which no code is wide enough to reach.
const JOURNAL_POSITION: u32 = 0xff_ffff;

/// A sequence of blocks: one fragment of an extent, or one journal segment.
///
/// ```text
/// key:  0..16 pool   16..24 extent or segment   24..27 position   27..32 offset
/// ```
#[derive(Clone, Copy)]
pub(crate) struct Chain {
    key: [u8; 32],
}

impl Chain {
    fn new(pool: PoolId, owner: u64, position: u32) -> Self {
        let mut key = [0; 32];
        key[..16].copy_from_slice(&pool.0.to_le_bytes());
        key[16..24].copy_from_slice(&owner.to_le_bytes());
        key[24..27].copy_from_slice(&position.to_le_bytes()[..3]);
        Self { key }
    }

    pub(crate) fn fragment(pool: PoolId, extent: ExtentId, position: usize) -> Self {
        Self::new(pool, extent.0, position as u32)
    }

    pub(crate) fn segment(pool: PoolId, segment: SegmentId) -> Self {
        Self::new(pool, segment.0, JOURNAL_POSITION)
    }

    /// The header of the block that starts `offset` bytes into the chain.
    pub(crate) fn header(&self, offset: u64, payload: &[u8]) -> [u8; HEADER_BYTES] {
        let mut key = self.key;
        key[27..].copy_from_slice(&offset.to_le_bytes()[..5]);
        let mut header = [0; HEADER_BYTES];
        header[..4].copy_from_slice(&(payload.len() as u32).to_le_bytes());
        header[4..].copy_from_slice(&blake3::keyed_hash(&key, payload).as_bytes()[..16]);
        header
    }

    pub(crate) fn seal(&self, offset: u64, payload: &[u8]) -> Bytes {
        [&self.header(offset, payload)[..], payload].concat().into()
    }

    /// The payload of the block at the start of `bytes`, if it is whole and belongs at `offset`.
    pub(crate) fn open(&self, offset: u64, bytes: &Bytes) -> Option<Bytes> {
        let payload = bytes.get(HEADER_BYTES..)?.get(..claimed_length(bytes)?)?;
        (self.header(offset, payload) == bytes[..HEADER_BYTES])
            .then(|| bytes.slice(HEADER_BYTES..HEADER_BYTES + payload.len()))
    }
}

/// The payload length that a header states, not yet checked.
pub(crate) fn claimed_length(bytes: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.first_chunk()?) as usize)
}

/// The longest block that any release may write, and so the most that a header may claim.
pub(crate) const MAX_BLOCK_BYTES: usize = 4 << 20;

/// A ranged read fetches whole blocks, so they are kept this small.
const MAX_FULL_BLOCK: u64 = 64 << 10;
pub(crate) const MIN_FULL_BLOCK: u64 = 1 << 10;
/// A wide code gets smaller blocks, to keep a stripe with its parity within this.
const STRIPE_BYTES: u64 = 2 << 20;

/// The payload of a full block of a piecewise code, where the extent has room: a power of two.
pub(crate) fn full_block(code: &Code) -> u64 {
    1 << (STRIPE_BYTES / code.n() as u64).clamp(MIN_FULL_BLOCK, MAX_FULL_BLOCK).ilog2()
}

#[cfg(test)]
mod tests {
    use super::*;

    const POOL: PoolId = PoolId(7);

    #[test]
    fn good_block_in_the_wrong_place_fails() {
        let chain = Chain::fragment(POOL, ExtentId(3), 2);
        let block = chain.seal(40, b"payload");
        assert_eq!(chain.open(40, &block).as_deref(), Some(&b"payload"[..]));
        assert_eq!(chain.open(41, &block), None);
        for elsewhere in [
            Chain::fragment(PoolId(8), ExtentId(3), 2),
            Chain::fragment(POOL, ExtentId(4), 2),
            Chain::fragment(POOL, ExtentId(3), 1),
            Chain::segment(POOL, SegmentId(3)),
        ] {
            assert_eq!(elsewhere.open(40, &block), None);
        }
    }

    #[test]
    fn every_flipped_bit_and_every_truncation_fails() {
        let chain = Chain::fragment(POOL, ExtentId(3), 2);
        let block = chain.seal(0, b"payload");
        for bit in 0..block.len() * 8 {
            let mut flipped = block.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(chain.open(0, &flipped.into()), None);
            assert_eq!(chain.open(0, &block.slice(..bit / 8)), None);
        }
    }

    #[test]
    fn hole_is_not_an_empty_block() {
        assert_eq!(Chain::segment(POOL, SegmentId(0)).open(0, &vec![0; 64].into()), None);
    }
}
