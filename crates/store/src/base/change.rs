//! What the journal, the index and PostgreSQL all record.

use bytes::Bytes;

/// Sets a key of the catalog or, with no value, deletes it. Applying one twice does no harm.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Change {
    pub(crate) key: Bytes,
    pub(crate) value: Option<Bytes>,
}

/// The least key that sorts after `key`.
pub(crate) fn after(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}
