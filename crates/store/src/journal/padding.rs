//! Zeros that make a commit cheap on a hard disk.
//!
//! A sync after an append must also commit the filesystem's own journal, which takes several seeks. One
//! after an overwrite takes none, if it starts on the page where the last ended.

use std::borrow::Cow;

use bytes::Bytes;

use super::frame::MAX_FRAME_BYTES;
use crate::disk::HEADER_BYTES;

/// A disk with room for fewer segments than this gets no zeros.
pub(super) const ROOM_FACTOR: u64 = 16;
const PAGE_BYTES: u64 = 4096;
const MIN_AHEAD_BYTES: u64 = 32 << 10;
const MAX_AHEAD_BYTES: u64 = 1 << 20;

/// Makes the frame that is to start at `offset` end with a page, unless that would multiply its size.
pub(super) fn to_page(frame: &[u8], offset: u64) -> Cow<'_, [u8]> {
    let start = offset + HEADER_BYTES as u64;
    let length = ((start + frame.len() as u64).next_multiple_of(PAGE_BYTES) - start) as usize;
    if length > MAX_FRAME_BYTES.min(2 * frame.len()) {
        return frame.into();
    }
    let mut padded = frame.to_vec();
    padded.resize(length, 0);
    padded.into()
}

/// What a commit that lengthens its file to `end` adds for those after it: as much again, within limits.
pub(super) fn ahead(end: u64, segment_bytes: u64) -> Bytes {
    let length = end.clamp(MIN_AHEAD_BYTES, MAX_AHEAD_BYTES).min(segment_bytes.saturating_sub(end));
    vec![0; length as usize].into()
}

#[cfg(test)]
mod tests {
    use super::super::frame;
    use super::*;
    use crate::base::Change;

    #[test]
    fn frame_that_is_padded_to_a_page_holds_the_same_changes() {
        for (value_bytes, offset, length) in [(4096, 20, 8152), (4068, 4096, 4076), (9, 20, 16)] {
            let changes =
                vec![Change { key: "k".into(), value: Some(vec![0; value_bytes].into()) }];
            let padded = to_page(&frame::encode(&changes), offset).into_owned();
            assert_eq!((padded.len(), frame::decode(padded.into())), (length, Some(changes)));
        }
    }
}
