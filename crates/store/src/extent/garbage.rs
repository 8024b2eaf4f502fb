//! The files that may be garbage. Only the collector decides, after a barrier of the catalog.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::base::{DiskId, ExtentId, FileId, Signal};

/// Room is given back in units of this, and less than it is not worth a look.
pub(crate) const TRIM_BYTES: u64 = 16 << 10;

/// A file that may be garbage, or may have garbage past the end of its fragments.
#[derive(Clone, Copy)]
pub(crate) struct GarbageCandidate {
    pub(crate) disk: DiskId,
    /// How much of each lane was written, if that is known.
    pub(crate) written: Option<u64>,
}

pub(crate) type FileKey = (ExtentId, FileId);

#[derive(Clone, Default)]
pub(crate) struct Garbage {
    candidates: Arc<Mutex<BTreeMap<FileKey, GarbageCandidate>>>,
    pub(crate) added: Signal,
}

impl Garbage {
    pub(crate) fn add(&self, extent: ExtentId, file: FileId, disk: DiskId, written: Option<u64>) {
        self.candidates.lock().insert((extent, file), GarbageCandidate { disk, written });
        self.added.raise();
    }

    pub(crate) fn take(
        &self,
        is_due: impl Fn(ExtentId) -> bool,
    ) -> Vec<(FileKey, GarbageCandidate)> {
        self.candidates.lock().extract_if(.., |&(extent, _), _| is_due(extent)).collect()
    }
}
