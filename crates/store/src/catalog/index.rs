//! The index: the catalog in key order, for look-ups and listings. It is never the only copy.
//!
//! Each batch of changes goes in together with a marker, which says how much of the journal the
//! index holds and gives a digest of its rows. So a stale index can catch up, and one that has
//! lost or gained a row, however quietly, can be found out.

use std::ops::ControlFlow;

use bytes::Bytes;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::keys::Key;
use super::rows;
use crate::base::{Change, PoolId, Result, Stamp};
use crate::environment::{IndexError, Tree, Visit};
use crate::journal::{Point, Position, Trace};

/// Sorts before every table.
const MARKER_KEY: &[u8] = b"\0marker";
/// How many rows to pass to [`Index::fill`] at once, since each call goes to another thread.
pub(crate) const FILL_ROWS: usize = 256;
pub(crate) const FIRST_KEY: &[u8] = b"\x01";

/// The sum of the hashes of a set of rows, which does not depend on their order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Digest(pub(super) u128);

impl Digest {
    pub(crate) fn replace(&mut self, key: &[u8], old: Option<&[u8]>, new: Option<&[u8]>) {
        let hash = |value: &[u8]| {
            let mut hasher = blake3::Hasher::new();
            let hash = hasher
                .update(&(key.len() as u32).to_le_bytes())
                .update(key)
                .update(value)
                .finalize();
            u128::from_le_bytes(*hash.as_bytes().first_chunk().expect("a hash has 32 bytes"))
        };
        self.0 = self.0.wrapping_sub(old.map_or(0, hash)).wrapping_add(new.map_or(0, hash));
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Marker {
    pub(crate) pool: PoolId,
    /// The newest manifest that the index has been used with.
    pub(crate) stamp: Stamp,
    /// How much of the journal it holds. `None` is the start.
    pub(crate) position: Option<Position>,
    pub(crate) digest: Digest,
    /// It follows the other fields, where the first release ignores it and leaves it out.
    #[serde(skip)]
    pub(crate) seen: Seen,
}

/// The last commit that the index saw acknowledged. A replay does not move it, since recovery may
/// find a frame that never was.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Seen {
    #[default]
    Nothing,
    At(Point),
    /// The first release wrote the marker, and only its position can tell.
    Unrecorded,
}

impl Marker {
    fn encode(&self) -> Bytes {
        match self.seen {
            Seen::Nothing => rows::encode(&(self, None::<Point>)),
            Seen::At(point) => rows::encode(&(self, Some(point))),
            Seen::Unrecorded => rows::encode(self),
        }
    }

    fn decode(value: &[u8]) -> Result<Self, IndexError> {
        let seen = match rows::decode::<(Self, Option<Point>)>(value) {
            Ok((_, point)) => point.map_or(Seen::Nothing, Seen::At),
            Err(_) => Seen::Unrecorded,
        };
        Ok(Self { seen, ..rows::decode(value)? })
    }

    /// What it shows of the history that the index was last used in.
    pub(crate) fn trace(&self) -> Option<Trace> {
        let (stamp, settled) = match self.seen {
            Seen::Nothing => return None,
            Seen::At(point) => (point.stamp, Some(point)),
            Seen::Unrecorded => (self.stamp, None),
        };
        let ends = Vec::from_iter(self.position);
        Some(Trace { stamp, settled, logs: ends.iter().map(|end| end.segment).collect(), ends })
    }
}

pub(crate) struct Index {
    tree: Box<dyn Tree>,
    marker: Mutex<Marker>,
    /// The first error that it gave. From then on it is not trusted.
    failure: Mutex<Option<IndexError>>,
}

impl Index {
    /// An empty index. Until its first `apply` it has no marker, and is not taken up again.
    pub(crate) fn new(tree: Box<dyn Tree>, pool: PoolId) -> Self {
        let (stamp, position, digest, seen) = Default::default();
        let marker = Marker { pool, stamp, position, digest, seen };
        Self { tree, marker: Mutex::new(marker), failure: Mutex::default() }
    }

    /// Takes up an index that an earlier run left.
    pub(crate) fn resume(tree: Box<dyn Tree>) -> Result<Self, IndexError> {
        let marker = Marker::decode(&tree.get(MARKER_KEY)?.ok_or("it was never finished")?)?;
        Ok(Self { tree, marker: Mutex::new(marker), failure: Mutex::default() })
    }

    pub(crate) fn marker(&self) -> Marker {
        *self.marker.lock()
    }

    pub(crate) fn failure(&self) -> Option<IndexError> {
        self.failure.lock().clone()
    }

    /// Why it should be replaced, even if it can still be read.
    pub(crate) fn trouble(&self) -> Option<IndexError> {
        self.failure().or_else(|| self.tree.write_failure())
    }

    pub(crate) fn note<T>(&self, result: Result<T, IndexError>) -> Result<T, IndexError> {
        result.inspect_err(|error| {
            self.failure.lock().get_or_insert_with(|| error.clone());
        })
    }

    /// Reads every row, and fails unless together they match the marker.
    pub(crate) fn verify(&self) -> Result<(), IndexError> {
        let mut digest = Digest::default();
        self.scan(FIRST_KEY, &mut |key, value| {
            digest.replace(key, None, Some(value));
            ControlFlow::Continue(())
        })?;
        self.check(digest)
    }

    pub(crate) fn check(&self, digest: Digest) -> Result<(), IndexError> {
        self.note(
            (digest == self.marker().digest)
                .then_some(())
                .ok_or("its rows don't match its digest".into()),
        )
    }

    pub(crate) fn get_raw(&self, key: &[u8]) -> Result<Option<Bytes>, IndexError> {
        self.note(self.tree.get(key))
    }

    pub(crate) fn get<R: DeserializeOwned>(&self, key: &Key<R>) -> Result<Option<R>, IndexError> {
        self.get_raw(&key.bytes)?.map(|value| self.decode(&value)).transpose()
    }

    pub(crate) fn decode<R: DeserializeOwned>(&self, value: &[u8]) -> Result<R, IndexError> {
        self.note(rows::decode(value))
    }

    pub(crate) fn scan(&self, from: &[u8], visit: Visit) -> Result<(), IndexError> {
        self.note(self.tree.scan(from, visit))
    }

    /// Up to `limit` entries whose keys start with `prefix`, from the key `from` on.
    pub(crate) fn page(
        &self,
        prefix: &[u8],
        from: &[u8],
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>, IndexError> {
        let mut page = Vec::new();
        self.scan(from.max(prefix), &mut |key, value| {
            if !key.starts_with(prefix) || page.len() == limit {
                return ControlFlow::Break(());
            }
            page.push((Bytes::copy_from_slice(key), Bytes::copy_from_slice(value)));
            ControlFlow::Continue(())
        })?;
        Ok(page)
    }

    /// Applies changes to distinct keys, which bring the index up to `position`.
    pub(crate) fn apply(
        &self,
        changes: &[Change],
        stamp: Stamp,
        position: Option<Position>,
    ) -> Result<(), IndexError> {
        let digest = self.digest_with(changes)?;
        self.apply_marked(changes, Marker { stamp, position, digest, ..self.marker() })
    }

    /// What the digest would be after changes to distinct keys.
    pub(crate) fn digest_with(&self, changes: &[Change]) -> Result<Digest, IndexError> {
        let mut digest = self.marker().digest;
        for Change { key, value } in changes {
            digest.replace(key, self.get_raw(key)?.as_deref(), value.as_deref());
        }
        Ok(digest)
    }

    pub(super) fn apply_marked(
        &self,
        changes: &[Change],
        marker: Marker,
    ) -> Result<(), IndexError> {
        let mut batch = changes.to_vec();
        batch.push(Change { key: MARKER_KEY.into(), value: Some(marker.encode()) });
        self.note(self.tree.apply(&batch))?;
        *self.marker.lock() = marker;
        Ok(())
    }

    /// Adds changes to an index that has no marker on disk yet.
    pub(crate) fn fill(&self, changes: &[Change]) -> Result<(), IndexError> {
        let replaced = self.note(self.tree.swap(changes))?;
        let mut marker = self.marker.lock();
        for (change, old) in changes.iter().zip(replaced) {
            marker.digest.replace(&change.key, old.as_deref(), change.value.as_deref());
        }
        Ok(())
    }

    pub(crate) fn flush(&self) -> Result<(), IndexError> {
        self.note(self.tree.flush())
    }
}
