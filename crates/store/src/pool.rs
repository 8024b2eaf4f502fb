//! What the parts of an open store share.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::accounting::Reports;
use crate::catalog::Catalog;
use crate::catalog::journalled::Journalled;
use crate::catalog::state::{Class, Stored};
use crate::clock::Clock;
use crate::cluster::Cluster;
use crate::disk::table::Disks;
use crate::environment::Environment;
use crate::extent::Extent;
use crate::extent::allocator::Allocator;
use crate::extent::damage::Damage;
use crate::extent::packer::Packer;
use crate::extent::pins::{Pin, Pins, Use};
use crate::extent::plans::Plans;
use crate::ids::{DiskId, ExtentId, PoolId};
use crate::journal::Journal;
use crate::moves::Moves;
use crate::placement::pattern::Patterns;
use crate::settings::Settings;
use crate::tiering::hot::Hot;
use crate::tiering::level::Level;
use crate::traffic::Meters;
use crate::upkeep::scrub::Scrub;
use crate::upkeep::sweep::{Doubts, Listed};
use crate::{DiskOptions, DiskState, Error};

/// How often background work looks for something to do. Looking touches no disk.
pub(crate) const TICK: Duration = Duration::from_millis(100);
/// Background work gives way for this long after a client's last read or write.
const CLIENT_SPELL: Duration = Duration::from_millis(500);

/// What makes the catalog durable.
pub(crate) enum Ledger {
    Journal(Arc<Journalled>),
    Cluster(Arc<Cluster>),
}

pub(crate) struct Pool {
    pub(crate) id: PoolId,
    pub(crate) options: Settings,
    pub(crate) environment: Arc<Environment>,
    pub(crate) clock: Clock,
    pub(crate) meters: Arc<Meters>,

    pub(crate) disks: Arc<Disks>,
    pub(crate) watched: Mutex<BTreeMap<PathBuf, DiskOptions>>,
    /// Held for writing by the operator's commands, and for reading by what they must not race.
    pub(crate) membership: tokio::sync::RwLock<()>,
    /// Held from reading the classes to recording changed ones, since both number new codes.
    pub(crate) classifying: tokio::sync::Mutex<()>,
    pub(crate) ledger: Ledger,
    pub(crate) catalog: Arc<Catalog>,

    pub(crate) patterns: Patterns,
    pub(crate) plans: Plans,
    pub(crate) pins: Pins,
    pub(crate) allocator: Allocator,
    pub(crate) packer: Packer,
    pub(crate) writers: Arc<Semaphore>,
    pub(crate) streams: Arc<Semaphore>,
    pub(crate) last_client: Mutex<Option<Instant>>,

    pub(crate) damage: Damage,
    pub(crate) extents_without_room: AtomicU64,
    pub(crate) doubts: Doubts,
    pub(crate) listed: Listed,
    pub(crate) scrub: Scrub,
    pub(crate) hot: Hot,
    pub(crate) moves: Moves,
    pub(crate) reports: Reports,

    pub(crate) tasks: TaskTracker,
    pub(crate) stop: CancellationToken,
}

/// Differs from an earlier one if a disk or a fragment may have changed for better or worse.
#[derive(PartialEq, Eq)]
pub(crate) struct RiskChanges {
    disks: u64,
    damage: u64,
    /// The end of a grace period changes no count.
    states: Vec<DiskState>,
}

impl Pool {
    /// Runs background work until the store is closed, when it is cancelled wherever it is.
    pub(crate) fn spawn<F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(Arc<Self>) -> F,
    ) {
        let (work, stop) = (AssertUnwindSafe(work(self.clone())).catch_unwind(), self.stop.clone());
        self.tasks.spawn(async move {
            // A pool that went on taking writes with no repair behind them would be lying.
            if let Some(Err(_)) = stop.run_until_cancelled(work).await {
                tracing::error!("background work panicked, so the pool takes no more writes");
                stop.cancel();
            }
        });
    }

    pub(crate) fn journal(&self) -> Option<&Journal> {
        match &self.ledger {
            Ledger::Journal(own) => Some(&own.journal),
            Ledger::Cluster(_) => None,
        }
    }

    pub(crate) fn cluster(&self) -> Option<&Arc<Cluster>> {
        match &self.ledger {
            Ledger::Journal(_) => None,
            Ledger::Cluster(cluster) => Some(cluster),
        }
    }

    /// What a disk holds of the journal or, if it is this host's, of the catalog's snapshots.
    pub(crate) fn ledger_bytes(&self, disk: DiskId) -> u64 {
        match &self.ledger {
            Ledger::Journal(own) => own.journal.bytes_on(disk),
            Ledger::Cluster(cluster) => cluster.shelf.bytes_on(disk),
        }
    }

    /// Fails if this is a host that is cut off from its cluster's disks.
    pub(crate) fn check_reach(&self) -> Result<(), Error> {
        self.cluster().map_or(Ok(()), |cluster| cluster.check_reach(self))
    }

    /// Returns once the catalog shows every write that any host has acknowledged.
    pub(crate) async fn fresh(&self) -> Result<(), Error> {
        match &self.ledger {
            Ledger::Journal(_) => self.catalog.index_replaced().await,
            Ledger::Cluster(cluster) => cluster.replica.fresh().await?,
        }
        Ok(())
    }

    pub(crate) fn risk_changes(&self) -> RiskChanges {
        RiskChanges {
            disks: self.disks.changes(),
            damage: self.damage.changes(),
            states: self.disks.states(self.options.repair_grace),
        }
    }

    pub(crate) fn note_client(&self) {
        *self.last_client.lock() = Some(Instant::now());
    }

    pub(crate) fn clients_are_active(&self) -> bool {
        self.last_client.lock().is_some_and(|last| last.elapsed() < CLIENT_SPELL)
    }

    pub(crate) fn class(&self, name: &str) -> Result<Arc<Class>, Error> {
        let class = self.catalog.state().classes.get(&name.to_ascii_uppercase()).cloned();
        class.filter(|class| Level::split(&class.name).1 == Level::Main).ok_or_else(|| {
            let unclassed = self.cluster().filter(|_| self.catalog.state().classes.is_empty());
            let unclassed = unclassed.map(|cluster| Error::Unavailable(cluster.unclassed()));
            self.catalog.refusal().or(unclassed).unwrap_or_else(|| Error::NoSuchClass(name.into()))
        })
    }

    pub(crate) fn extent(&self, id: ExtentId) -> Result<Arc<Extent>, Error> {
        let extent = self.catalog.state().extents.get(&id).map(|stored| stored.extent.clone());
        extent.ok_or_else(|| Error::Unavailable(format!("extent {id} is no longer in the catalog")))
    }

    /// An extent as it is now, whose files stay for as long as the pin is held.
    pub(crate) fn pinned(&self, id: ExtentId, purpose: Use) -> Option<(Stored, Pin)> {
        let state = self.catalog.state();
        Some((state.extents.get(&id)?.clone(), self.pins.pin(id, purpose)))
    }

    /// The extents whose loss would lose something.
    pub(crate) fn extents_with_data(&self) -> Vec<Stored> {
        let matters = |stored: &&Stored| {
            stored.usage.live_bytes > 0
                || (stored.usage.length > 0 && self.pins.is_written(stored.extent.id))
        };
        self.catalog.state().extents.values().filter(matters).cloned().collect()
    }
}
