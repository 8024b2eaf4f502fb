//! The names of the files that a pool keeps on each disk.

use serde::{Deserialize, Serialize};

use super::ids::{ExtentId, FileId, parse_hex};

/// Holds fragment files.
pub(crate) const EXTENTS_DIR: &str = "extents";
/// Holds manifests and segments.
pub(crate) const JOURNAL_DIR: &str = "journal";
/// A file beside those, which says that the disk is a cluster's and not for one machine to open.
pub(crate) const CLUSTER_MARK: &str = "cluster";
pub(crate) const LABEL_FILES: &[&str] = &["stripewise.label", "stripewise.label.copy"];
/// Written and removed again, to see whether a disk takes writes.
pub(crate) const TEST_FILE: &str = "write-test";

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

pub(crate) fn file_name(extent: ExtentId, file: FileId) -> String {
    format!("{EXTENTS_DIR}/{extent}-{file}")
}

pub(crate) fn file_of_name(name: &str) -> Option<(ExtentId, FileId)> {
    let (extent, file) = name.split_once('-')?;
    Some((ExtentId(parse_hex(extent)?), FileId(parse_hex(file)?)))
}
