//! Moves objects between codes, classes and levels while the pool serves them.
//!
//! Every move is the same: copy spans into new extents, sync them, then repoint their owners in
//! one commit. The old bytes are dead only after that, so one complete form always exists. What is
//! left to move can be read off the catalog, so a restart takes up where the last run stopped.

pub(crate) mod backoff;
pub(crate) mod carry;
mod cooling;
pub(crate) mod evacuate;
pub(crate) mod progress;
pub(crate) mod reclass;
mod recode;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use parking_lot::Mutex;

use self::carry::Carrier;
use self::progress::Tracker;
use crate::ids::ExtentId;
use crate::pool::Pool;

const PERIOD: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Moves {
    pub(crate) recoding: Tracker,
    pub(crate) rebalancing: Tracker,
    /// The bytes that rebalancing has yet to move, once it has a plan.
    pub(crate) planned_bytes: Mutex<Option<u64>>,
    /// The bytes that are due for a colder level.
    pub(crate) cooling_bytes: AtomicU64,
    /// The extent that re-coding is emptying, which compaction would otherwise race it for.
    pub(crate) in_hand: Mutex<Option<ExtentId>>,
    /// Extents with a colder level below them that have been read since that was last recorded.
    pub(crate) read: Mutex<BTreeSet<ExtentId>>,
}

pub(crate) async fn run(pool: Arc<Pool>) {
    *pool.moves.in_hand.lock() = None;
    // They take turns with one carrier, and so share its rate.
    let carrier = tokio::sync::Mutex::new(Carrier::new(&pool, &pool.meters.recoding).tracked());
    futures::future::join(recode::run(&pool, &carrier), reclass::run(&pool, &carrier)).await;
}
