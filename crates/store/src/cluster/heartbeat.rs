//! The heartbeat: exchanges reports, and acts on the hosts that have come or fallen silent.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::report::{LiveHosts, Report};
use super::{Cluster, lease, peers, session};
use crate::base::{Error, Result, SessionId, Worker};
use crate::catalog::{keys, rows};
use crate::coordination::{Coordinator, Job};
use crate::extent::Extents;

/// What was last heard from each host with a session.
#[derive(Default)]
pub(super) struct Liveness(Mutex<BTreeMap<String, Heard>>);

struct Heard {
    session: Option<SessionId>,
    report: Option<blake3::Hash>,
    /// How long this host has been listening since. Time in which it could not hear does not count.
    silence: Duration,
}

/// Apart from [`act`], so that a commit that waits does not make this host look dead.
pub(super) async fn listen(cluster: Arc<Cluster>, extents: Arc<Extents>, worker: Worker) {
    let mut last = Instant::now();
    loop {
        worker.idle(sleep(cluster.beat_period())).await;
        let passed = std::mem::replace(&mut last, Instant::now()).elapsed();
        if let Err(error) =
            exchange(&cluster, &extents, passed.min(2 * cluster.beat_period())).await
        {
            worker.report(&error);
            cluster.liveness.0.lock().clear();
        }
        cluster.beat.raise();
    }
}

/// `passed` is the time that counts towards the others' silence.
pub(super) async fn exchange(
    cluster: &Arc<Cluster>,
    extents: &Extents,
    passed: Duration,
) -> Result<()> {
    let own = &cluster.options.host;
    let is_own = |row: &rows::HostRow| row.run == cluster.run;
    if !cluster.catalog.is_proven() || !cluster.catalog.state().hosts.get(own).is_some_and(is_own) {
        return Err(Error::Unavailable("this host is not in touch with the catalog".into()));
    }
    let report = Report::of(cluster, extents, cluster.beats.fetch_add(1, Relaxed)).encode();
    let posted = cluster.replica.database.exchange(own, &report).await?;
    let mut hosts = cluster.catalog.state().hosts.clone();
    hosts.retain(|_, row| row.session.is_some());

    let (last, mut liveness) = (cluster.live_hosts(), cluster.liveness.0.lock());
    let (mut before, mut live) = (std::mem::take(&mut *liveness), LiveHosts::default());
    for (name, row) in hosts {
        let (posted, before) = (posted.get(&name), before.remove(&name));
        let hash = posted.map(|report| blake3::hash(report));
        let report = posted.and_then(|report| Report::decode(report)).map(Arc::new);
        // A crash of the database takes the reports with it, which says nothing of the hosts.
        let kept = last.0.get(&name).filter(|(then, _)| then.run == row.run);
        let report = report.or_else(|| kept?.1.clone());
        let same = before.filter(|before| (before.session, before.report) == (row.session, hash));
        if let (None, Some(report), Some(_)) = (&same, &report, cluster.leader_lease()) {
            extents.activity.note_reads(report.hot_reads.iter().cloned());
            extents.activity.read_extents.lock().extend(&report.read_extents);
        }
        let silence = same.map_or(Duration::ZERO, |same| same.silence + passed);
        liveness.insert(name.clone(), Heard { session: row.session, report: hash, silence });
        live.0.insert(name, (row, report));
    }
    drop(liveness);
    let others = || live.reports().filter(|(name, _)| *name != own).map(|(_, report)| report);
    cluster.pins.set_elsewhere(others().flat_map(|report| report.pins.iter().copied()));
    extents.damage.set_elsewhere(others().flat_map(|report| report.holes.clone()).collect());
    let is_news = live.vouched() != last.vouched();
    *cluster.live.write() = Arc::new(live);
    if is_news {
        // Repair leaves alone a disk that is only out of reach, so this matters as much as its going.
        cluster.disks.changed.raise();
    }
    peers::watch_new(cluster);
    Ok(())
}

pub(super) async fn act(cluster: Arc<Cluster>, extents: Arc<Extents>, worker: Worker) {
    let mut purge = None::<(Instant, u64)>;
    loop {
        worker.idle(sleep(cluster.beat_period())).await;
        cluster.relabel().await;
        cluster.withdraw_barriers(&cluster.catalog.state());
        // Whatever fails here is still to be done at the next beat.
        if !cluster.catalog.is_writable()
            || settle(&cluster, &extents).await.inspect_err(|error| worker.report(error)).is_err()
        {
            continue;
        }
        let Some(version) = cluster.replica.version().filter(|_| cluster.leader_lease().is_some())
        else {
            continue;
        };
        let (since, serial) = *purge.get_or_insert((Instant::now(), version.serial));
        if since.elapsed() >= cluster.environment.purge_period {
            let hosts = Vec::from_iter(cluster.catalog.state().hosts.keys().cloned());
            if let Err(error) = cluster.replica.database.purge(serial, &hosts).await {
                tracing::warn!(%error, "deleted rows stay in the database for now");
            }
            purge = None;
        }
    }
}

/// Renews this host's session if it has ended, ends those of silent hosts, and sees to the leases.
pub(super) async fn settle(cluster: &Cluster, extents: &Extents) -> Result<()> {
    let hosts = cluster.catalog.state().hosts.clone();
    if hosts.get(&cluster.options.host).and_then(|row| row.session) != Some(cluster.pins.session())
    {
        cluster.catalog.barrier().await?;
        tracing::warn!("this host was silent for longer than its lease, and has joined again");
    }
    for (name, row) in hosts.iter().filter(|(name, _)| **name != cluster.options.host) {
        let is_overdue = |heard: &Heard| {
            heard.session == row.session && heard.silence >= Duration::from_millis(row.lease_millis)
        };
        let is_overdue = cluster.liveness.0.lock().get(name).is_some_and(is_overdue);
        if let Some(session) = row.session.filter(|_| is_overdue) {
            session::end(cluster, name, session).await?;
            tracing::warn!(host = name, "a host has been silent for longer than its lease");
            // It may have left files that nothing names.
            extents.listed.forget();
        }
    }
    if cluster.check_reach().is_err() {
        // It could not do the work, and would keep the others from it.
        *cluster.leader_lease.lock() = None;
    } else if cluster.leader_lease().is_none() {
        let lease = cluster.lease(Job::Leader, false).await?;
        *cluster.leader_lease.lock() = lease;
        cluster.beat.raise();
    } else {
        forget_departed(cluster).await?;
    }
    lease::tidy(cluster).await
}

/// Removes the rows of hosts that are gone and have no disks left in the pool.
async fn forget_departed(cluster: &Cluster) -> Result<()> {
    let departed = {
        let state = cluster.catalog.state();
        let mut gone = state.hosts.iter().filter(|(_, row)| row.session.is_none());
        gone.find(|(name, _)| !state.member_list.has_host(name)).map(|(name, _)| keys::host(name))
    };
    let Some(key) = departed else { return Ok(()) };
    let forget = cluster.catalog.commit(move |txn| {
        if txn.get(&key)?.is_some_and(|row| row.session.is_none()) {
            txn.delete(&key);
        }
        Ok(())
    });
    forget.await
}
