//! Attaches the disks that other hosts report, and lets go of those that they no longer do.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::time::sleep;

use super::Cluster;
use super::report::OwnDisk;
use crate::Error;
use crate::disk::attached::Attached;
use crate::disk::remote::Peer;
use crate::disk::table::Member;
use crate::disk::watch::PERIOD;
use crate::ids::DiskId;
use crate::pool::Pool;

/// Where a disk is to be had.
struct Offer {
    host: String,
    address: String,
    disk: OwnDisk,
}

impl Cluster {
    fn offer(&self, id: DiskId) -> Option<Offer> {
        let roll = self.roll();
        let mut others = roll.0.iter().filter(|(name, _)| **name != self.options.host);
        others.find_map(|(host, (row, report))| {
            let disk = report.as_ref()?.disks.get(&id)?.clone();
            Some(Offer { host: host.clone(), address: row.address.clone(), disk })
        })
    }

    /// For a disk that is not online here: whether its own host has it in service, or has a tenure
    /// and has yet to say.
    pub(crate) fn is_cut_off_from(&self, disk: &Member) -> bool {
        let is_silent =
            |host: &String| self.roll().0.get(host).is_some_and(|(_, report)| report.is_none());
        self.offer(disk.id).is_some_and(|offer| offer.disk.fault.is_none())
            || disk.options.domain.iter().any(is_silent)
    }

    pub(super) fn peer(&self, address: &str) -> Peer {
        Peer { address: address.into(), transport: self.transport.clone() }
    }

    /// Fails unless this host reaches more than half of those that have a tenure and disks. A host
    /// that is cut off would otherwise put all of an object on its own.
    pub(crate) fn check_reach(&self, pool: &Pool) -> Result<(), Error> {
        let (roll, members, mut live) =
            (self.roll(), pool.disks.members(), pool.catalog.state().hosts.clone());
        let has_none = |name: &String| {
            roll.reports().any(|(host, report)| host == name && report.disks.is_empty())
        };
        live.retain(|name, row| row.tenure.is_some() && !has_none(name));
        let is_reached = |name: &&String| {
            let mut readable = members.values().filter(|member| member.readable().is_some());
            readable.any(|member| member.options.domain.as_ref() == Some(name))
        };
        let (hosts, reached) = (live.len(), live.keys().filter(is_reached).count());
        (2 * reached > hosts || hosts == 0).then_some(()).ok_or_else(|| {
            Error::Unavailable(format!(
                "this host reaches only {reached} of the cluster's {hosts} hosts: use another"
            ))
        })
    }
}

/// Each disk has a task, so that a host that hangs holds up no other.
pub(super) fn watch_new(pool: &Arc<Pool>, cluster: &Cluster) {
    let roll = cluster.roll();
    let others = roll.reports().filter(|(name, _)| **name != cluster.options.host);
    let offered: BTreeSet<DiskId> =
        others.flat_map(|(_, report)| report.disks.keys().copied()).collect();
    for id in offered.into_iter().filter(|&id| cluster.watched.lock().insert(id)) {
        pool.spawn(move |pool| async move {
            let cluster = pool.cluster().expect("it is a cluster's");
            let withdrawn = async {
                while cluster.offer(id).is_some() {
                    sleep(cluster.beat() / 2).await;
                }
            };
            tokio::select! {
                () = watch(&pool, cluster, id) => {}
                () = withdrawn => {}
            }
            if let Some(disk) = attached(&pool, id).filter(|disk| disk.is_remote()) {
                tracing::warn!(disk = ?disk.path, "disk is missing");
                disk.detach("its host is gone, or no longer has it".into());
            }
            cluster.watched.lock().remove(&id);
        });
    }
}

fn attached(pool: &Pool, id: DiskId) -> Option<Arc<Attached>> {
    pool.disks.with(id, |member| member.readable().cloned())
}

async fn watch(pool: &Pool, cluster: &Cluster, id: DiskId) {
    let mut reported = None;
    while let Some(offer) = cluster.offer(id) {
        let path = offer.disk.options(&offer.host).path;
        let outcome = match (attached(pool, id), &offer.disk.fault) {
            // It has been carried over to this host.
            (Some(disk), _) if !disk.is_remote() => Ok(()),
            (Some(disk), Some(fault)) if disk.path == path => {
                disk.stop_writes(fault.clone());
                probe(&disk).await
            }
            (Some(disk), None) if disk.path == path && disk.is_writable() => probe(&disk).await,
            _ => attach(pool, cluster, id, &offer).await,
        };
        match (&outcome, reported.take()) {
            (Err(reason), None) => tracing::warn!(disk = ?path, reason, "disk is missing"),
            (Ok(()), Some(_)) => tracing::info!(disk = ?path, "disk is back"),
            _ => {}
        }
        reported = outcome.err().inspect(|reason| pool.disks.explain_absence(id, reason));
        sleep(PERIOD).await;
    }
}

async fn probe(disk: &Attached) -> Result<(), String> {
    let probed = disk.probe(&[]).await;
    probed.map_err(|error| disk.fault().map_or(error.to_string(), |fault| fault.reason.clone()))
}

async fn attach(pool: &Pool, cluster: &Cluster, id: DiskId, offer: &Offer) -> Result<(), String> {
    let remote = cluster.peer(&offer.address).disk(id).await.map_err(|error| error.to_string())?;
    let options = offer.disk.options(&offer.host);
    let disk = pool.disks.prepare(id, &options.path, remote);
    probe(&disk).await?;
    offer.disk.fault.iter().for_each(|fault| disk.stop_writes(fault.clone()));
    let _no_disk_being_added = pool.membership.read().await;
    if attached(pool, id).is_none_or(|other| other.is_remote()) {
        pool.disks.attach(disk, &options);
    }
    Ok(())
}
