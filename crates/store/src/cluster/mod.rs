//! Several hosts on one catalog. Whatever they agree on is a row of it, in PostgreSQL's one order.
//!
//! - A host works under a [tenure](tenure), which any other host ends once it has been silent for
//!   its lease. What it pinned or leased under that tenure can then never be committed.
//! - Hosts post [reports](report) of their disks and pins. Nothing is removed before every host with
//!   a tenure has shown [that it is done with it](clearance).
//! - Disks need no fence. A host that wakes can only add to files that nothing will name, or remove
//!   files that were garbage when it fell asleep, and garbage stays garbage.

mod beat;
pub(crate) mod clearance;
mod join;
pub(crate) mod lease;
pub(crate) mod migrate;
mod peers;
mod report;
pub(crate) mod restore;
pub(crate) mod snapshot;
pub(crate) mod start;
mod status;
mod tenure;
mod upgrade;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};

use self::beat::Hearing;
use self::clearance::Notice;
use self::lease::{Held, Lease};
use self::report::Roll;
use self::snapshot::Shelf;
use self::tenure::Standing;
use crate::ClusterOptions;
use crate::catalog::postgres::Replica;
use crate::disk::remote::Transport;
use crate::ids::{DiskId, ExtentId};
use crate::pool::Pool;

pub(crate) struct Cluster {
    pub(crate) options: ClusterOptions,
    pub(crate) replica: Replica,
    transport: Transport,
    /// Where other hosts reach this one.
    address: String,
    /// Tells this daemon from another that has been given the same name.
    run: u64,
    standing: Mutex<Standing>,
    roll: RwLock<Arc<Roll>>,
    hearing: Hearing,
    beats: AtomicU64,
    /// The other hosts' disks that have a task to watch them.
    watched: Mutex<BTreeSet<DiskId>>,
    held: Held,
    stewardship: Mutex<Option<Lease>>,
    /// Extents that are empty, and wait to be removed.
    emptied: Mutex<BTreeMap<ExtentId, Notice>>,
    pub(crate) shelf: Shelf,
    /// Why the steward could not record the classes.
    pub(crate) class_trouble: Mutex<Option<String>>,
}

impl Cluster {
    /// `bound` is where its disks are served.
    fn new(
        options: ClusterOptions,
        replica: Replica,
        transport: Transport,
        bound: SocketAddr,
        run: u64,
    ) -> Self {
        Self {
            address: options.advertise.clone().unwrap_or_else(|| bound.to_string()),
            options,
            replica,
            transport,
            run,
            standing: Mutex::new(Standing::Outside),
            roll: Default::default(),
            hearing: Default::default(),
            beats: Default::default(),
            watched: Default::default(),
            held: Default::default(),
            stewardship: Default::default(),
            emptied: Default::default(),
            shelf: Default::default(),
            class_trouble: Default::default(),
        }
    }

    fn spawn<F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        pool: &Arc<Pool>,
        work: impl FnOnce(Arc<Pool>, Arc<Self>) -> F,
    ) {
        pool.spawn(|pool| work(pool, self.clone()));
    }

    /// The time between two reports.
    fn beat(&self) -> Duration {
        (self.options.lease / 10).min(Duration::from_millis(500))
    }

    /// The hosts, as of the last exchange of reports.
    pub(crate) fn roll(&self) -> Arc<Roll> {
        self.roll.read().clone()
    }
}
