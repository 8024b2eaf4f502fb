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
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use bytes::Bytes;
use bytesize::ByteSize;
use serde::{Deserialize, Serialize};

use super::lineage::Lineage;
use crate::DiskOptions;
use crate::disk::JOURNAL_DIR;
use crate::disk::format::Format;
use crate::ids::{DiskId, PoolId, SegmentId, parse_hex};

/// Orders manifests. Each opening for writing takes a new term, and counts serials within it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub(crate) term: u64,
    pub(crate) serial: u64,
}

impl Stamp {
    pub(crate) fn file(self) -> String {
        format!("{JOURNAL_DIR}/manifest-{:016x}-{:016x}", self.term, self.serial)
    }

    pub(crate) fn of_name(name: &str) -> Option<Self> {
        let (term, serial) = name.strip_prefix("manifest-")?.split_once('-')?;
        Some(Self { term: parse_hex(term)?, serial: parse_hex(serial)? })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Active,
    Draining,
    /// Failed by the operator, or drained. It has no vote, and is never written to.
    Retired,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Enrolment {
    pub(crate) id: DiskId,
    pub(crate) role: Role,
    /// Where it was last seen.
    path: Vec<u8>,
    domain: Option<String>,
    capacity_bytes: Option<u64>,
    /// False for a disk added online that no configuration has listed since. Only such a disk is
    /// looked for at `path`: a copy of a pool must not reach back to the original's disks.
    pub(crate) configured: bool,
}

impl Enrolment {
    pub(crate) fn new(id: DiskId, options: &DiskOptions, role: Role, configured: bool) -> Self {
        Self {
            id,
            role,
            path: options.path.as_os_str().as_bytes().into(),
            domain: options.domain.clone(),
            capacity_bytes: options.capacity.map(|capacity| capacity.as_u64()),
            configured,
        }
    }

    pub(crate) fn options(&self) -> DiskOptions {
        DiskOptions {
            domain: self.domain.clone(),
            capacity: self.capacity_bytes.map(ByteSize::b),
            ..DiskOptions::new(PathBuf::from(OsString::from_vec(self.path.clone())))
        }
    }

    /// In a cluster, a disk's domain is its host.
    pub(crate) fn is_on(&self, host: &str) -> bool {
        self.domain.as_deref() == Some(host)
    }

    pub(crate) fn move_to(&mut self, host: &str) {
        self.domain = Some(host.into());
    }

    /// The same, with the path that a host of a cluster knows it by.
    pub(crate) fn seen_from(&self, host: &str) -> Self {
        let mut options = self.options();
        if let Some(other) = self.domain.as_ref().filter(|_| !self.is_on(host)) {
            options.path = DiskOptions::path_on(other, &options.path);
        }
        Self::new(self.id, &options, self.role, self.configured)
    }
}

/// The disks that make up a pool.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Roster {
    pub(crate) next_disk: u32,
    pub(crate) disks: Vec<Enrolment>,
}

impl Roster {
    pub(crate) fn has_host(&self, host: &str) -> bool {
        self.disks.iter().any(|disk| disk.is_on(host))
    }

    pub(crate) fn set_role(&mut self, id: DiskId, role: Role) {
        self.disks.iter_mut().filter(|disk| disk.id == id).for_each(|disk| disk.role = role);
    }
}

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
    pub(crate) disks: Vec<Enrolment>,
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
