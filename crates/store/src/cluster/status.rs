//! A cluster's part of the status.

use std::sync::atomic::Ordering::Relaxed;

use super::Cluster;
use super::lease::Job;
use crate::accounting::HostRisk;
use crate::catalog::rows::HostRow;
use crate::pool::Pool;
use crate::{ClusterStatus, Health, HostState, HostStatus, Status};

impl Cluster {
    /// Adds what only a cluster has to the status that any pool would give.
    pub(crate) fn complete(&self, pool: &Pool, hosts_risk: HostRisk, status: &mut Status) {
        let (hosts, steward, is_unclassed) = {
            let state = pool.catalog.state();
            let steward = state.holder(&Job::Steward.to_string()).map(|row| row.host.clone());
            (state.hosts.clone(), steward, state.classes.is_empty())
        };
        let (roll, own) = (self.roll(), &self.options.host);
        let host = |(name, row): (String, HostRow)| {
            let disks = roll
                .0
                .get(&name)
                .and_then(|(_, report)| report.as_ref())
                .map(|report| &report.disks);
            let is_reached =
                |&id| pool.disks.with(id, |member| member.readable().map(drop)).is_some();
            let state = match disks.filter(|disks| !disks.is_empty()) {
                _ if row.tenure.is_none() => HostState::Gone,
                Some(disks) if name != *own && !disks.keys().any(is_reached) => {
                    HostState::Unreachable
                }
                _ => HostState::Up,
            };
            HostStatus {
                steward: steward.as_ref() == Some(&name),
                name,
                address: row.address,
                state,
            }
        };
        if !pool.catalog.is_proven() {
            status.health = Health::Unreadable;
        } else if is_unclassed {
            status.health = Health::Degraded;
            status.read_only.get_or_insert_with(|| self.unclassed());
        }
        if let crowded @ 1.. = hosts_risk.crowded_extents {
            if status.health == Health::Healthy {
                status.health = Health::Degraded;
            }
            status.warnings.push(format!("{crowded} extents would not survive the loss of a host until they have been spread over all"));
        }
        if let dissenters @ [_, ..] = &roll.dissenters(&pool.options)[..] {
            status.warnings.push(format!(
                "classes stay as they are until host {} is configured with the same as this one",
                dissenters.join(" and host ")
            ));
        }
        status.warnings.extend(self.class_trouble.lock().clone().filter(|_| !is_unclassed));
        status.warnings.extend(self.shelf.warnings());
        let counts = &self.replica.counts;
        status.cluster = Some(ClusterStatus {
            host: own.clone(),
            hosts: hosts.into_iter().map(host).collect(),
            host_tolerance: hosts_risk.tolerance,
            catalog: self.replica.database.shown.to_string(),
            catalog_reachable: pool.catalog.refusal().is_none(),
            catalog_durability:
                "The catalog is as durable as PostgreSQL is, and the figures for data \
                                 loss leave it out."
                    .into(),
            last_snapshot_unix_seconds: self.shelf.unix_millis().map(|millis| millis / 1000),
            commits: counts.commits.load(Relaxed),
            commit_lock_seconds: counts.lock_micros.load(Relaxed) as f64 / 1e6,
            catch_ups: counts.catch_ups.load(Relaxed),
            cross_host_traffic: pool.meters.cross_host_report(),
        });
    }

    /// Why nothing can be stored while no class is recorded.
    pub(crate) fn unclassed(&self) -> String {
        let cause = self.class_trouble.lock().clone();
        let cause = cause.unwrap_or_else(|| "it has too few disks for its classes so far".into());
        format!("the cluster waits for more hosts: {cause}")
    }
}
