//! A host's session: the time from its joining to its stopping, or to the end of its lease.
//!
//! It is begun and ended by commits, and checked at the start of each of the host's own. So no
//! clocks are compared, and a host that is put out by mistake only has some writes to do again.

use std::sync::Arc;

use super::Cluster;
use crate::base::{Error, Result, SessionId, Worker};
use crate::catalog::{HostRow, Queue, Txn, keys};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum JoinState {
    /// It has not yet shown that the name is its own to take.
    #[default]
    Outside,
    /// It may take the name from this session, whose daemon is gone.
    Succeeding(Option<SessionId>),
    Left,
}

pub(super) async fn commit_all(cluster: Arc<Cluster>, queue: Queue, worker: Worker) {
    cluster.replica.commit_all(queue, || admit(&cluster), worker).await;
}

/// Gives a transaction that starts a new session, if the last is over.
fn admit(cluster: &Cluster) -> Result<impl FnOnce(&mut Txn) -> Result<()> + use<>, Error> {
    let name = &cluster.options.host;
    let row = cluster.catalog.state().hosts.get(name).cloned();
    let (session, run) = row.map_or((None, cluster.run), |row| (row.session, row.run));
    match *cluster.join_state.lock() {
        JoinState::Left => return Err(Error::closed()),
        JoinState::Outside => return Err(Error::Unavailable("this host has yet to join".into())),
        JoinState::Succeeding(gone)
            if session.is_some() && session != gone && run != cluster.run =>
        {
            return Err(Error::Unavailable(name_taken(name)));
        }
        JoinState::Succeeding(_) => {}
    }
    let renewed = (session != Some(cluster.pins.session())).then(|| {
        let session = SessionId(cluster.environment.random());
        cluster.pins.begin_session(session);
        HostRow {
            session: Some(session),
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

/// Ends a session, unless the host has begun another.
pub(super) async fn end(cluster: &Cluster, host: &str, session: SessionId) -> Result<()> {
    let key = keys::host(host);
    let end = cluster.catalog.commit(move |txn| {
        if let Some(row) = txn.get(&key)?.filter(|row| row.session == Some(session)) {
            txn.put(&key, &HostRow { session: None, ..row });
        }
        Ok(())
    });
    end.await
}

impl Cluster {
    /// Ends this host's session for good, so that the others need not wait out its lease.
    pub(super) async fn end_own_session(&self) -> Result<()> {
        let (join_state, key) = (self.join_state.clone(), keys::host(&self.options.host));
        let leave = self.catalog.commit(move |txn| {
            *join_state.lock() = JoinState::Left;
            if let Some(row) = txn.get(&key)? {
                txn.put(&key, &HostRow { session: None, ..row });
            }
            Ok(())
        });
        leave.await
    }
}
