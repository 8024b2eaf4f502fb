//! Pins keep an extent and its files from being removed while they are in use.
//!
//! In a cluster other hosts honour a pin only during the tenure that it was taken in.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::ids::{ExtentId, Tenure};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Use {
    Reading,
    /// It is open, or holds bytes of a write that has not been committed.
    Writing,
}

#[derive(Default, Clone)]
pub(crate) struct Pins(Arc<Mutex<Board>>);

#[derive(Default)]
struct Board {
    own: BTreeMap<(ExtentId, Use), usize>,
    tenure: Tenure,
    /// What other hosts last said that they write to. It saves work, and proves nothing.
    written_elsewhere: BTreeSet<ExtentId>,
}

pub(crate) struct Pin {
    pins: Pins,
    key: (ExtentId, Use),
    tenure: Tenure,
}

impl Pins {
    pub(crate) fn pin(&self, extent: ExtentId, purpose: Use) -> Pin {
        let mut board = self.0.lock();
        *board.own.entry((extent, purpose)).or_default() += 1;
        Pin { pins: self.clone(), key: (extent, purpose), tenure: board.tenure }
    }

    pub(crate) fn is_written(&self, extent: ExtentId) -> bool {
        let board = self.0.lock();
        board.own.contains_key(&(extent, Use::Writing)) || board.written_elsewhere.contains(&extent)
    }

    /// By this host.
    pub(crate) fn is_pinned(&self, extent: ExtentId) -> bool {
        self.0.lock().own.range((extent, Use::Reading)..=(extent, Use::Writing)).next().is_some()
    }

    pub(crate) fn own(&self) -> BTreeSet<(ExtentId, Use)> {
        self.0.lock().own.keys().copied().collect()
    }

    pub(crate) fn set_elsewhere(&self, pins: impl Iterator<Item = (ExtentId, Use)>) {
        let written = pins.filter(|&(_, purpose)| purpose == Use::Writing);
        self.0.lock().written_elsewhere = written.map(|(extent, _)| extent).collect();
    }

    pub(crate) fn tenure(&self) -> Tenure {
        self.0.lock().tenure
    }

    /// Voids every pin taken until now.
    pub(crate) fn begin_tenure(&self, tenure: Tenure) {
        self.0.lock().tenure = tenure;
    }
}

impl Pin {
    /// Asked within a transaction, this proves that no host has swept what the pin covers.
    pub(crate) fn holds(&self) -> bool {
        self.tenure == self.pins.tenure()
    }

    /// Whether this host has no other of its kind on the extent.
    pub(crate) fn is_alone(&self) -> bool {
        self.pins.0.lock().own.get(&self.key) == Some(&1)
    }
}

impl Clone for Pin {
    fn clone(&self) -> Self {
        let mut pin = self.pins.pin(self.key.0, self.key.1);
        pin.tenure = self.tenure;
        pin
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let own = &mut self.pins.0.lock().own;
        match own.get_mut(&self.key) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(own.remove(&self.key)),
        }
    }
}
