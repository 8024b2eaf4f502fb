//! Keeps the hot level within its budget, and promotes what is read.

mod tenants;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join;

use self::tenants::{Tenants, drop_copies, hot_spans};
use crate::base::{Error, Level, Meters, Result, Worker, Workers, component};
use crate::catalog::{Catalog, ContentRow, Key};
use crate::classes::Classes;
use crate::coordination::Coordinator;
use crate::disk::Disks;
use crate::extent::Extents;
use crate::moves::{MoveKind, MoveTask, Mover, Moves};
use crate::settings::Settings;
use crate::tiering::{Hot, Notice};

const PERIOD: Duration = Duration::from_millis(200);
/// This share of the budget is kept free, so that writes need not wait for room to be made.
const HEADROOM_SHARE: u64 = 8;
/// Each takes a few hundred bytes of memory.
const MAX_TENANTS: usize = 250_000;
/// Objects that have been read, and not yet enough of them to be promoted.
const MAX_CANDIDATES: usize = 4096;
const BATCH_OBJECTS: usize = 256;
const BATCH_BYTES: u64 = 128 << 20;

struct Evictor {
    tiering: Arc<Tiering>,
    tenants: Tenants,
    /// By object: its bytes that have been read from below.
    promotion_candidates: BTreeMap<Bytes, u64>,
    /// Those of them that have been read since they were last considered.
    waiting: BTreeSet<Bytes>,
    destager: Mover,
    promoter: Mover,
}

component! {
    /// The hot level's workers.
    pub(crate) struct Tiering;
    uses {
        catalog: Catalog, disks: Disks, meters: Meters, settings: Settings,
        coordinator: dyn Coordinator, classes: Classes, extents: Extents, hot: Hot, moves: Moves,
    }
}

impl Tiering {
    pub(crate) fn start(self: Arc<Self>, workers: &Arc<Workers>) {
        let workers = workers.clone();
        workers.clone().spawn(async move {
            // A pool with no hot level pays nothing for one.
            let mut seen = self.settings.changed.count();
            while !self.settings.is_tiered() {
                self.settings.changed.raised_since(seen).await;
                seen += 1;
            }
            let (catalog, disks) = (&self.catalog.changed, &self.disks);
            let mut budget =
                workers.worker("hot-budget", PERIOD, &[catalog, &disks.changed, &disks.drift]);
            let fit = async {
                loop {
                    budget.wait().await;
                    self.hot.fit_budget();
                }
            };
            let events = [catalog, &self.extents.activity.read, &self.hot.resized];
            let mut worker = workers.worker("tiering", PERIOD, &events);
            let lead = async {
                loop {
                    let lease = self.coordinator.leadership(&mut worker).await;
                    self.coordinator
                        .during(&lease, Box::pin(keep(self.clone(), &mut worker)))
                        .await;
                }
            };
            join(fit, lead).await;
        });
    }
}

async fn keep(tiering: Arc<Tiering>, worker: &mut Worker) {
    // What another leader saw to meanwhile is not known here.
    tiering.catalog.state().touched.lose_track();
    let mut evictor = Evictor {
        tenants: Tenants::default(),
        promotion_candidates: BTreeMap::new(),
        waiting: BTreeSet::new(),
        destager: Mover::new(&tiering.moves, &tiering.meters.destage),
        promoter: Mover::new(&tiering.moves, &tiering.meters.promotion),
        tiering: tiering.clone(),
    };
    let mut is_busy = false;
    loop {
        if !std::mem::take(&mut is_busy) {
            worker.wait().await;
        }
        if !tiering.catalog.is_writable() {
            continue;
        }
        if let Err(error) = evictor.tenants.catch_up(&tiering).await {
            worker.report(&error);
            worker.again();
            continue;
        }
        evictor.hear_reads();
        if worker.may_retry() {
            let before = evictor.tenants.0.used_bytes();
            match evictor.step().await {
                // One object that can't be read must not hold up the others.
                Err(Error::Unreadable(_)) if evictor.tenants.0.used_bytes() != before => {
                    worker.again()
                }
                outcome => is_busy = worker.note(outcome) == Some(true),
            }
        }
    }
}

impl Evictor {
    fn hear_reads(&mut self) {
        for (object, bytes) in self.tiering.extents.activity.take_reads() {
            let object = Bytes::from(object);
            if self.tenants.0.read(&object) {
                continue;
            }
            if self.promotion_candidates.len() >= MAX_CANDIDATES {
                (self.promotion_candidates, self.waiting) = Default::default();
            }
            *self.promotion_candidates.entry(object.clone()).or_default() += bytes;
            self.waiting.insert(object);
        }
    }

    fn limit_bytes(&self) -> u64 {
        let budget = self.tiering.hot.budget_bytes();
        budget - budget / HEADROOM_SHARE
    }

    fn is_over(&self, max_bytes: u64) -> bool {
        self.tenants.0.used_bytes() > max_bytes || self.tenants.0.count() > MAX_TENANTS
    }

    /// Does one batch, and says whether there was anything to do.
    async fn step(&mut self) -> Result<bool> {
        if self.is_over(self.limit_bytes()) {
            self.evict(self.limit_bytes()).await?;
        } else if !self.waiting.is_empty() {
            self.promote().await?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    async fn evict(&mut self, max_bytes: u64) -> Result<()> {
        let (mut destaged, mut demoted, mut bytes) = (BTreeSet::new(), Vec::new(), 0);
        while self.is_over(max_bytes)
            && destaged.len().max(demoted.len()) < BATCH_OBJECTS
            && bytes < BATCH_BYTES
        {
            let before = self.tenants.0.used_bytes();
            match self.tenants.0.charge() {
                Some(Notice::Destage(key)) => {
                    bytes += before - self.tenants.0.used_bytes();
                    destaged.insert(key);
                }
                Some(Notice::Demote(key)) => demoted.push(key),
                None => break,
            }
        }
        let outcome = self.destage(&destaged).await;
        let dropped = drop_copies(&self.tiering, &demoted).await;
        self.tiering.hot.demoted.fetch_add(*dropped.as_ref().unwrap_or(&0), Relaxed);
        // The books already show all of it as done, and some of it may not be.
        destaged.extend(demoted);
        let entered = self.tenants.look_at(&self.tiering, Vec::from_iter(destaged), false).await;
        entered.inspect_err(|_| self.tiering.catalog.state().touched.lose_track())?;
        outcome.and(dropped.map(drop))
    }

    async fn destage(&mut self, keys: &BTreeSet<Bytes>) -> Result<()> {
        let (index, mut tasks) = (self.tiering.catalog.index()?, Vec::new());
        for key in keys.iter().cloned().map(Key::<ContentRow>::raw) {
            let Some(row) = index.get(&key)? else { continue };
            tasks.extend(MoveTask::all(&key, &row, hot_spans(&self.tiering, &row), Level::Main));
        }
        let outcome = self.destager.move_spans(tasks, MoveKind::Move).await;
        self.tiering.hot.destaged.store(self.destager.owners_moved, Relaxed);
        outcome
    }

    /// Copies a batch of the objects of which half has been read. A few bytes of a large object
    /// are not worth the rest.
    async fn promote(&mut self) -> Result<()> {
        let (tiering, index) = (self.tiering.clone(), self.tiering.catalog.index()?);
        let (mut chosen, mut size) = (Vec::new(), 0);
        while size < BATCH_BYTES.min(self.limit_bytes() / HEADROOM_SHARE + 1)
            && chosen.len() < BATCH_OBJECTS
            && let Some(key) = self.waiting.pop_first().map(Key::<ContentRow>::raw)
        {
            let read_bytes = self.promotion_candidates.remove(&key.bytes).unwrap_or(0);
            let Some(row) = index.get(&key)? else { continue };
            let Some(level) = tiering.classes.level(&row.class, Level::Hot) else { continue };
            if self.tenants.0.get(&key.bytes).is_some() || !tiering.hot.takes(row.size(), &level) {
                continue;
            }
            if read_bytes < row.size().div_ceil(2) {
                self.promotion_candidates.insert(key.bytes, read_bytes);
                continue;
            }
            size += row.size() * level.code.n() as u64;
            chosen.push((key, row));
        }
        while self.is_over(self.limit_bytes().saturating_sub(size)) {
            self.evict(self.limit_bytes().saturating_sub(size)).await?;
        }
        let (mut tasks, mut reservations) = (Vec::new(), Vec::new());
        for (key, row) in chosen {
            if let Some(reservation) = tiering.hot.reserve(&row.class, row.size()) {
                reservations.push(reservation);
                tasks.extend(MoveTask::all(&key, &row, row.spans.clone(), Level::Hot));
            }
        }
        let outcome = self.promoter.move_spans(tasks, MoveKind::Promote).await;
        tiering.hot.promoted.store(self.promoter.owners_moved, Relaxed);
        outcome
    }
}
