//! What clients have been doing, for the background work that gives way to them or follows them.

use std::collections::BTreeSet;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::base::{ExtentId, Signal};

/// Background work gives way for this long after a client's last read or write.
const ACTIVE_TIME: Duration = Duration::from_millis(500);
/// Reads that the hot level has yet to hear of. Further ones are only counted.
const MAX_READS: usize = 1 << 14;

#[derive(Default)]
pub(crate) struct Activity {
    last: Mutex<Option<Instant>>,
    /// The keys of objects that have a hot level, each with the bytes that were read.
    object_reads: Mutex<Vec<(Vec<u8>, u64)>>,
    /// Raised when there are more of those.
    pub(crate) read: Signal,
    /// Extents with a colder level below them that have been read since that was last recorded.
    pub(crate) read_extents: Mutex<BTreeSet<ExtentId>>,
}

impl Activity {
    pub(crate) fn note_client(&self) {
        *self.last.lock() = Some(Instant::now());
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.last.lock().is_some_and(|last| last.elapsed() < ACTIVE_TIME)
    }

    pub(crate) fn note_reads(&self, reads: impl IntoIterator<Item = (Vec<u8>, u64)>) {
        let mut all = self.object_reads.lock();
        let room = MAX_READS - all.len();
        all.extend(reads.into_iter().take(room));
        self.read.raise();
    }

    pub(crate) fn take_reads(&self) -> Vec<(Vec<u8>, u64)> {
        std::mem::take(&mut *self.object_reads.lock())
    }
}
