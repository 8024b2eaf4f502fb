//! Takes leases on jobs, and removes those that have ended.

use std::sync::Arc;

use super::Cluster;
use crate::base::Result;
use crate::catalog::{LeaseRow, State, keys};
use crate::coordination::{Coordinator, Hold, Job, Lease, is_valid};

impl State {
    /// The lease on a job, unless there is none or its session is over.
    pub(super) fn holder(&self, job: &str) -> Option<&LeaseRow> {
        self.leases.get(job).filter(|row| {
            self.hosts.get(&row.host).is_some_and(|host| host.session == Some(row.session))
        })
    }
}

impl Cluster {
    /// `None` if another host has the job and it is not to be seized.
    pub(super) async fn take_job(&self, job: Job, seize: bool) -> Result<Option<Lease>> {
        let (job, host) = (job.to_string(), self.options.host.clone());
        if !seize && self.catalog.state().holder(&job).is_some_and(|row| row.host != host) {
            return Ok(None);
        }
        *self.held.0.lock().entry(job.clone()).or_default() += 1;
        let (key, pins) = (keys::lease(&job), self.pins.clone());
        let hold = Arc::new(Hold { held: self.held.clone(), job });
        let take = self.catalog.commit(move |txn| {
            let own = LeaseRow { host, session: pins.session() };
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
}

/// Removes this host's leases that it has let go of and, if it is the leader, all that have ended.
pub(super) async fn tidy(cluster: &Cluster) -> Result<()> {
    let (session, is_leader) = (cluster.pins.session(), cluster.leader_lease().is_some());
    let spent: Vec<String> = {
        let (state, held) = (cluster.catalog.state(), cluster.held.0.lock());
        let is_spent = |(job, row): &(&String, &LeaseRow)| match row.session == session {
            true => !held.contains_key(*job),
            false => is_leader && state.holder(job).is_none(),
        };
        state.leases.iter().filter(is_spent).map(|(job, _)| job.clone()).collect()
    };
    if spent.is_empty() {
        return Ok(());
    }
    let held = cluster.held.clone();
    let remove = cluster.catalog.commit(move |txn| {
        for job in spent {
            let Some(row) = txn.get(&keys::lease(&job))? else { continue };
            if !is_valid(txn, &row)?
                || (row.session == session && !held.0.lock().contains_key(&job))
            {
                txn.delete(&keys::lease(&job));
            }
        }
        Ok(())
    });
    remove.await
}
