//! Pins keep an extent and its files from being removed while they are in use.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::ids::ExtentId;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Use {
    Reading,
    /// It is open, or holds bytes of a write that has not been committed.
    Writing,
}

#[derive(Default, Clone)]
pub(crate) struct Pins(Arc<Mutex<BTreeMap<(ExtentId, Use), usize>>>);

pub(crate) struct Pin {
    pins: Pins,
    key: (ExtentId, Use),
}

impl Pins {
    pub(crate) fn pin(&self, extent: ExtentId, purpose: Use) -> Pin {
        *self.0.lock().entry((extent, purpose)).or_default() += 1;
        Pin { pins: self.clone(), key: (extent, purpose) }
    }

    pub(crate) fn is_written(&self, extent: ExtentId) -> bool {
        self.0.lock().contains_key(&(extent, Use::Writing))
    }

    pub(crate) fn is_pinned(&self, extent: ExtentId) -> bool {
        self.0.lock().range((extent, Use::Reading)..=(extent, Use::Writing)).next().is_some()
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let mut pins = self.pins.0.lock();
        match pins.get_mut(&self.key) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(pins.remove(&self.key)),
        }
    }
}
