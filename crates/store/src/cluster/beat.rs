//! The heartbeat: exchanges reports, and acts on the hosts that have come or fallen silent.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::lease::{self, Job};
use super::report::{Report, Roll};
use super::{Cluster, peers, tenure};
use crate::Error;
use crate::catalog::{keys, rows};
use crate::ids::Tenure;
use crate::pool::Pool;

/// What was last heard from each host with a tenure.
#[derive(Default)]
pub(super) struct Hearing(Mutex<BTreeMap<String, Heard>>);

struct Heard {
    tenure: Option<Tenure>,
    report: Option<blake3::Hash>,
    /// How long this host has been listening since. Time in which it could not hear does not count.
    silence: Duration,
}

/// Apart from [`act`], so that a commit that waits does not make this host look dead.
pub(super) async fn listen(pool: &Arc<Pool>, cluster: &Cluster) {
    let mut last = Instant::now();
    loop {
        sleep(cluster.beat()).await;
        let passed = std::mem::replace(&mut last, Instant::now()).elapsed();
        if exchange(pool, cluster, passed.min(2 * cluster.beat())).await.is_err() {
            cluster.hearing.0.lock().clear();
        }
    }
}

/// `passed` is the time that counts towards the others' silence.
pub(super) async fn exchange(
    pool: &Arc<Pool>,
    cluster: &Cluster,
    passed: Duration,
) -> Result<(), Error> {
    let own = &cluster.options.host;
    let is_own = |row: &rows::HostRow| row.run == cluster.run;
    if !pool.catalog.is_proven() || !pool.catalog.state().hosts.get(own).is_some_and(is_own) {
        return Err(Error::Busy);
    }
    let report = Report::of(pool, cluster, cluster.beats.fetch_add(1, Relaxed)).encode();
    let posted = cluster.replica.database.exchange(own, &report).await?;
    let mut hosts = pool.catalog.state().hosts.clone();
    hosts.retain(|_, row| row.tenure.is_some());

    let (last, mut hearing) = (cluster.roll(), cluster.hearing.0.lock());
    let (mut before, mut roll) = (std::mem::take(&mut *hearing), Roll::default());
    for (name, row) in hosts {
        let (posted, before) = (posted.get(&name), before.remove(&name));
        let hash = posted.map(|report| blake3::hash(report));
        let report = posted.and_then(|report| Report::decode(report)).map(Arc::new);
        // A crash of the database takes the reports with it, which says nothing of the hosts.
        let kept = last.0.get(&name).filter(|(then, _)| then.run == row.run);
        let report = report.or_else(|| kept?.1.clone());
        let same = before.filter(|before| (before.tenure, before.report) == (row.tenure, hash));
        if let (None, Some(report), Some(_)) = (&same, &report, pool.stewardship()) {
            pool.hear_of_reads(&report.hot_reads);
            pool.moves.read.lock().extend(&report.read_extents);
        }
        let silence = same.map_or(Duration::ZERO, |same| same.silence + passed);
        hearing.insert(name.clone(), Heard { tenure: row.tenure, report: hash, silence });
        roll.0.insert(name, (row, report));
    }
    drop(hearing);
    let others = || roll.reports().filter(|(name, _)| *name != own).map(|(_, report)| report);
    pool.pins.set_elsewhere(others().flat_map(|report| report.pins.iter().copied()));
    pool.damage.set_elsewhere(others().flat_map(|report| report.holes.clone()).collect());
    let is_news = roll.vouched() != last.vouched();
    *cluster.roll.write() = Arc::new(roll);
    if is_news {
        // Repair leaves alone a disk that is only out of reach, so this matters as much as its going.
        pool.disks.note_change();
    }
    peers::watch_new(pool, cluster);
    Ok(())
}

pub(super) async fn act(pool: &Pool, cluster: &Cluster) {
    let mut purge = None::<(Instant, u64)>;
    loop {
        sleep(cluster.beat()).await;
        pool.relabel().await;
        // Whatever fails here is still to be done at the next beat.
        if pool.catalog.refusal().is_some() || settle(pool, cluster).await.is_err() {
            continue;
        }
        let Some(edition) = cluster.replica.edition().filter(|_| pool.stewardship().is_some())
        else {
            continue;
        };
        let (since, serial) = *purge.get_or_insert((Instant::now(), edition.serial));
        if since.elapsed() >= pool.environment.purge_period {
            let hosts = Vec::from_iter(pool.catalog.state().hosts.keys().cloned());
            if let Err(error) = cluster.replica.database.purge(serial, &hosts).await {
                tracing::warn!(%error, "deleted rows stay in the database for now");
            }
            purge = None;
        }
    }
}

/// Renews this host's tenure if it has ended, ends those of silent hosts, and sees to the leases.
pub(super) async fn settle(pool: &Pool, cluster: &Cluster) -> Result<(), Error> {
    let hosts = pool.catalog.state().hosts.clone();
    if hosts.get(&cluster.options.host).and_then(|row| row.tenure) != Some(pool.pins.tenure()) {
        pool.catalog.barrier().await?;
        tracing::warn!("this host was silent for longer than its lease, and has joined again");
    }
    for (name, row) in hosts.iter().filter(|(name, _)| **name != cluster.options.host) {
        let is_overdue = |heard: &Heard| {
            heard.tenure == row.tenure && heard.silence >= Duration::from_millis(row.lease_millis)
        };
        let is_overdue = cluster.hearing.0.lock().get(name).is_some_and(is_overdue);
        if let Some(tenure) = row.tenure.filter(|_| is_overdue) {
            tenure::end(pool, name, tenure).await?;
            tracing::warn!(host = name, "a host has been silent for longer than its lease");
            // It may have left files that nothing names.
            pool.listed.forget();
        }
    }
    if cluster.check_reach(pool).is_err() {
        // It could not do the work, and would keep the others from it.
        *cluster.stewardship.lock() = None;
    } else if pool.stewardship().is_none() {
        let lease = pool.lease_job(Job::Steward).await?;
        *cluster.stewardship.lock() = lease;
    } else {
        forget_departed(pool).await?;
    }
    lease::tidy(pool, &cluster.held).await
}

/// Removes the rows of hosts that are gone and have no disks left in the pool.
async fn forget_departed(pool: &Pool) -> Result<(), Error> {
    let departed = {
        let state = pool.catalog.state();
        let mut gone = state.hosts.iter().filter(|(_, row)| row.tenure.is_none());
        gone.find(|(name, _)| !state.roster.has_host(name)).map(|(name, _)| keys::host(name))
    };
    let Some(key) = departed else { return Ok(()) };
    let forget = pool.catalog.commit(move |txn| {
        if txn.get(&key)?.is_some_and(|row| row.tenure.is_none()) {
            txn.delete(&key);
        }
        Ok(())
    });
    forget.await
}
