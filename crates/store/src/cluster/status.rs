//! A cluster's part of the status.

use std::sync::atomic::Ordering::Relaxed;

use super::Cluster;
use crate::api::{ClusterStatus, Health, HostState, HostStatus, Status};
use crate::catalog::HostRow;
use crate::coordination::Job;

impl Cluster {
    /// Adds what only a cluster has to the status that any pool would give.
    pub(super) fn complete_status(&self, status: &mut Status, host_tolerance: Option<usize>) {
        let (hosts, leader, is_unclassed) = {
            let state = self.catalog.state();
            let leader = state.holder(&Job::Leader.to_string()).map(|row| row.host.clone());
            (state.hosts.clone(), leader, state.classes.is_empty())
        };
        let (live, own) = (self.live_hosts(), &self.options.host);
        let host = |(name, row): (String, HostRow)| {
            let disks = live
                .0
                .get(&name)
                .and_then(|(_, report)| report.as_ref())
                .map(|report| &report.disks);
            let is_reached =
                |&id| self.disks.with(id, |member| member.readable().map(drop)).is_some();
            let state = match disks.filter(|disks| !disks.is_empty()) {
                _ if row.session.is_none() => HostState::Gone,
                Some(disks) if name != *own && !disks.keys().any(is_reached) => {
                    HostState::Unreachable
                }
                _ => HostState::Up,
            };
            HostStatus {
                steward: leader.as_ref() == Some(&name),
                name,
                address: row.address,
                state,
            }
        };
        if !self.catalog.is_proven() {
            status.health = Health::Unreadable;
        } else if is_unclassed {
            status.health = Health::Degraded;
            status.read_only.get_or_insert_with(|| self.why_unclassed());
        }
        if let crowded @ 1.. = status.extents_crowded {
            status.warnings.push(format!("{crowded} extents would not survive the loss of a host until they have been spread over all"));
        }
        if let dissenters @ [_, ..] = &live.dissenters(&self.settings)[..] {
            status.warnings.push(format!(
                "classes stay as they are until host {} is configured with the same as this one",
                dissenters.join(" and host ")
            ));
        }
        status.warnings.extend(self.class_error.lock().clone().filter(|_| !is_unclassed));
        status.warnings.extend(self.snapshots.warnings());
        let counts = &self.replica.counts;
        status.cluster = Some(ClusterStatus {
            host: own.clone(),
            hosts: hosts.into_iter().map(host).collect(),
            host_tolerance,
            catalog: self.replica.database.shown.to_string(),
            catalog_reachable: self.catalog.is_writable(),
            catalog_durability:
                "The catalog is as durable as PostgreSQL is, and the figures for data \
                                 loss leave it out."
                    .into(),
            last_snapshot_unix_seconds: self.snapshots.unix_millis().map(|millis| millis / 1000),
            commits: counts.commits.load(Relaxed),
            commit_lock_seconds: counts.lock_micros.load(Relaxed) as f64 / 1e6,
            catch_ups: counts.catch_ups.load(Relaxed),
            cross_host_traffic: self.meters.cross_host_report(),
        });
    }

    /// Why nothing can be stored while no class is recorded.
    pub(super) fn why_unclassed(&self) -> String {
        let cause = self.class_error.lock().clone();
        let cause = cause.unwrap_or_else(|| "it has too few disks for its classes so far".into());
        format!("the cluster waits for more hosts: {cause}")
    }
}
