//! The calls that one host makes on another's disk, in postcard's encoding.

use std::io;

use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use crate::base::{DiskId, EXTENTS_DIR, LABEL_FILES};
use crate::disk::attached::DiskError;
use crate::environment::{Identity, Space};

/// The most bytes that one call reads or writes. Longer ones are made in parts.
pub(super) const PART_BYTES: usize = 4 << 20;
/// The most places that one call writes to.
pub(super) const MAX_RUNS: usize = 1024;
/// Enough for some millions of files.
pub(super) const MAX_LISTING_BYTES: usize = 256 << 20;
/// What a probe may ask for. One that fails takes the disk out of service, so it is not a free choice.
pub(super) const WITNESSES: [&[&str]; 3] = [&[], LABEL_FILES, &[EXTENTS_DIR]];

#[derive(Serialize, Deserialize)]
pub(super) struct Request {
    pub(super) disk: DiskId,
    /// The file or directory.
    pub(super) name: String,
    pub(super) call: Call,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Call {
    Identify,
    /// With this entry of [`WITNESSES`].
    Probe(usize),
    List,
    MakeDir,
    SyncDir,
    Read {
        offset: u64,
        length: usize,
    },
    Uncache,
    /// Makes it the connection's open file.
    Create,
    /// Writes the body to the open file, cut into runs of these offsets and lengths.
    Write {
        runs: Vec<(u64, usize)>,
        sync: bool,
    },
    Discard {
        offset: u64,
        length: u64,
    },
    Remove,
}

/// What was read, or a listing, comes as the body.
#[derive(Serialize, Deserialize)]
pub(super) enum Answer {
    Done,
    Identity {
        boot: String,
        identity: Identity,
    },
    Space(Space),
    Failed(DiskError),
    /// It is not a call that any host makes.
    Refused,
}

/// Whether a name is one that a pool could have, none of which leads out of its directory.
pub(super) fn is_within(name: &str) -> bool {
    let is_plain = |part: &str| {
        part.starts_with(|first: char| first.is_ascii_alphanumeric())
            && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte))
    };
    name == "." || (name.len() <= 128 && name.splitn(2, '/').all(is_plain))
}

/// Names this run of this machine's kernel, within which device numbers can be compared.
pub(super) fn boot() -> String {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default()
}

/// An error that turns back into the same [`DiskError`].
pub(super) fn to_io(error: DiskError) -> io::Error {
    match error {
        DiskError::Full => io::ErrorKind::StorageFull.into(),
        DiskError::Exhausted => Errno::NOMEM.into(),
        DiskError::NotFound => io::ErrorKind::NotFound.into(),
        DiskError::Offline => {
            io::Error::new(io::ErrorKind::NotConnected, "its host has it offline")
        }
        DiskError::Io(cause) => io::Error::other(cause.to_string()),
    }
}
