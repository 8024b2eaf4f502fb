//! The objects and parts that have changed since the hot level last looked.

use bytes::Bytes;
use parking_lot::Mutex;

const MAX_KEYS: usize = 1 << 16;

/// In the order of the changes. `None` stands for any of them: after the catalog is loaded, or once
/// too many have changed.
#[derive(Default)]
pub(crate) struct Touched(Mutex<Option<Vec<Bytes>>>);

impl Touched {
    pub(super) fn note(&mut self, key: &[u8]) {
        let all = self.0.get_mut();
        match all {
            Some(keys) if keys.len() < MAX_KEYS => keys.push(Bytes::copy_from_slice(key)),
            _ => *all = None,
        }
    }

    pub(crate) fn take(&self) -> Option<Vec<Bytes>> {
        self.0.lock().replace(Vec::new())
    }

    /// For when what was taken could not be looked at.
    pub(crate) fn lose_track(&self) {
        *self.0.lock() = None;
    }
}
