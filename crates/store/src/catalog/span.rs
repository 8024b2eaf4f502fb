//! Where some bytes of an object lie in an extent.
//!
//! A span runs along the stripes, through every data piece in turn, or down one piece. The first is
//! for a large object, whose disks then work together. The second keeps a smaller one on one disk, so
//! that reading it costs one seek.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::base::ExtentId;
use crate::disk::HEADER_BYTES;

/// No block's length reaches this bit.
const COLUMN_SHIFT: u32 = 23;

/// Bytes that lie in consecutive stripes of one size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "StoredSpan", into = "StoredSpan")]
pub(crate) struct Span {
    pub(crate) extent: ExtentId,
    /// Where the first stripe's block starts in each fragment.
    pub(crate) offset: u64,
    /// The payload of each block.
    pub(crate) block_bytes: u64,
    /// The one data piece that it runs down. Always `None` in format 1.
    pub(crate) column: Option<usize>,
    /// The bytes in its blocks that come before the span.
    pub(crate) skip: u64,
    pub(crate) length: u64,
}

/// The extent, offset, block size with the column above it, skip and length.
#[derive(Serialize, Deserialize)]
struct StoredSpan(ExtentId, u64, u64, u64, u64);

impl From<Span> for StoredSpan {
    fn from(span: Span) -> Self {
        let column = span.column.map_or(0, |piece| piece as u64 + 1) << COLUMN_SHIFT;
        Self(span.extent, span.offset, column | span.block_bytes, span.skip, span.length)
    }
}

impl From<StoredSpan> for Span {
    fn from(StoredSpan(extent, offset, shape, skip, length): StoredSpan) -> Self {
        let column = ((shape >> COLUMN_SHIFT) as usize).checked_sub(1);
        Self { extent, offset, block_bytes: shape % (1 << COLUMN_SHIFT), column, skip, length }
    }
}

impl Span {
    /// The distance from one stripe to the next in a fragment.
    pub(crate) fn pitch(&self) -> u64 {
        self.block_bytes + HEADER_BYTES as u64
    }

    /// How many blocks of each stripe it runs through, in a code of `k` data pieces.
    pub(crate) fn width(&self, k: usize) -> u64 {
        self.column.map_or(k as u64, |_| 1)
    }

    /// Part of the span, starting at the stripe that holds its first byte.
    pub(crate) fn slice(&self, from: u64, length: u64, k: usize) -> Self {
        let (at, stripe_bytes) = (self.skip + from, self.block_bytes * self.width(k));
        Self {
            offset: self.offset + at / stripe_bytes * self.pitch(),
            skip: at % stripe_bytes,
            length,
            ..*self
        }
    }

    /// Cuts off about `bytes` from its start, and gives the rest too. The cut is between two stripes,
    /// and leaves no small remainder.
    pub(crate) fn split(&self, bytes: u64, k: usize) -> (Self, Option<Self>) {
        let stripe_bytes = self.block_bytes * self.width(k);
        let length = (bytes / stripe_bytes).max(1) * stripe_bytes - self.skip;
        if self.length <= length.max(bytes + bytes / 4) {
            return (*self, None);
        }
        (self.slice(0, length, k), Some(self.slice(length, self.length - length, k)))
    }

    pub(crate) fn stripes(&self, k: usize) -> u64 {
        (self.skip + self.length).div_ceil(self.block_bytes * self.width(k))
    }

    /// Where its last stripe ends in each fragment.
    pub(crate) fn end(&self, k: usize) -> u64 {
        self.offset + self.stripes(k) * self.pitch()
    }

    /// The data pieces that hold its bytes in its `stripe`th stripe.
    pub(crate) fn pieces(&self, stripe: u64, k: usize) -> Range<usize> {
        if let Some(piece) = self.column {
            return piece..piece + 1;
        }
        let first = stripe * k as u64;
        let clamp = |block: u64| (block.clamp(first, first + k as u64) - first) as usize;
        clamp(self.skip / self.block_bytes)
            ..clamp((self.skip + self.length).div_ceil(self.block_bytes))
    }

    /// The bytes in its blocks that come before the block of `piece` in its `stripe`th stripe.
    pub(crate) fn block_start(&self, stripe: u64, piece: usize, k: usize) -> u64 {
        (stripe * self.width(k) + (piece - self.column.unwrap_or(0)) as u64) * self.block_bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALONG: Span = Span {
        extent: ExtentId(1),
        offset: 2,
        block_bytes: 100,
        column: None,
        skip: 3,
        length: 997,
    };
    const DOWN: Span = Span { column: Some(2), ..ALONG };

    #[test]
    fn span_along_the_stripes_is_stored_as_in_format_1() {
        assert_eq!(postcard::to_stdvec(&ALONG).unwrap(), [1, 2, 100, 3, 0xe5, 7]);
        for span in [ALONG, DOWN, Span { column: Some(0), block_bytes: 4 << 20, ..ALONG }] {
            assert_eq!(postcard::from_bytes(&postcard::to_stdvec(&span).unwrap()), Ok(span));
        }
    }

    #[test]
    fn column_takes_one_block_of_each_stripe() {
        assert_eq!([ALONG, DOWN].map(|span| span.stripes(4)), [3, 10]);
        assert_eq!([ALONG, DOWN].map(|span| span.pieces(2, 4)), [0..2, 2..3]);
        let rest = Span { offset: 2 + 4 * 120, skip: 0, length: 600, ..DOWN };
        assert_eq!(DOWN.split(450, 4), (Span { length: 397, ..DOWN }, Some(rest)));
        assert_eq!(DOWN.split(800, 4), (DOWN, None));
    }
}
