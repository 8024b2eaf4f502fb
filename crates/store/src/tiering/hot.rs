//! What requests need of the hot level: room for a write, the copy for a read, and counts.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::api::HotStatus;
use crate::base::{Level, Signal, component};
use crate::catalog::{Catalog, Class, ContentRow, Key, Span, State, keys};
use crate::classes::Classes;
use crate::extent::{Extents, Reach};
use crate::placement::{Claim, Placer};
use crate::settings::Settings;

/// No more of one write lands hot, and no larger object is promoted.
const MAX_OBJECT_BYTES: u64 = 64 << 20;

component! {
    /// The budget of the hot level, and its counts.
    pub(crate) struct Hot;
    uses {
        catalog: Catalog, settings: Settings, classes: Classes, placer: Placer, extents: Extents,
    }
    owns {
        /// The configured budget, or less while the pool is nearly full.
        budget_bytes: AtomicU64,
        pub(crate) resized: Signal,
        reserved_bytes: Arc<AtomicU64>,
        hits: AtomicU64,
        misses: AtomicU64,
        pub(crate) destaged: AtomicU64,
        pub(crate) promoted: AtomicU64,
        pub(crate) demoted: AtomicU64,
    }
}

impl Hot {
    pub(crate) fn budget_bytes(&self) -> u64 {
        self.budget_bytes.load(Relaxed)
    }

    /// One object may take half of the budget.
    pub(crate) fn takes(&self, bytes: u64, level: &Class) -> bool {
        bytes <= MAX_OBJECT_BYTES && bytes * level.code.n() as u64 <= self.budget_bytes() / 2
    }
}

/// Holds room in the budget for one object, from its writing until the catalog counts it.
pub(crate) struct Reservation {
    pub(crate) level: Arc<Class>,
    total: Arc<AtomicU64>,
    bytes: u64,
}

impl Reservation {
    /// Says whether there was room for this many more bytes.
    pub(crate) fn grow(&mut self, hot: &Hot, bytes: u64) -> bool {
        // With the state held, no write can go from being reserved to being counted unseen.
        let (state, size) = (hot.catalog.state(), bytes * self.level.code.n() as u64);
        let room = hot.budget_bytes().saturating_sub(state.hot_bytes);
        let add = |total: u64| Some(total + size).filter(|&total| total <= room);
        let fits = hot.takes(self.bytes + bytes, &self.level)
            && self.total.fetch_update(Relaxed, Relaxed, add).is_ok();
        self.bytes += if fits { bytes } else { 0 };
        fits
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes * self.level.code.n() as u64, Relaxed);
    }
}

impl Hot {
    /// The level never takes more room than it leaves, so it is gone by the time the pool is full.
    pub(crate) fn fit_budget(&self) {
        let free: u64 =
            self.placer.free_space(Claim::Client).iter().map(|disk| disk.free_bytes).sum();
        let half = (free + self.catalog.state().hot_bytes) / 2;
        let budget = self.settings.hot_budget.as_u64().min(half);
        if self.budget_bytes.swap(budget, Relaxed) != budget {
            self.resized.raise();
        }
    }

    /// Room for `bytes` in the hot level of a class, if it has one and they fit.
    pub(crate) fn reserve(&self, class: &str, bytes: u64) -> Option<Reservation> {
        let level =
            self.settings.has_hot_level(class).then(|| self.classes.level(class, Level::Hot))??;
        let mut reservation = Reservation { level, total: self.reserved_bytes.clone(), bytes: 0 };
        reservation.grow(self, bytes).then_some(reservation)
    }

    /// Where an object's hot copy lies, if it has one that can be read.
    pub(crate) fn copy(
        &self,
        state: &State,
        key: &Key<ContentRow>,
        object: &ContentRow,
    ) -> Option<Vec<Span>> {
        let copy = self.catalog.index().ok()?.get(&keys::copy(key)).ok()??;
        let is_sound = |span: &Span| {
            state.extents.get(&span.extent).map(|stored| &stored.extent).is_some_and(|extent| {
                extent
                    .positions()
                    .any(|position| self.extents.reach(extent, position) == Reach::InPlace)
            })
        };
        (copy.is_copy_of(object) && copy.spans.iter().all(is_sound)).then_some(copy.spans)
    }

    pub(crate) fn note_read(&self, object: &Key<ContentRow>, bytes: u64, is_hit: bool) {
        if is_hit { &self.hits } else { &self.misses }.fetch_add(1, Relaxed);
        self.extents.activity.note_reads([(object.bytes.to_vec(), bytes)]);
    }

    pub(crate) fn status(&self) -> Option<HotStatus> {
        let used_bytes = self.catalog.state().hot_bytes;
        (self.settings.is_tiered() || used_bytes > 0).then(|| HotStatus {
            budget_bytes: self.settings.hot_budget.as_u64(),
            used_bytes,
            hits: self.hits.load(Relaxed),
            misses: self.misses.load(Relaxed),
            destaged: self.destaged.load(Relaxed),
            promoted: self.promoted.load(Relaxed),
            demoted: self.demoted.load(Relaxed),
        })
    }
}
