//! Leases on jobs, so that one host at a time does each.
//!
//! A lease is a row that names a session, and ends with it. A commit that rests on one checks it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::base::{Error, ExtentId, Result};
use crate::catalog::{LeaseRow, Txn, keys};

#[derive(Clone, Copy)]
pub(crate) enum Job {
    /// The work that is the whole pool's: classes, re-coding, tiering and filling new disks.
    Leader,
    Scrub,
    /// Changing the extent's placement.
    Repair(ExtentId),
    Compaction(ExtentId),
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // Hosts of every release must give a job the same name.
            Self::Leader => f.write_str("steward"),
            Self::Scrub => f.write_str("scrub"),
            Self::Repair(extent) => write!(f, "repair/{extent}"),
            Self::Compaction(extent) => write!(f, "compaction/{extent}"),
        }
    }
}

/// How many want each job on this host. The row of one that nobody wants is removed at a later beat.
#[derive(Default, Clone)]
pub(crate) struct Held(pub(crate) Arc<Mutex<BTreeMap<String, usize>>>);

pub(crate) struct Hold {
    pub(crate) held: Held,
    pub(crate) job: String,
}

impl Drop for Hold {
    fn drop(&mut self) {
        let mut held = self.held.0.lock();
        match held.get_mut(&self.job) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(held.remove(&self.job)),
        }
    }
}

/// The right to do a job, until it and its clones are dropped. On one machine it is always held.
#[derive(Clone, Default)]
pub(crate) struct Lease(pub(crate) Option<(Arc<Hold>, LeaseRow)>);

fn lapsed() -> Error {
    Error::Unavailable("another host has taken this work over".into())
}

pub(crate) fn is_valid(txn: &Txn, row: &LeaseRow) -> Result<bool> {
    Ok(txn.get(&keys::host(&row.host))?.is_some_and(|host| host.session == Some(row.session)))
}

impl Lease {
    /// To be called by each transaction that rests on the lease.
    pub(crate) fn check(&self, txn: &Txn) -> Result<()> {
        let Some((hold, row)) = &self.0 else { return Ok(()) };
        let holds = txn.get(&keys::lease(&hold.job))?.as_ref() == Some(row) && is_valid(txn, row)?;
        holds.then_some(()).ok_or_else(lapsed)
    }
}
