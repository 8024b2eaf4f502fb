//! A host's tenure: the time from its joining to its stopping, or to the end of its lease.
//!
//! It is begun and ended by commits, and checked at the start of each of the host's own. So no
//! clocks are compared, and a host that is put out by mistake only has some writes to do again.

use std::sync::Arc;

use super::Cluster;
use crate::Error;
use crate::catalog::rows::HostRow;
use crate::catalog::txn::Txn;
use crate::catalog::{Queue, closed, keys};
use crate::ids::Tenure;
use crate::pool::Pool;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// It has not yet shown that the name is its own to take.
    Outside,
    /// It may take the name from this tenure, whose daemon is gone.
    Succeeding(Option<Tenure>),
    Left,
}

pub(super) async fn commit_all(pool: &Arc<Pool>, cluster: &Cluster, queue: Queue) {
    cluster.replica.commit_all(queue, || admit(pool, cluster)).await;
}

/// Gives a transaction that starts a new tenure, if the last is over.
fn admit(
    pool: &Pool,
    cluster: &Cluster,
) -> Result<impl FnOnce(&mut Txn) -> Result<(), Error> + use<>, Error> {
    let name = &cluster.options.host;
    let row = pool.catalog.state().hosts.get(name).cloned();
    let (tenure, run) = row.map_or((None, cluster.run), |row| (row.tenure, row.run));
    match *cluster.standing.lock() {
        Standing::Left => return Err(closed()),
        Standing::Outside => return Err(Error::Unavailable("this host has yet to join".into())),
        Standing::Succeeding(gone) if tenure.is_some() && tenure != gone && run != cluster.run => {
            return Err(Error::Unavailable(name_taken(name)));
        }
        Standing::Succeeding(_) => {}
    }
    let renewed = (tenure != Some(pool.pins.tenure())).then(|| {
        let tenure = Tenure(pool.environment.random());
        pool.pins.begin_tenure(tenure);
        HostRow {
            tenure: Some(tenure),
            run: cluster.run,
            address: cluster.address.clone(),
            lease_millis: cluster.options.lease.as_millis() as u64,
        }
    });
    let key = keys::host(name);
    Ok(move |txn: &mut Txn| {
        renewed.iter().for_each(|row| txn.put(&key, row));
        Ok(())
    })
}

pub(super) fn name_taken(name: &str) -> String {
    format!("another daemon is running as host {name}: give each host a name of its own")
}

/// Ends a tenure, unless the host has begun another.
pub(super) async fn end(pool: &Pool, host: &str, tenure: Tenure) -> Result<(), Error> {
    let key = keys::host(host);
    let end = pool.catalog.commit(move |txn| {
        if let Some(row) = txn.get(&key)?.filter(|row| row.tenure == Some(tenure)) {
            txn.put(&key, &HostRow { tenure: None, ..row });
        }
        Ok(())
    });
    end.await
}

impl Cluster {
    /// Ends this host's tenure for good, so that the others need not wait out its lease.
    pub(crate) async fn leave(self: &Arc<Self>, pool: &Pool) -> Result<(), Error> {
        let (cluster, key) = (self.clone(), keys::host(&self.options.host));
        let leave = pool.catalog.commit(move |txn| {
            *cluster.standing.lock() = Standing::Left;
            if let Some(row) = txn.get(&key)? {
                txn.put(&key, &HostRow { tenure: None, ..row });
            }
            Ok(())
        });
        leave.await
    }
}
