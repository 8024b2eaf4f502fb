//! Takes a host into its cluster: its name, its session and, the first time, its disks.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{join_all, try_join_all};
use tokio::time::{Instant, sleep};

use super::report::Report;
use super::session::{self, JoinState};
use super::{Cluster, heartbeat};
use crate::api::OpenError;
use crate::base::{DiskId, Format, Result};
use crate::catalog::{CatalogBackend, DatabaseError, rows};
use crate::disk::{Found, Member, MemberList, MemberRow, ProbeResult, Role, attach_added};
use crate::extent::Extents;
use crate::membership::Membership;

/// Does no harm if it is cut short and done again.
pub(super) async fn join(
    cluster: &Arc<Cluster>,
    extents: &Extents,
    membership: &Arc<Membership>,
    blanks: Vec<ProbeResult>,
) -> Result<(), DatabaseError> {
    cluster.replica.database.migrate(Format::FIRST).await?;
    cluster.replica.catch_up().await?;
    if !Format::NEWEST.covers(cluster.format()) {
        return Err(DatabaseError::Refused(format!(
            "the cluster {}",
            cluster.format().complaint()
        )));
    }
    attach_unlisted(cluster, membership).await.map_err(|error| DatabaseError::Refused(error.0))?;
    // Before any other host is offered the disks.
    cluster.settings.recall(&cluster.catalog, &cluster.disks);
    cluster.relabel().await;
    check_secret(cluster).await?;
    claim_name(cluster).await?;
    cluster.catalog.barrier().await?;
    if !cluster.catalog.state().member_list.has_host(&cluster.options.host) {
        enrol(cluster, extents, blanks).await?;
    }
    cluster.catalog.remember_pool();
    heartbeat::exchange(cluster, extents, Duration::ZERO).await?;
    Ok(heartbeat::settle(cluster, extents).await?)
}

/// Those of this host's disks that were added online, and that no configuration has listed since.
async fn attach_unlisted(cluster: &Cluster, membership: &Arc<Membership>) -> Result<(), OpenError> {
    let mut disks = cluster.member_list().disks;
    disks.retain(|disk| disk.is_on(&cluster.options.host));
    let added = attach_added(
        &cluster.disks,
        cluster.catalog.pool,
        &cluster.environment,
        &cluster.settings,
        disks,
    )
    .await?;
    added.into_iter().for_each(|disk| membership.watch(disk));
    Ok(())
}

/// A host that the others turn away must not put its disks into their pool.
async fn check_secret(cluster: &Cluster) -> Result<(), DatabaseError> {
    let mut hosts = cluster.catalog.state().hosts.clone();
    hosts.retain(|name, row| row.session.is_some() && *name != cluster.options.host);
    let greet = async |(name, row): (&String, &rows::HostRow)| match cluster
        .peer(&row.address)
        .greet()
        .await
    {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Err(DatabaseError::Refused(format!(
                "host {name} at {} turns this one away, because {error}: set the cluster's secret and \
             `tls` alike on every host, and to change them stop all hosts first",
                row.address
            )))
        }
        _ => Ok(()),
    };
    join_all(hosts.iter().map(greet)).await.into_iter().collect()
}

/// Makes sure that the daemon that last had this host's name is gone.
async fn claim_name(cluster: &Cluster) -> Result<(), DatabaseError> {
    let (name, database) = (&cluster.options.host, &cluster.replica.database);
    let row = cluster.catalog.state().hosts.get(name).cloned();
    if let Some(row) = row.as_ref().filter(|row| row.session.is_some() && row.run != cluster.run) {
        let (first, started) = (database.report_of(name).await?, Instant::now());
        // It would still have its disks locked.
        let is_here =
            |id: &DiskId| cluster.disks.with(*id, |member| member.own().map(drop)).is_some();
        let report = first.as_ref().and_then(|report| Report::decode(report));
        let is_gone = report.is_some_and(|report| report.disks.keys().any(is_here));
        while !is_gone && started.elapsed() < Duration::from_millis(row.lease_millis) {
            sleep(cluster.beat_period()).await;
            if database.report_of(name).await? != first {
                return Err(DatabaseError::Refused(session::name_taken(name)));
            }
        }
    }
    *cluster.join_state.lock() = JoinState::Succeeding(row.and_then(|row| row.session));
    Ok(())
}

/// Takes a new host's disks into the pool: `blanks`, and any that a join cut short had labelled.
async fn enrol(
    cluster: &Cluster,
    extents: &Extents,
    blanks: Vec<ProbeResult>,
) -> Result<(), DatabaseError> {
    let count = blanks.len() as u32;
    let first = <dyn CatalogBackend>::reserve_disk_ids(cluster, count).await?;
    let label = async |(number, (listed, look)): (u32, ProbeResult)| {
        let Ok((directory, Found::Blank)) = look else { return Ok(()) };
        let disk = cluster.disks.prepare(DiskId(number), &listed.path, directory);
        let write = async {
            disk.probe(&[]).await?;
            cluster.enlist(&disk).await
        };
        write.await.map_err(|error| {
            DatabaseError::Refused(format!(
                "disk {} can't be written to: {error}",
                listed.path.display()
            ))
        })?;
        cluster.disks.attach(disk, &listed);
        Ok::<_, DatabaseError>(())
    };
    try_join_all((first.0..).zip(blanks).map(label)).await?;

    let member_list = cluster.member_list();
    let own = cluster.disks.readable().into_iter().filter(|disk| !disk.is_remote());
    let new = own.filter(|disk| member_list.disks.iter().all(|known| known.id != disk.id));
    let row =
        |member: &Member| Some(MemberRow::new(member.id, &member.options, Role::Active, true));
    let new: Vec<_> = new.filter_map(|disk| cluster.disks.with(disk.id, row)).collect();
    if cluster.settings.rebalance && !extents.with_data().is_empty() {
        let ids = new.iter().map(|disk| disk.id).collect();
        cluster.catalog.set_filling(ids, true).await?;
    }
    let add = move |list: &mut MemberList| {
        list.next_disk = new.iter().map(|disk| disk.id.0 + 1).fold(list.next_disk, u32::max);
        list.disks.extend(new)
    };
    Ok(cluster.amend_member_list(Box::new(add)).await.map(drop)?)
}
