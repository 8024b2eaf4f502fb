//! Several hosts on one catalog. Whatever they agree on is a row of it, in PostgreSQL's one order.
//!
//! - A host works under a [session], which any other host ends once it has been silent for
//!   its lease. What it pinned or leased under that session can then never be committed.
//! - Hosts post [reports](report) of their disks and pins. Nothing is removed before every host with
//!   a session has shown [that it is done with it](barrier).
//! - Disks need no fence. A host that wakes can only add to files that nothing will name, or remove
//!   files that were garbage when it fell asleep, and garbage stays garbage.

mod barrier;
mod coordinate;
mod heartbeat;
mod join;
mod lease;
mod peers;
mod report;
pub(crate) mod restore;
mod session;
pub(crate) mod snapshot;
mod start;
mod status;
mod upgrade;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use futures::future::join_all;
use parking_lot::{Mutex, RwLock};

use self::heartbeat::Liveness;
use self::report::LiveHosts;
pub(crate) use self::restore::connect;
use self::session::JoinState;
use self::snapshot::SnapshotStore;
pub(crate) use self::start::find_or_found;
use crate::api::ClusterOptions;
use crate::base::{DiskId, ExtentId, Meters, Signal, Workers};
use crate::catalog::{Catalog, CatalogBackend, Database, Replica};
use crate::coordination::{DeletionBarrier, Held, Lease};
use crate::disk::{Disks, Transport};
use crate::environment::Environment;
use crate::extent::Pins;
use crate::settings::Settings;

pub(crate) struct Cluster {
    catalog: Arc<Catalog>,
    disks: Arc<Disks>,
    environment: Arc<Environment>,
    meters: Arc<Meters>,
    pins: Arc<Pins>,
    settings: Arc<Settings>,
    workers: Arc<Workers>,
    /// Raised at each beat, whether or not the others were heard.
    beat: Signal,
    options: ClusterOptions,
    replica: Replica,
    transport: Transport,
    /// Where other hosts reach this one.
    address: String,
    /// Tells this daemon from another that has been given the same name.
    run: u64,
    join_state: Arc<Mutex<JoinState>>,
    live: RwLock<Arc<LiveHosts>>,
    liveness: Liveness,
    beats: AtomicU64,
    /// The other hosts' disks that have a task to watch them.
    watched: Mutex<BTreeSet<DiskId>>,
    held: Held,
    leader_lease: Mutex<Option<Lease>>,
    /// Extents that are empty, and wait to be removed.
    emptied: Mutex<BTreeMap<ExtentId, DeletionBarrier>>,
    snapshots: SnapshotStore,
    /// Why the leader could not record the classes.
    class_error: Mutex<Option<String>>,
}

/// The parts of a pool that are below its coordinator.
#[derive(Clone)]
pub(crate) struct Parts {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) disks: Arc<Disks>,
    pub(crate) environment: Arc<Environment>,
    pub(crate) meters: Arc<Meters>,
    pub(crate) pins: Arc<Pins>,
    pub(crate) settings: Arc<Settings>,
    pub(crate) workers: Arc<Workers>,
}

impl Cluster {
    /// `bound` is where its disks are served.
    pub(crate) fn new(
        parts: &Parts,
        options: ClusterOptions,
        database: Database,
        bound: SocketAddr,
    ) -> Self {
        let Parts { catalog, disks, environment, meters, pins, settings, workers } = parts.clone();
        let (secret, limit) = (options.secret.as_bytes(), settings.disk_timeout);
        let (beat, live, liveness, beats, watched, held) = Default::default();
        let (join_state, leader_lease, emptied, snapshots, class_error) = Default::default();
        Self {
            address: options.advertise.clone().unwrap_or_else(|| bound.to_string()),
            transport: Transport::new(catalog.pool, secret, options.tls, limit),
            replica: Replica::new(
                catalog.clone(),
                database,
                disks.clone(),
                environment.clone(),
                options.host.clone(),
            ),
            run: environment.random(),
            catalog,
            disks,
            environment,
            meters,
            pins,
            settings,
            workers,
            beat,
            options,
            join_state,
            live,
            liveness,
            beats,
            watched,
            held,
            leader_lease,
            emptied,
            snapshots,
            class_error,
        }
    }

    /// Brings the labels of this host's disks up to the pool's format.
    async fn relabel(&self) {
        let own = self.disks.own_online();
        join_all(own.iter().map(|disk| self.label(disk.id).raise(disk, &self.meters.probe))).await;
    }

    /// The time between two reports.
    fn beat_period(&self) -> Duration {
        (self.options.lease / 10).min(Duration::from_millis(500))
    }

    /// The hosts, as of the last exchange of reports.
    fn live_hosts(&self) -> Arc<LiveHosts> {
        self.live.read().clone()
    }
}
