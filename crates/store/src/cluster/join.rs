//! Takes a host into its cluster: its name, its tenure and, the first time, its disks.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{join_all, try_join_all};
use tokio::time::{Instant, sleep};

use super::report::Report;
use super::tenure::{self, Standing};
use super::{Cluster, beat, snapshot};
use crate::catalog::postgres::Trouble;
use crate::catalog::rows;
use crate::disk::format::Format;
use crate::disk::label::Found;
use crate::disk::table::Member;
use crate::disk::watch;
use crate::ids::DiskId;
use crate::journal::manifest::{Enrolment, Role};
use crate::open::{self, Sighting};
use crate::pool::Pool;
use crate::{Error, OpenError};

/// Does no harm if it is cut short and done again.
pub(super) async fn join(
    pool: &Arc<Pool>,
    cluster: &Cluster,
    blanks: Vec<Sighting>,
) -> Result<(), Trouble> {
    let away = |error: Error| Trouble::Away(error.to_string());
    cluster.replica.database.migrate(Format::FIRST).await?;
    cluster.replica.catch_up().await?;
    if !Format::NEWEST.covers(pool.format()) {
        return Err(Trouble::Refused(format!("the cluster {}", pool.format().complaint())));
    }
    attach_added(pool, cluster).await.map_err(|error| Trouble::Refused(error.0))?;
    // Before any other host is offered the disks.
    crate::upkeep::membership::recall_settings(pool);
    pool.relabel().await;
    check_secret(pool, cluster).await?;
    claim_name(pool, cluster).await?;
    pool.catalog.barrier().await.map_err(away)?;
    if !pool.catalog.state().roster.has_host(&cluster.options.host) {
        enrol(pool, blanks).await?;
    }
    pool.catalog.remember_pool();
    beat::exchange(pool, cluster, Duration::ZERO).await.map_err(away)?;
    beat::settle(pool, cluster).await.map_err(away)
}

/// Those of this host's disks that were added online, and that no configuration has listed since.
async fn attach_added(pool: &Arc<Pool>, cluster: &Cluster) -> Result<(), OpenError> {
    let mut disks = pool.roster().disks;
    disks.retain(|disk| disk.is_on(&cluster.options.host));
    let added = open::attach_added(pool, disks).await?;
    added.into_iter().for_each(|disk| watch::start(pool, disk));
    Ok(())
}

/// A host that the others turn away must not put its disks into their pool.
async fn check_secret(pool: &Pool, cluster: &Cluster) -> Result<(), Trouble> {
    let mut hosts = pool.catalog.state().hosts.clone();
    hosts.retain(|name, row| row.tenure.is_some() && *name != cluster.options.host);
    let greet = async |(name, row): (&String, &rows::HostRow)| match cluster
        .peer(&row.address)
        .greet()
        .await
    {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Err(Trouble::Refused(format!(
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
async fn claim_name(pool: &Pool, cluster: &Cluster) -> Result<(), Trouble> {
    let (name, database) = (&cluster.options.host, &cluster.replica.database);
    let row = pool.catalog.state().hosts.get(name).cloned();
    if let Some(row) = row.as_ref().filter(|row| row.tenure.is_some() && row.run != cluster.run) {
        let (first, started) = (database.report_of(name).await?, Instant::now());
        // It would still have its disks locked.
        let is_here = |id: &DiskId| pool.disks.with(*id, |member| member.own().map(drop)).is_some();
        let report = first.as_ref().and_then(|report| Report::decode(report));
        let is_gone = report.is_some_and(|report| report.disks.keys().any(is_here));
        while !is_gone && started.elapsed() < Duration::from_millis(row.lease_millis) {
            sleep(cluster.beat()).await;
            if database.report_of(name).await? != first {
                return Err(Trouble::Refused(tenure::name_taken(name)));
            }
        }
    }
    *cluster.standing.lock() = Standing::Succeeding(row.and_then(|row| row.tenure));
    Ok(())
}

/// Takes a new host's disks into the pool: `blanks`, and any that a join cut short had labelled.
async fn enrol(pool: &Pool, blanks: Vec<Sighting>) -> Result<(), Trouble> {
    let away = |error: Error| Trouble::Away(error.to_string());
    let count = blanks.len() as u32;
    let first = pool.reserve_disk_ids(count).await.map_err(away)?;
    let label = async |(number, (listed, look)): (u32, Sighting)| {
        let Ok((directory, Found::Blank)) = look else { return Ok(()) };
        let disk = pool.disks.prepare(DiskId(number), &listed.path, directory);
        let write = async {
            disk.probe(&[]).await?;
            pool.label(disk.id).write(&disk, &pool.meters.probe).await?;
            snapshot::mark(&disk, &pool.meters.probe).await
        };
        write.await.map_err(|error| {
            Trouble::Refused(format!("disk {} can't be written to: {error}", listed.path.display()))
        })?;
        pool.disks.attach(disk, &listed);
        Ok(())
    };
    try_join_all((first.0..).zip(blanks).map(label)).await?;

    let roster = pool.roster();
    let own = pool.disks.readable().into_iter().filter(|disk| !disk.is_remote());
    let new = own.filter(|disk| roster.disks.iter().all(|known| known.id != disk.id));
    let enrolment =
        |member: &Member| Some(Enrolment::new(member.id, &member.options, Role::Active, true));
    let new: Vec<_> = new.filter_map(|disk| pool.disks.with(disk.id, enrolment)).collect();
    if pool.options.rebalance && !pool.extents_with_data().is_empty() {
        let ids = new.iter().map(|disk| disk.id).collect();
        crate::repair::balance::set_filling(pool, ids, true).await.map_err(away)?;
    }
    pool.amend_roster(move |roster| {
        roster.next_disk = new.iter().map(|disk| disk.id.0 + 1).fold(roster.next_disk, u32::max);
        roster.disks.extend(new)
    })
    .await
    .map_err(away)
}
