//! What the index asks of a database, and one in memory.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use bytes::Bytes;
use parking_lot::RwLock;

use crate::base::{Cause, Change, Error, Result};

#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub(crate) struct IndexError(#[source] pub(crate) Cause);

impl IndexError {
    pub(crate) fn new(cause: impl Into<Cause>) -> Self {
        Self(cause.into())
    }
}

impl From<&str> for IndexError {
    fn from(text: &str) -> Self {
        Self::new(text)
    }
}

impl From<std::io::Error> for IndexError {
    fn from(error: std::io::Error) -> Self {
        Self::new(error)
    }
}

impl From<IndexError> for Error {
    fn from(error: IndexError) -> Self {
        Self::unavailable("the index failed, and is being rebuilt from the disks: ", error)
    }
}

pub(crate) type Visit<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> ControlFlow<()>;

/// An ordered map.
pub(crate) trait Tree: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, IndexError>;
    /// Visits the entries from `from` on, in order.
    fn scan(&self, from: &[u8], visit: Visit) -> Result<(), IndexError>;
    /// Applies all of the changes at once.
    fn apply(&self, changes: &[Change]) -> Result<(), IndexError>;
    /// Applies changes one by one, faster than `apply`, and returns the values that they replaced.
    fn swap(&self, changes: &[Change]) -> Result<Vec<Option<Bytes>>, IndexError>;
    fn flush(&self) -> Result<(), IndexError>;
    /// Why changes no longer reach its drive, though it still reads rightly.
    fn write_failure(&self) -> Option<IndexError> {
        None
    }
}

#[derive(Default)]
pub(crate) struct MemoryTree(RwLock<BTreeMap<Vec<u8>, Bytes>>);

impl Clone for MemoryTree {
    fn clone(&self) -> Self {
        Self(RwLock::new(self.0.read().clone()))
    }
}

fn swap(map: &mut BTreeMap<Vec<u8>, Bytes>, change: &Change) -> Option<Bytes> {
    match &change.value {
        // Copied, since a slice would keep its whole frame alive.
        Some(value) => map.insert(change.key.to_vec(), Bytes::copy_from_slice(value)),
        None => map.remove(&change.key[..]),
    }
}

impl Tree for MemoryTree {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, IndexError> {
        Ok(self.0.read().get(key).cloned())
    }

    fn scan(&self, from: &[u8], visit: Visit) -> Result<(), IndexError> {
        let map = self.0.read_recursive();
        let _ = map.range(from.to_vec()..).try_for_each(|(key, value)| visit(key, value));
        Ok(())
    }

    fn apply(&self, changes: &[Change]) -> Result<(), IndexError> {
        let mut map = self.0.write();
        changes.iter().for_each(|change| drop(swap(&mut map, change)));
        Ok(())
    }

    fn swap(&self, changes: &[Change]) -> Result<Vec<Option<Bytes>>, IndexError> {
        let mut map = self.0.write();
        Ok(changes.iter().map(|change| swap(&mut map, change)).collect())
    }

    fn flush(&self) -> Result<(), IndexError> {
        Ok(())
    }
}
