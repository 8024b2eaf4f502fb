//! Leases on jobs, so that one host at a time does each.
//!
//! A lease is a row that names a tenure, and ends with it. A commit that rests on one checks it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::sleep;

use crate::Error;
use crate::catalog::keys;
use crate::catalog::rows::LeaseRow;
use crate::catalog::state::State;
use crate::catalog::txn::Txn;
use crate::ids::ExtentId;
use crate::pool::{Pool, TICK};

#[derive(Clone, Copy)]
pub(crate) enum Job {
    /// The work that is the whole pool's: classes, re-coding, tiering and filling new disks.
    Steward,
    Scrub,
    /// Changing the extent's placement.
    Repair(ExtentId),
    Compaction(ExtentId),
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Steward => f.write_str("steward"),
            Self::Scrub => f.write_str("scrub"),
            Self::Repair(extent) => write!(f, "repair/{extent}"),
            Self::Compaction(extent) => write!(f, "compaction/{extent}"),
        }
    }
}

/// How many want each job on this host. The row of one that nobody wants is removed at a later beat.
#[derive(Default, Clone)]
pub(super) struct Held(Arc<Mutex<BTreeMap<String, usize>>>);

struct Hold {
    held: Held,
    job: String,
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
pub(crate) struct Lease(Option<(Arc<Hold>, LeaseRow)>);

fn lapsed() -> Error {
    Error::Unavailable("another host has taken this work over".into())
}

fn is_valid(txn: &Txn, row: &LeaseRow) -> Result<bool, Error> {
    Ok(txn.get(&keys::host(&row.host))?.is_some_and(|host| host.tenure == Some(row.tenure)))
}

impl State {
    /// The lease on a job, unless there is none or its tenure is over.
    pub(super) fn holder(&self, job: &str) -> Option<&LeaseRow> {
        self.leases.get(job).filter(|row| {
            self.hosts.get(&row.host).is_some_and(|host| host.tenure == Some(row.tenure))
        })
    }
}

impl Lease {
    /// To be called by each transaction that rests on the lease.
    pub(crate) fn check(&self, txn: &Txn) -> Result<(), Error> {
        let Some((hold, row)) = &self.0 else { return Ok(()) };
        let holds = txn.get(&keys::lease(&hold.job))?.as_ref() == Some(row) && is_valid(txn, row)?;
        holds.then_some(()).ok_or_else(lapsed)
    }

    /// As far as this host has heard.
    pub(crate) fn is_held(&self, pool: &Pool) -> bool {
        self.0
            .as_ref()
            .is_none_or(|(hold, row)| pool.catalog.state().holder(&hold.job) == Some(row))
    }

    /// Runs `work`, but cancels it if the lease is seen to have ended, or the host is cut off. Says
    /// whether it finished.
    pub(crate) async fn during(&self, pool: &Pool, work: impl Future<Output = ()>) -> bool {
        if self.0.is_none() {
            work.await;
            return true;
        }
        let lapse = async {
            while self.is_held(pool) && pool.check_reach().is_ok() {
                sleep(TICK).await;
            }
        };
        tokio::select! { () = work => true, () = lapse => false }
    }
}

impl Pool {
    /// `None` if another host has the job. Afterwards the catalog shows all that earlier holders did.
    pub(crate) async fn lease_job(&self, job: Job) -> Result<Option<Lease>, Error> {
        self.take_job(job, false).await
    }

    /// Takes a job even from a host that is doing it.
    pub(crate) async fn seize_job(&self, job: Job) -> Result<Option<Lease>, Error> {
        self.take_job(job, true).await
    }

    async fn take_job(&self, job: Job, seize: bool) -> Result<Option<Lease>, Error> {
        let Some(cluster) = self.cluster() else { return Ok(Some(Lease::default())) };
        let (job, host) = (job.to_string(), cluster.options.host.clone());
        if !seize && self.catalog.state().holder(&job).is_some_and(|row| row.host != host) {
            return Ok(None);
        }
        *cluster.held.0.lock().entry(job.clone()).or_default() += 1;
        let (key, pins) = (keys::lease(&job), self.pins.clone());
        let hold = Arc::new(Hold { held: cluster.held.clone(), job });
        let take = self.catalog.commit(move |txn| {
            let own = LeaseRow { host, tenure: pins.tenure() };
            if let Some(row) = txn.get(&key)?.filter(|row| !seize && *row != own)
                && is_valid(txn, &row)?
            {
                return Ok(None);
            }
            txn.put(&key, &own);
            Ok(Some(own))
        });
        Ok(take.await?.map(|row| Lease(Some((hold, row)))))
    }

    /// The steward's lease, if this host has it.
    pub(crate) fn stewardship(&self) -> Option<Lease> {
        let Some(cluster) = self.cluster() else { return Some(Lease::default()) };
        cluster.stewardship.lock().clone().filter(|lease| lease.is_held(self))
    }
}

/// Runs `work` whenever this host is the steward, until it has once come to an end.
pub(crate) async fn as_steward<F: Future<Output = ()>>(
    pool: Arc<Pool>,
    work: impl Fn(Arc<Pool>) -> F,
) {
    loop {
        if let Some(lease) = pool.stewardship()
            && lease.during(&pool, work(pool.clone())).await
        {
            return;
        }
        sleep(TICK).await;
    }
}

/// Removes this host's leases that it has let go of and, if it is the steward, all that have ended.
pub(super) async fn tidy(pool: &Pool, held: &Held) -> Result<(), Error> {
    let (tenure, is_steward) = (pool.pins.tenure(), pool.stewardship().is_some());
    let spent: Vec<String> = {
        let (state, held) = (pool.catalog.state(), held.0.lock());
        let is_spent = |(job, row): &(&String, &LeaseRow)| match row.tenure == tenure {
            true => !held.contains_key(*job),
            false => is_steward && state.holder(job).is_none(),
        };
        state.leases.iter().filter(is_spent).map(|(job, _)| job.clone()).collect()
    };
    if spent.is_empty() {
        return Ok(());
    }
    let held = held.clone();
    let remove = pool.catalog.commit(move |txn| {
        for job in spent {
            let Some(row) = txn.get(&keys::lease(&job))? else { continue };
            if !is_valid(txn, &row)? || (row.tenure == tenure && !held.0.lock().contains_key(&job))
            {
                txn.delete(&keys::lease(&job));
            }
        }
        Ok(())
    });
    remove.await
}
