//! The catalog of a cluster, which PostgreSQL makes durable and puts in one order.
//!
//! - Each host keeps the whole catalog in its own index. A row carries the serial of the commit that
//!   last changed it, so a host asks for the rows past its own serial.
//! - To commit, a host locks the head row, catches up, runs its transactions on its index, and
//!   writes their changes. So they run one at a time across the cluster, just as on one machine.
//! - A read first waits for a catching up that began after it did, and so sees every commit that
//!   any host had acknowledged by then.
//! - A host that knows of a commit that PostgreSQL lacks halts the catalog for all. Going on would
//!   hand out extent ids again, and remove the files of objects that were acknowledged.

mod address;
mod commit;
pub(crate) mod database;
mod follow;
pub(crate) mod head;
pub(crate) mod import;
mod schema;
mod upkeep;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use self::database::Database;
use super::Catalog;
use super::dump::CatalogVersion;
use crate::base::Result;
use crate::disk::Disks;
use crate::environment::Environment;

pub(crate) struct Replica {
    catalog: Arc<Catalog>,
    pub(crate) database: Database,
    disks: Arc<Disks>,
    environment: Arc<Environment>,
    host: String,
    /// Held while the index is changed.
    progress: Mutex<Progress>,
    /// Reads that wait for the next catching up.
    readers: Mutex<Vec<oneshot::Sender<Result<()>>>>,
    wake: Notify,
    pub(crate) counts: Counts,
}

#[derive(Default, Clone, Copy)]
struct Progress {
    /// The latest that this host has seen, in this run or, by its index or snapshots, before.
    known: Option<CatalogVersion>,
    /// What the history was restored from, once this run has caught up with one.
    origin: Option<CatalogVersion>,
}

#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) commits: AtomicU64,
    /// From getting the lock to the end of the commit, while no other host can commit.
    pub(crate) lock_micros: AtomicU64,
    pub(crate) catch_ups: AtomicU64,
}

impl Replica {
    pub(crate) fn new(
        catalog: Arc<Catalog>,
        database: Database,
        disks: Arc<Disks>,
        environment: Arc<Environment>,
        host: String,
    ) -> Self {
        let (progress, readers, wake, counts) = Default::default();
        Self { catalog, database, disks, environment, host, progress, readers, wake, counts }
    }

    /// What the index holds. With the catalog's state held, it is also what that holds.
    pub(crate) fn version(&self) -> Option<CatalogVersion> {
        CatalogVersion::of(&*self.catalog.index().ok()?)
    }

    pub(crate) fn origin(&self) -> Option<CatalogVersion> {
        self.progress.lock().origin
    }

    /// The lock on `progress` must be held, so that a newer member list can't be overtaken.
    fn enrol(&self) {
        let member_list = self.catalog.state().member_list.clone();
        self.disks.enrol(&Vec::from_iter(
            member_list.disks.iter().map(|disk| disk.seen_from(&self.host)),
        ));
    }
}
