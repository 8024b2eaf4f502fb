//! Keeps the files that are open for writing within the process's limit on open files.
//!
//! A descriptor must stay open from a write until its sync, or the sync may miss the write's error.
//! So a directory keeps a share of the limit open, and closes only files that have nothing to sync.
//! When all that it keeps have unsynced writes, a write to one more file is synced at once.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rustix::process::{Resource, getrlimit};

/// Left to the rest of the process, which needs them mostly for connections.
const RESERVED: u64 = 640;
/// A directory's own descriptor, and one for each of its threads.
const BRIEF_A_DIRECTORY: u64 = 12;
/// However little is left, this share of the limit may be kept open.
const MIN_SHARE: u64 = 8;

/// The descriptor of a file that is open for writing, if it has one now.
#[derive(Default)]
pub(super) struct Slot {
    pub(super) file: Option<File>,
    pub(super) has_unsynced_writes: bool,
}

/// The descriptors that one directory keeps.
pub(super) struct Descriptors {
    /// How many directories share the limit.
    directories: Arc<AtomicU64>,
    /// The oldest first.
    kept: Mutex<VecDeque<Weak<Mutex<Slot>>>>,
}

impl Descriptors {
    pub(super) fn new(directories: Arc<AtomicU64>) -> Self {
        directories.fetch_add(1, Relaxed);
        Self { directories, kept: Mutex::default() }
    }

    fn share(&self) -> usize {
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let directories = self.directories.load(Relaxed);
        let left = limit.saturating_sub(RESERVED + directories * BRIEF_A_DIRECTORY);
        (left.max(limit / MIN_SHARE) / directories) as usize
    }

    /// Makes a call on the slot's file, which `open` gives if the slot has none. The call is told
    /// whether the descriptor will stay open, and must leave nothing unsynced if it will not.
    pub(super) fn with(
        &self,
        slot: &Arc<Mutex<Slot>>,
        open: impl FnOnce() -> io::Result<File>,
        call: impl FnOnce(&File, bool, &mut bool) -> io::Result<()>,
    ) -> io::Result<()> {
        let Slot { file, has_unsynced_writes } = &mut *slot.lock();
        if let Some(file) = file {
            return call(file, true, has_unsynced_writes);
        }
        let opened = open()?;
        match self.admit(slot, self.share()) {
            true => call(file.insert(opened), true, has_unsynced_writes),
            false => call(&opened, false, has_unsynced_writes),
        }
    }

    fn admit(&self, slot: &Arc<Mutex<Slot>>, share: usize) -> bool {
        // Closing may block, so these outlive the lock.
        let (mut closed, mut seen) = (Vec::new(), Vec::new());
        let mut kept = self.kept.lock();
        kept.retain(|other| other.strong_count() > 0);
        let mut excess = (kept.len() + 1).saturating_sub(share);
        kept.retain(|other| {
            let Some(other) = other.upgrade().filter(|_| excess > 0) else { return true };
            let idle = other.try_lock().filter(|other| !other.has_unsynced_writes);
            let file = idle.and_then(|mut other| other.file.take());
            seen.push(other);
            excess -= usize::from(file.is_some());
            file.map(|file| closed.push(file)).is_none()
        });
        if excess == 0 {
            kept.push_back(Arc::downgrade(slot));
        }
        excess == 0
    }
}

impl Drop for Descriptors {
    fn drop(&mut self) {
        self.directories.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_file_with_nothing_to_sync_makes_way() {
        let descriptors = Descriptors::new(Arc::default());
        let slot = |has_unsynced_writes| {
            let file = Some(tempfile::tempfile().unwrap());
            Arc::new(Mutex::new(Slot { file, has_unsynced_writes }))
        };
        let [unsynced, synced, third, fourth] = [true, false, true, true].map(slot);
        let admit = |slot| descriptors.admit(slot, 2);
        assert_eq!([&unsynced, &synced, &third, &fourth].map(admit), [true, true, true, false]);
        assert!(unsynced.lock().file.is_some() && synced.lock().file.is_none());
        drop(third);
        assert!(descriptors.admit(&fourth, 2));
    }
}
