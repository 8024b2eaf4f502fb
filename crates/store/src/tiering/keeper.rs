//! Keeps the hot level within its budget, and promotes what is read.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::sleep;

use super::landlord::Notice;
use super::level::Level;
use super::tenants::{Tenants, drop_copies, hot_spans};
use crate::Error;
use crate::catalog::keys::Key;
use crate::catalog::rows::ContentRow;
use crate::cluster::lease::as_steward;
use crate::moves::backoff::Backoff;
use crate::moves::carry::{Carrier, Landing, Load};
use crate::pool::Pool;

const PERIOD: Duration = Duration::from_millis(200);
/// This share of the budget is kept free, so that writes need not wait for room to be made.
const HEADROOM_SHARE: u64 = 8;
/// Each takes a few hundred bytes of memory.
const MOST_TENANTS: usize = 250_000;
/// Objects that have been read, and not yet enough of them to be promoted.
const MOST_SUITORS: usize = 4096;
const BATCH_OBJECTS: usize = 256;
const BATCH_BYTES: u64 = 128 << 20;

struct Keeper {
    pool: Arc<Pool>,
    tenants: Tenants,
    /// By object: its bytes that have been read from below.
    suitors: BTreeMap<Bytes, u64>,
    /// Those of them that have been read since they were last considered.
    waiting: BTreeSet<Bytes>,
    destager: Carrier,
    promoter: Carrier,
}

pub(crate) async fn run(pool: Arc<Pool>) {
    pool.options.until(|_| pool.is_tiered()).await;
    let fit = async {
        loop {
            sleep(PERIOD).await;
            pool.fit_hot_budget();
        }
    };
    futures::future::join(fit, as_steward(pool.clone(), keep)).await;
}

async fn keep(pool: Arc<Pool>) {
    // What another steward saw to meanwhile is not known here.
    pool.catalog.state().touched.lose_track();
    let mut keeper = Keeper {
        tenants: Tenants::default(),
        suitors: BTreeMap::new(),
        waiting: BTreeSet::new(),
        destager: Carrier::new(&pool, &pool.meters.destage),
        promoter: Carrier::new(&pool, &pool.meters.promotion),
        pool: pool.clone(),
    };
    let (mut backoff, mut is_busy) = (Backoff::default(), false);
    loop {
        if !std::mem::take(&mut is_busy) {
            sleep(PERIOD).await;
        }
        if pool.catalog.refusal().is_some() || keeper.tenants.catch_up(&pool).await.is_err() {
            continue;
        }
        keeper.hear_reads();
        if backoff.is_over(&pool) {
            let before = keeper.tenants.0.used_bytes();
            match keeper.step().await {
                // One object that can't be read must not hold up the others.
                Err(Error::Unreadable(_)) if keeper.tenants.0.used_bytes() != before => {}
                outcome => is_busy = backoff.note(&pool, outcome) == Some(true),
            }
        }
    }
}

impl Keeper {
    fn hear_reads(&mut self) {
        let reads = std::mem::take(&mut *self.pool.hot.reads.lock());
        for read in reads {
            if self.tenants.0.read(&read.object) {
                continue;
            }
            if self.suitors.len() >= MOST_SUITORS {
                (self.suitors, self.waiting) = Default::default();
            }
            *self.suitors.entry(read.object.clone()).or_default() += read.bytes;
            self.waiting.insert(read.object);
        }
    }

    fn limit_bytes(&self) -> u64 {
        let budget = self.pool.hot.budget_bytes();
        budget - budget / HEADROOM_SHARE
    }

    fn is_over(&self, most_bytes: u64) -> bool {
        self.tenants.0.used_bytes() > most_bytes || self.tenants.0.count() > MOST_TENANTS
    }

    /// Does one batch, and says whether there was anything to do.
    async fn step(&mut self) -> Result<bool, Error> {
        if self.is_over(self.limit_bytes()) {
            self.evict(self.limit_bytes()).await?;
        } else if !self.waiting.is_empty() {
            self.promote().await?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    async fn evict(&mut self, most_bytes: u64) -> Result<(), Error> {
        let (mut destaged, mut demoted, mut bytes) = (BTreeSet::new(), Vec::new(), 0);
        while self.is_over(most_bytes)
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
        let dropped = drop_copies(&self.pool, &demoted).await;
        self.pool.hot.demoted.fetch_add(*dropped.as_ref().unwrap_or(&0), Relaxed);
        // The books already show all of it as done, and some of it may not be.
        destaged.extend(demoted);
        let entered = self.tenants.look_at(&self.pool, Vec::from_iter(destaged), false).await;
        entered.inspect_err(|_| self.pool.catalog.state().touched.lose_track())?;
        outcome.and(dropped.map(drop))
    }

    async fn destage(&mut self, keys: &BTreeSet<Bytes>) -> Result<(), Error> {
        let (index, mut loads) = (self.pool.catalog.index()?, Vec::new());
        for key in keys.iter().cloned().map(Key::<ContentRow>::raw) {
            let Some(row) = index.get(&key)? else { continue };
            loads.extend(Load::all(&key, &row, hot_spans(&self.pool, &row), Level::Main));
        }
        let outcome = self.destager.carry(loads, Landing::Move).await;
        self.pool.hot.destaged.store(self.destager.owners_moved, Relaxed);
        outcome
    }

    /// Copies a batch of the objects of which half has been read. A few bytes of a large object
    /// are not worth the rest.
    async fn promote(&mut self) -> Result<(), Error> {
        let (pool, index) = (self.pool.clone(), self.pool.catalog.index()?);
        let (mut chosen, mut size) = (Vec::new(), 0);
        while size < BATCH_BYTES.min(self.limit_bytes() / HEADROOM_SHARE + 1)
            && chosen.len() < BATCH_OBJECTS
            && let Some(key) = self.waiting.pop_first().map(Key::<ContentRow>::raw)
        {
            let read_bytes = self.suitors.remove(&key.bytes).unwrap_or(0);
            let Some(row) = index.get(&key)? else { continue };
            let Some(level) = pool.level(&row.class, Level::Hot) else { continue };
            if self.tenants.0.get(&key.bytes).is_some() || !pool.hot.takes(row.size(), &level) {
                continue;
            }
            if read_bytes < row.size().div_ceil(2) {
                self.suitors.insert(key.bytes, read_bytes);
                continue;
            }
            size += row.size() * level.code.n() as u64;
            chosen.push((key, row));
        }
        while self.is_over(self.limit_bytes().saturating_sub(size)) {
            self.evict(self.limit_bytes().saturating_sub(size)).await?;
        }
        let (mut loads, mut reservations) = (Vec::new(), Vec::new());
        for (key, row) in chosen {
            if let Some(reservation) = pool.reserve_hot(&row.class, row.size()) {
                reservations.push(reservation);
                loads.extend(Load::all(&key, &row, row.spans.clone(), Level::Hot));
            }
        }
        let outcome = self.promoter.carry(loads, Landing::Promote).await;
        pool.hot.promoted.store(self.promoter.owners_moved, Relaxed);
        outcome
    }
}
