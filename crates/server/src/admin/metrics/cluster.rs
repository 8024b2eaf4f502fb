//! The series that only a host of a cluster has.

use stripewise_store::{ClusterStatus, HostState};

use super::Page;

pub(super) fn export(page: &Page, cluster: &ClusterStatus) {
    let hosts = page.gauge("hosts", ["state"], "Hosts in each state, as this one sees them.");
    for &state in HostState::ALL {
        hosts(
            [state.as_str()],
            cluster.hosts.iter().filter(|host| host.state == state).count() as f64,
        );
    }
    page.single(
        "host_tolerance",
        "More hosts that can be lost, or -1 if data is undecodable now.",
        cluster.host_tolerance.map_or(-1.0, |hosts| hosts as f64),
    );
    let crossed = page.counter(
        "cross_host_bytes_total",
        ["purpose", "direction"],
        "Bytes that this host has read from or written to other hosts' disks.",
    );
    for traffic in &cluster.cross_host_traffic {
        crossed([&traffic.purpose, "read"], traffic.read_bytes as f64);
        crossed([&traffic.purpose, "written"], traffic.written_bytes as f64);
    }
    page.single("catalog_up", "1 if PostgreSQL takes commits.", cluster.catalog_reachable.into());
    for (name, help, value) in [
        ("catalog_commits_total", "Commits made in PostgreSQL.", cluster.commits as f64),
        (
            "catalog_lock_seconds_total",
            "Time in which they kept other hosts from committing.",
            cluster.commit_lock_seconds,
        ),
        ("catalog_catch_ups_total", "Queries for other hosts' commits.", cluster.catch_ups as f64),
    ] {
        page.counter(name, [], help)([], value);
    }
    if let Some(seconds) = cluster.last_snapshot_unix_seconds {
        let help = "When this host last wrote the catalog to its disks.";
        page.single("catalog_snapshot_timestamp_seconds", help, seconds as f64);
    }
}
