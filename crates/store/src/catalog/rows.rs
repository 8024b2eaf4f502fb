//! The catalog's values: a version byte, then the row in postcard's encoding.
//!
//! The order and types of these fields are the stored format. A change needs a new row version,
//! with the old one still read.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::protection::{Protection, trailing};
use super::span::Span;
use crate::base::{CodeId, DiskId, ExtentId, FileId, Result, SessionId, UploadId};
use crate::environment::IndexError;

const VERSION: u8 = 1;

pub(crate) fn encode<R: Serialize>(row: &R) -> Bytes {
    postcard::to_extend(row, vec![VERSION]).expect("plain data always encodes").into()
}

pub(crate) fn decode<R: DeserializeOwned>(value: &[u8]) -> Result<R, IndexError> {
    let body =
        value.strip_prefix(&[VERSION]).ok_or(IndexError::from("a row has an unknown version"))?;
    postcard::from_bytes(body)
        .map_err(|error| IndexError::new(format!("a row can't be decoded: {error}")))
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct BucketRow {
    pub(crate) created_millis: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct CodeRow {
    pub(crate) definition: Vec<u8>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ClassRow {
    pub(crate) code: CodeId,
    /// Lost disks that its extents are placed to survive. Losing disks never lowers it.
    pub(crate) tolerance: usize,
    /// The number of disks that the tolerance was found for.
    pub(crate) disks: usize,
    /// Whether the pool chose the code.
    pub(crate) picked: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ExtentRow {
    pub(crate) class: String,
    pub(crate) code: CodeId,
    /// Lost disks that it survives with every fragment in place.
    pub(crate) tolerance: usize,
    /// The room for each piece: lane `i` of a file starts at `i * stride`.
    pub(crate) stride: u64,
    /// A position that is in none of them has no disk yet.
    pub(crate) files: Vec<FragmentFile>,
}

/// Fragments of one extent that share a file, and so a sync.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FragmentFile {
    pub(crate) id: FileId,
    pub(crate) disk: DiskId,
    pub(crate) condition: Condition,
    /// The piece in each lane, or `None` where it has moved out.
    pub(crate) lanes: Vec<Option<usize>>,
}

impl FragmentFile {
    /// How many lanes still hold a piece.
    pub(crate) fn pieces(&self) -> u64 {
        self.lanes.iter().flatten().count() as u64
    }
}

/// A file that is not whole counts as missing, but its good blocks can still be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Condition {
    Whole,
    /// The extent grew while its disk was away.
    Short,
    Damaged,
}

/// The part of an extent that changes with most commits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Usage {
    /// The synced length of each piece.
    pub(crate) length: u64,
    /// The bytes that objects and parts refer to.
    pub(crate) live_bytes: u64,
}

/// An object, a version, one part of an upload, or the hot copy of an object.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct ContentRow {
    pub(crate) modified_millis: u64,
    pub(crate) class: String,
    pub(crate) etag: String,
    pub(crate) metadata: BTreeMap<String, String>,
    pub(crate) part_sizes: Vec<u64>,
    pub(crate) spans: Vec<Span>,
    #[serde(with = "trailing")]
    pub(crate) protection: Protection,
}

impl ContentRow {
    /// Its length before encryption.
    pub(crate) fn plain_size(&self) -> u64 {
        let lengths = self.protection.streams.iter().map(|stream| stream.length);
        lengths.reduce(|sum, length| sum + length).unwrap_or_else(|| self.size())
    }

    /// Its length as it is stored.
    pub(crate) fn size(&self) -> u64 {
        self.spans.iter().map(|span| span.length).sum()
    }

    /// Names these very bytes: no address is ever written twice.
    fn fingerprint(&self) -> String {
        blake3::hash(&encode(&self.spans)).to_hex()[..32].into()
    }

    /// The row for a copy of this object that lies in `spans`.
    pub(crate) fn copy_in(&self, spans: Vec<Span>) -> Self {
        Self {
            modified_millis: self.modified_millis,
            class: self.class.clone(),
            etag: self.fingerprint(),
            spans,
            ..Self::default()
        }
    }

    /// A copy is left behind when its object changes, so it must pass this before it is used.
    pub(crate) fn is_copy_of(&self, object: &Self) -> bool {
        self.class == object.class && self.etag == object.fingerprint()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct UploadRow {
    pub(crate) id: UploadId,
    pub(crate) started_millis: u64,
    pub(crate) class: String,
    pub(crate) etag: String,
    pub(crate) metadata: BTreeMap<String, String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ScrubRow {
    pub(crate) passes: u64,
    /// When the last pass started or, before the first, when the pool was created.
    pub(crate) started_millis: u64,
    pub(crate) finished_millis: Option<u64>,
    /// The first extent that the pass under way has not checked.
    pub(crate) next: Option<ExtentId>,
    pub(crate) bad_blocks: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SpeedRow {
    /// The synced write speed of the slowest disk in a short test, or zero.
    pub(crate) probed_bytes_per_second: f64,
    /// What recent rebuilds wrote, and the time that they took.
    pub(crate) rebuilt_bytes: f64,
    pub(crate) rebuild_seconds: f64,
}

/// An object whose class has changed, and whose bytes have yet to follow.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ReclassRow {
    pub(crate) class: String,
    pub(crate) bytes: u64,
}

/// The sum of one class's [`ReclassRow`]s.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Arrivals {
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
    /// The classes whose extents they may lie in.
    pub(crate) from: BTreeSet<String>,
}

/// When an extent was last seen to have been read or to have grown, and its length then.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct UsedRow {
    pub(crate) millis: u64,
    pub(crate) length: u64,
}

/// The target that a class was last planned for, and the code that it came out with.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct PlanRow {
    pub(crate) target: f64,
    pub(crate) code: CodeId,
}

/// The settings that decide protection and are not at their defaults. Each has a name, and a value
/// in postcard's encoding, so that a later release can add more.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SettingsRow(BTreeMap<String, Vec<u8>>);

impl SettingsRow {
    pub(crate) fn get<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        postcard::from_bytes(self.0.get(name)?).ok()
    }

    /// The settings whose names have this start and end, each with the rest of its name.
    pub(crate) fn between<T: DeserializeOwned>(&self, start: &str, end: &str) -> Vec<(String, T)> {
        let entry = |name: &String| {
            Some((name.strip_prefix(start)?.strip_suffix(end)?.to_owned(), self.get(name)?))
        };
        self.0.keys().filter_map(entry).collect()
    }

    pub(crate) fn set<T: Serialize>(&mut self, name: String, value: Option<&T>) {
        match value.map(|value| postcard::to_stdvec(value).expect("plain data always encodes")) {
            Some(value) => self.0.insert(name, value),
            None => self.0.remove(&name),
        };
    }

    pub(crate) fn remove_all(&mut self, start: &str) {
        self.0.retain(|name, _| !name.starts_with(start));
    }
}

/// The pool's own time at one moment, beside the calendar's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ClockRow {
    /// The same for as long as the daemon that wrote it runs.
    pub(crate) run: u64,
    pub(crate) service_millis: u64,
    pub(crate) age_millis: u64,
    pub(crate) calendar_millis: u64,
}

/// The last time of a key that is ahead of the calendar, and how far ahead it may get.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct AheadRow {
    pub(crate) modified_millis: u64,
    pub(crate) max_lead_millis: u64,
}

/// The service time at which an upload was first seen with these parts.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct IdleRow {
    pub(crate) since_millis: u64,
    pub(crate) parts: [u8; 16],
}

/// A host of a cluster.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HostRow {
    /// `None` once it has stopped, or has been silent for longer than its lease.
    pub(crate) session: Option<SessionId>,
    /// Random, and the same for as long as its daemon runs.
    pub(crate) run: u64,
    pub(crate) address: String,
    pub(crate) lease_millis: u64,
}

/// Who does a job. It holds for as long as that session does.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LeaseRow {
    pub(crate) host: String,
    pub(crate) session: SessionId,
}
