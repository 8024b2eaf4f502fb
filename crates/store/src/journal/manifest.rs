//! The manifest: which disks make up the pool, and which segments make up the journal.
//!
//! ```text
//! file journal/manifest-<term>-<serial>
//! 0..32   BLAKE3 of the pool id, the file's name and the rest of the file
//! 32..    `Manifest`, and then its format and lineage, in postcard's encoding
//! ```
//!
//! The first release ignores the last two, and leaves them out of the manifests that it writes.

use std::collections::BTreeSet;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::lineage::Lineage;
use crate::base::{DiskId, Format, JOURNAL_DIR, PoolId, SegmentId, Stamp, parse_hex};
use crate::disk::{MemberRow, Role};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// Commits are being appended, and each is synced on every holder. Only the last can be open.
    Open,
    /// Commits in the order made, up to `length`.
    Log,
    /// The net effect of earlier segments, in key order.
    Snapshot,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Segment {
    pub(crate) id: SegmentId,
    pub(crate) kind: Kind,
    /// For an open segment, a length that it is known to have reached.
    pub(crate) length: u64,
    pub(crate) holders: Vec<DiskId>,
}

pub(crate) fn segment_file(id: SegmentId) -> String {
    format!("{JOURNAL_DIR}/segment-{id}")
}

pub(crate) fn segment_of_name(name: &str) -> Option<SegmentId> {
    parse_hex(name.strip_prefix("segment-")?).map(SegmentId)
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) stamp: Stamp,
    pub(crate) next_disk: u32,
    pub(crate) disks: Vec<MemberRow>,
    /// How many disks should hold each segment.
    pub(crate) copies: usize,
    /// Oldest first. Applying them in order gives the catalog.
    pub(crate) segments: Vec<Segment>,
    #[serde(skip)]
    pub(crate) format: Format,
    #[serde(skip)]
    pub(crate) lineage: Lineage,
}

pub(crate) fn checksum(pool: PoolId, name: Stamp, body: &[u8]) -> blake3::Hash {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&pool.0.to_le_bytes()).update(name.file().as_bytes()).update(body).finalize()
}

impl Manifest {
    /// The file's bytes. Its name has a later stamp than its content when it claims a new term.
    pub(crate) fn encode(&self, pool: PoolId, name: Stamp) -> Bytes {
        let body = postcard::to_stdvec(&(self, self.format, &self.lineage));
        let body = body.expect("plain data always encodes");
        [checksum(pool, name, &body).as_bytes(), &body[..]].concat().into()
    }

    pub(crate) fn decode(pool: PoolId, name: Stamp, bytes: &[u8]) -> Option<Self> {
        let (sum, body) = bytes.split_first_chunk::<32>()?;
        let parse = || postcard::take_from_bytes::<Self>(body).ok();
        let (mut manifest, rest) = (checksum(pool, name, body) == *sum).then(parse)??;
        if !rest.is_empty() {
            (manifest.format, manifest.lineage) = postcard::from_bytes(rest).ok()?;
        }
        Some(manifest)
    }

    /// The disks whose majority decides, less those that the operator has given up.
    pub(crate) fn voters(&self, given_up: &BTreeSet<DiskId>) -> BTreeSet<DiskId> {
        let voting = self.disks.iter().filter(|disk| disk.role != Role::Retired);
        voting.map(|disk| disk.id).filter(|id| !given_up.contains(id)).collect()
    }

    pub(crate) fn open_segment(&mut self) -> Option<&mut Segment> {
        self.segments.last_mut().filter(|segment| segment.kind == Kind::Open)
    }
}
