//! What requests need of the hot level: room for a write, the copy for a read, and counts.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use parking_lot::Mutex;

use super::level::Level;
use crate::HotStatus;
use crate::catalog::keys::{self, Key};
use crate::catalog::rows::{ContentRow, Span};
use crate::catalog::state::{Class, State};
use crate::extent::Reach;
use crate::placement::room::Claim;
use crate::pool::Pool;

/// No more of one write lands hot, and no larger object is promoted.
const MOST_OBJECT_BYTES: u64 = 64 << 20;
/// Reads that the keeper has yet to hear of. Further ones are only counted.
const MOST_READS: usize = 1 << 14;

pub(crate) struct Read {
    pub(crate) object: Bytes,
    pub(crate) bytes: u64,
}

#[derive(Default)]
pub(crate) struct Hot {
    /// The configured budget, or less while the pool is nearly full.
    budget_bytes: AtomicU64,
    reserved_bytes: Arc<AtomicU64>,
    pub(crate) reads: Mutex<Vec<Read>>,
    hits: AtomicU64,
    misses: AtomicU64,
    pub(super) destaged: AtomicU64,
    pub(super) promoted: AtomicU64,
    pub(super) demoted: AtomicU64,
}

impl Hot {
    pub(super) fn budget_bytes(&self) -> u64 {
        self.budget_bytes.load(Relaxed)
    }

    /// One object may take half of the budget.
    pub(super) fn takes(&self, bytes: u64, level: &Class) -> bool {
        bytes <= MOST_OBJECT_BYTES && bytes * level.code.n() as u64 <= self.budget_bytes() / 2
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
    pub(crate) fn grow(&mut self, pool: &Pool, bytes: u64) -> bool {
        // With the state held, no write can go from being reserved to being counted unseen.
        let (state, size) = (pool.catalog.state(), bytes * self.level.code.n() as u64);
        let room = pool.hot.budget_bytes().saturating_sub(state.hot_bytes);
        let add = |total: u64| Some(total + size).filter(|&total| total <= room);
        let fits = pool.hot.takes(self.bytes + bytes, &self.level)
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

impl Pool {
    pub(crate) fn is_tiered(&self) -> bool {
        self.options.classes.values().any(|class| class.hot)
    }

    /// The level never takes more room than it leaves, so it is gone by the time the pool is full.
    pub(crate) fn fit_hot_budget(&self) {
        let free: u64 = self.spare_room(Claim::Client).iter().map(|disk| disk.free_bytes).sum();
        let half = (free + self.catalog.state().hot_bytes) / 2;
        self.hot.budget_bytes.store(self.options.hot_budget.as_u64().min(half), Relaxed);
    }

    /// Room for `bytes` in the hot level of a class, if it has one and they fit.
    pub(crate) fn reserve_hot(&self, class: &str, bytes: u64) -> Option<Reservation> {
        let level = self.has_hot_level(class).then(|| self.level(class, Level::Hot))??;
        let mut reservation =
            Reservation { level, total: self.hot.reserved_bytes.clone(), bytes: 0 };
        reservation.grow(self, bytes).then_some(reservation)
    }

    /// Where an object's hot copy lies, if it has one that can be read.
    pub(crate) fn hot_copy(
        &self,
        state: &State,
        key: &Key<ContentRow>,
        object: &ContentRow,
    ) -> Option<Vec<Span>> {
        let copy = self.catalog.index().ok()?.get(&keys::copy(key)).ok()??;
        let is_sound = |span: &Span| {
            state.extents.get(&span.extent).map(|stored| &stored.extent).is_some_and(|extent| {
                extent.positions().any(|position| self.reach(extent, position) == Reach::InPlace)
            })
        };
        (copy.is_copy_of(object) && copy.spans.iter().all(is_sound)).then_some(copy.spans)
    }

    pub(crate) fn note_hot_read(&self, object: &Key<ContentRow>, bytes: u64, is_hit: bool) {
        if is_hit { &self.hot.hits } else { &self.hot.misses }.fetch_add(1, Relaxed);
        let mut reads = self.hot.reads.lock();
        if reads.len() < MOST_READS {
            reads.push(Read { object: object.bytes.clone(), bytes });
        }
    }

    /// Takes in the reads that another host has served.
    pub(crate) fn hear_of_reads(&self, heard: &[(Vec<u8>, u64)]) {
        let mut reads = self.hot.reads.lock();
        let heard = heard.iter().take(MOST_READS.saturating_sub(reads.len()));
        reads.extend(
            heard.map(|(object, bytes)| Read { object: object.clone().into(), bytes: *bytes }),
        );
    }

    pub(crate) fn hot_status(&self) -> Option<HotStatus> {
        let (hot, used_bytes) = (&self.hot, self.catalog.state().hot_bytes);
        (self.is_tiered() || used_bytes > 0).then(|| HotStatus {
            budget_bytes: self.options.hot_budget.as_u64(),
            used_bytes,
            hits: hot.hits.load(Relaxed),
            misses: hot.misses.load(Relaxed),
            destaged: hot.destaged.load(Relaxed),
            promoted: hot.promoted.load(Relaxed),
            demoted: hot.demoted.load(Relaxed),
        })
    }
}
