//! The lines on a cluster's hosts and catalog.

use stripewise_store::ClusterStatus;

use crate::terminal::Report;
use crate::units::{count, size, time};

pub(super) fn describe(report: &mut Report, cluster: &ClusterStatus) {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let snapshot = cluster
        .last_snapshot_unix_seconds
        .map_or("none yet".into(), |at| format!("{} old", time(now.saturating_sub(at) as f64)));
    let reach = if cluster.catalog_reachable { "" } else { ", and can't be used now" };
    report.line(format!(
        "The catalog is at {}{reach}. This host's snapshot: {snapshot}.",
        cluster.catalog
    ));
    report.line(&cluster.catalog_durability);
    if let Some(hosts) = cluster.host_tolerance {
        let crossed =
            cluster.cross_host_traffic.iter().filter(|traffic| traffic.purpose == "repair");
        report.line(format!(
            "The data survives the loss of {}. Repair here has moved {} between hosts.",
            count(hosts as u64, "more host"),
            size(crossed.map(|traffic| traffic.read_bytes + traffic.written_bytes).sum())
        ));
    }
    let rows = cluster.hosts.iter().map(|host| {
        let roles = [(host.name == cluster.host, "this host"), (host.steward, "steward")];
        let roles =
            Vec::from_iter(roles.into_iter().filter_map(|(holds, role)| holds.then_some(role)));
        [host.name.clone(), host.address.clone(), host.state.as_str().into(), roles.join(", ")]
    });
    report.table(["HOST", "ADDRESS", "STATE", ""], rows);
}
