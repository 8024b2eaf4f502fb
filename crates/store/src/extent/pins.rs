//! Pins keep an extent and its files from being removed while they are in use.
//!
//! In a cluster other hosts honour a pin only during the session that it was taken in.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::base::{ExtentId, SessionId, Signal};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Use {
    Reading,
    /// It is open, or holds bytes of a write that has not been committed.
    Writing,
}

#[derive(Default)]
pub(crate) struct Pins {
    table: Mutex<Table>,
    pub(crate) released: Signal,
}

#[derive(Default)]
struct Table {
    own: BTreeMap<(ExtentId, Use), usize>,
    session: SessionId,
    /// What other hosts last said that they write to. It saves work, and proves nothing.
    written_elsewhere: BTreeSet<ExtentId>,
}

pub(crate) struct Pin {
    pins: Arc<Pins>,
    key: (ExtentId, Use),
    session: SessionId,
}

impl Pins {
    pub(crate) fn pin(self: &Arc<Self>, extent: ExtentId, purpose: Use) -> Pin {
        let mut table = self.table.lock();
        *table.own.entry((extent, purpose)).or_default() += 1;
        Pin { pins: self.clone(), key: (extent, purpose), session: table.session }
    }

    pub(crate) fn is_written(&self, extent: ExtentId) -> bool {
        let table = self.table.lock();
        table.own.contains_key(&(extent, Use::Writing)) || table.written_elsewhere.contains(&extent)
    }

    /// By this host.
    pub(crate) fn is_pinned(&self, extent: ExtentId) -> bool {
        self.table
            .lock()
            .own
            .range((extent, Use::Reading)..=(extent, Use::Writing))
            .next()
            .is_some()
    }

    pub(crate) fn own(&self) -> BTreeSet<(ExtentId, Use)> {
        self.table.lock().own.keys().copied().collect()
    }

    pub(crate) fn set_elsewhere(&self, pins: impl Iterator<Item = (ExtentId, Use)>) {
        let written = pins.filter(|&(_, purpose)| purpose == Use::Writing);
        self.table.lock().written_elsewhere = written.map(|(extent, _)| extent).collect();
    }

    pub(crate) fn session(&self) -> SessionId {
        self.table.lock().session
    }

    /// Voids every pin taken until now.
    pub(crate) fn begin_session(&self, session: SessionId) {
        self.table.lock().session = session;
    }
}

impl Pin {
    /// Asked within a transaction, this proves that no host has removed what the pin covers.
    pub(crate) fn holds(&self) -> bool {
        self.session == self.pins.session()
    }

    /// Whether this host has no other of its kind on the extent.
    pub(crate) fn is_alone(&self) -> bool {
        self.pins.table.lock().own.get(&self.key) == Some(&1)
    }
}

impl Clone for Pin {
    fn clone(&self) -> Self {
        let mut pin = self.pins.pin(self.key.0, self.key.1);
        pin.session = self.session;
        pin
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let own = &mut self.pins.table.lock().own;
        match own.get_mut(&self.key) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(own.remove(&self.key)),
        }
        self.pins.released.raise();
    }
}
