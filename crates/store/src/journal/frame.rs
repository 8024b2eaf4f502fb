//! A frame: the changes of one commit, which are applied all or not at all. It is the payload of
//! one block of a segment.
//!
//! ```text
//! for each change, little-endian:
//! 0..2   key length
//! 2..6   value length, or 0xffffffff for a deletion
//! 6..    key, then value
//! ```
//!
//! No key is empty, and in format 2 zeros may follow the last change.

use bytes::{Buf, BufMut, Bytes};

use crate::base::Change;

pub(crate) const MAX_FRAME_BYTES: usize = 64 << 20;
const DELETION: u32 = u32::MAX;

pub(crate) fn encoded_length(key: &[u8], value: Option<&[u8]>) -> usize {
    6 + key.len() + value.map_or(0, <[u8]>::len)
}

pub(crate) fn push(frame: &mut Vec<u8>, key: &[u8], value: Option<&[u8]>) {
    frame.put_u16_le(u16::try_from(key.len()).expect("keys are limited to far less"));
    frame.put_u32_le(value.map_or(DELETION, |value| value.len() as u32));
    frame.put_slice(key);
    frame.put_slice(value.unwrap_or_default());
}

pub(crate) fn encode(changes: &[Change]) -> Vec<u8> {
    let mut frame = Vec::new();
    for change in changes {
        push(&mut frame, &change.key, change.value.as_deref());
    }
    frame
}

pub(crate) fn decode(mut frame: Bytes) -> Option<Vec<Change>> {
    let take =
        |frame: &mut Bytes, length: usize| (length <= frame.len()).then(|| frame.split_to(length));
    let mut changes = Vec::new();
    while frame.iter().any(|&byte| byte != 0) {
        let (key_length, value_length) =
            (frame.try_get_u16_le().ok()?, frame.try_get_u32_le().ok()?);
        let key = take(&mut frame, key_length.into()).filter(|key| !key.is_empty())?;
        let value = match value_length {
            DELETION => None,
            length => Some(take(&mut frame, length as usize)?),
        };
        changes.push(Change { key, value });
    }
    Some(changes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn empty_value_differs_from_a_deletion() {
        let changes = vec![
            Change { key: "a".into(), value: Some(Bytes::new()) },
            Change { key: "b".into(), value: None },
            Change { key: "c".into(), value: Some("value".into()) },
        ];
        let frame = Bytes::from(encode(&changes));
        assert_eq!(decode(frame.clone()), Some(changes));
        assert_eq!(decode(frame.slice(..frame.len() - 1)), None);
    }
}
