//! Attaches the disks that other hosts report, and lets go of those that they no longer do.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::time::sleep;

use super::Cluster;
use super::report::OwnDisk;
use crate::base::{DiskId, Error, Result};
use crate::disk::{Attached, Member, PROBE_PERIOD, Peer};

/// Where a disk is to be had.
struct Offer {
    host: String,
    address: String,
    disk: OwnDisk,
}

impl Cluster {
    fn offer(&self, id: DiskId) -> Option<Offer> {
        let live = self.live_hosts();
        let mut others = live.0.iter().filter(|(name, _)| **name != self.options.host);
        others.find_map(|(host, (row, report))| {
            let disk = report.as_ref()?.disks.get(&id)?.clone();
            Some(Offer { host: host.clone(), address: row.address.clone(), disk })
        })
    }

    /// For a disk that is not online here: whether its own host has it in service, or has a session
    /// and has yet to say.
    pub(super) fn is_in_service_elsewhere(&self, disk: &Member) -> bool {
        let is_silent = |host: &String| {
            self.live_hosts().0.get(host).is_some_and(|(_, report)| report.is_none())
        };
        self.offer(disk.id).is_some_and(|offer| offer.disk.fault.is_none())
            || disk.options.domain.iter().any(is_silent)
    }

    pub(super) fn peer(&self, address: &str) -> Peer {
        Peer { address: address.into(), transport: self.transport.clone() }
    }

    /// Fails unless this host reaches more than half of those that have a session and disks. A host
    /// that is cut off would otherwise put all of an object on its own.
    pub(super) fn check_hosts_reached(&self) -> Result<()> {
        let (live, members, mut hosts) =
            (self.live_hosts(), self.disks.members(), self.catalog.state().hosts.clone());
        let has_none = |name: &String| {
            live.reports().any(|(host, report)| host == name && report.disks.is_empty())
        };
        hosts.retain(|name, row| row.session.is_some() && !has_none(name));
        let is_reached = |name: &&String| {
            let mut readable = members.values().filter(|member| member.readable().is_some());
            readable.any(|member| member.options.domain.as_ref() == Some(name))
        };
        let (hosts, reached) = (hosts.len(), hosts.keys().filter(is_reached).count());
        (2 * reached > hosts || hosts == 0).then_some(()).ok_or_else(|| {
            Error::Unavailable(format!(
                "this host reaches only {reached} of the cluster's {hosts} hosts: use another"
            ))
        })
    }
}

/// Each disk has a task, so that a host that hangs holds up no other.
pub(super) fn watch_new(cluster: &Arc<Cluster>) {
    let live = cluster.live_hosts();
    let others = live.reports().filter(|(name, _)| **name != cluster.options.host);
    let offered: BTreeSet<DiskId> =
        others.flat_map(|(_, report)| report.disks.keys().copied()).collect();
    for id in offered.into_iter().filter(|&id| cluster.watched.lock().insert(id)) {
        let cluster = cluster.clone();
        cluster.workers.clone().spawn(async move {
            let withdrawn = async {
                let mut seen = cluster.beat.count();
                while cluster.offer(id).is_some() {
                    cluster.beat.raised_since(seen).await;
                    seen += 1;
                }
            };
            tokio::select! {
                () = watch(&cluster, id) => {}
                () = withdrawn => {}
            }
            if let Some(disk) = attached(&cluster, id).filter(|disk| disk.is_remote()) {
                tracing::warn!(disk = ?disk.path, "disk is missing");
                disk.detach("its host is gone, or no longer has it".into());
            }
            cluster.watched.lock().remove(&id);
        });
    }
}

fn attached(cluster: &Cluster, id: DiskId) -> Option<Arc<Attached>> {
    cluster.disks.with(id, |member| member.readable().cloned())
}

async fn watch(cluster: &Cluster, id: DiskId) {
    let (mut reported, worker) = (None, cluster.workers.worker("peer-watch", PROBE_PERIOD, &[]));
    while let Some(offer) = cluster.offer(id) {
        let path = offer.disk.options(&offer.host).path;
        let outcome = match (attached(cluster, id), &offer.disk.fault) {
            // It has been carried over to this host.
            (Some(disk), _) if !disk.is_remote() => Ok(()),
            (Some(disk), Some(fault)) if disk.path == path => {
                disk.stop_writes(fault.clone());
                probe(&disk).await
            }
            (Some(disk), None) if disk.path == path && disk.is_writable() => probe(&disk).await,
            _ => attach(cluster, id, &offer).await,
        };
        match (&outcome, reported.take()) {
            (Err(reason), None) => tracing::warn!(disk = ?path, reason, "disk is missing"),
            (Ok(()), Some(_)) => tracing::info!(disk = ?path, "disk is back"),
            _ => {}
        }
        reported = outcome.err().inspect(|reason| cluster.disks.explain_absence(id, reason));
        worker.idle(sleep(PROBE_PERIOD)).await;
    }
}

async fn probe(disk: &Attached) -> Result<(), String> {
    let probed = disk.probe(&[]).await;
    probed.map_err(|error| disk.fault().map_or(error.to_string(), |fault| fault.reason.clone()))
}

async fn attach(cluster: &Cluster, id: DiskId, offer: &Offer) -> Result<(), String> {
    let remote = cluster.peer(&offer.address).disk(id).await.map_err(|error| error.to_string())?;
    let options = offer.disk.options(&offer.host);
    let disk = cluster.disks.prepare(id, &options.path, remote);
    probe(&disk).await?;
    offer.disk.fault.iter().for_each(|fault| disk.stop_writes(fault.clone()));
    let _no_disk_being_added = cluster.disks.membership_lock.read().await;
    if attached(cluster, id).is_none_or(|other| other.is_remote()) {
        cluster.disks.attach(disk, &options);
    }
    Ok(())
}
