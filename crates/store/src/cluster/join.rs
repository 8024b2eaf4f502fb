//! Opens a pool as one host of a cluster, and founds the cluster if its catalog is empty.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::future::{join_all, try_join_all};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::time::{Instant, sleep};

use super::report::Report;
use super::tenure::{self, Standing};
use super::{Cluster, beat, snapshot};
use crate::catalog::home::Home;
use crate::catalog::postgres::{Database, Replica, Trouble};
use crate::catalog::{Queue, rows};
use crate::disk::label::{Found, Label};
use crate::disk::remote::{self, Transport};
use crate::disk::table::Member;
use crate::disk::watch;
use crate::environment::Environment;
use crate::ids::{DiskId, HistoryId, PoolId};
use crate::journal::manifest::{Enrolment, Role};
use crate::open::{self, Sighting};
use crate::pool::{Ledger, Pool, TICK};
use crate::upkeep::classes::{self, Situation};
use crate::upkeep::{sweep, targets};
use crate::{ClusterOptions, Error, OpenError, Options};

/// How long a start waits for the other hosts to take this one in. It serves after that regardless.
const LONGEST_WELCOME: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(1);

pub(crate) async fn open(
    options: Options,
    own: ClusterOptions,
    environment: Arc<Environment>,
) -> Result<Arc<Pool>, OpenError> {
    // Too few disks are no fault while hosts are still to come, but anything else is.
    classes::resolve(&options, Situation::unbounded()).map_err(OpenError)?;
    let database = Database::new(&own)?;
    let sightings = open::survey(&environment, &options, &options.disks).await?;
    let labelled = open::labelled_pool(&sightings)?;
    let listening = async {
        let listener = TcpListener::bind(own.listen).await?;
        io::Result::Ok((listener.local_addr()?, listener))
    };
    let (bound, listener) = listening.await.map_err(|error| {
        OpenError(format!("other hosts can't be served on {}: {error}", own.listen))
    })?;
    // Disks that are all unmounted look just like new ones.
    let is_new =
        labelled.is_none() && options.index_dir.as_deref().and_then(Home::last_pool).is_none();
    let id = match labelled {
        Some(id) => id,
        None => find_or_found(&database, &environment, &sightings, is_new).await?,
    };
    let (pool, queues) = open::assemble(id, options, environment, |pool| {
        let replica = Replica::new(
            pool.catalog,
            database,
            pool.disks,
            pool.environment.clone(),
            own.host.clone(),
        );
        Ledger::Cluster(Arc::new(Cluster {
            transport: Transport::new(
                id,
                own.secret.as_bytes(),
                own.tls,
                pool.options.disk_timeout,
            ),
            address: own.advertise.clone().unwrap_or_else(|| bound.to_string()),
            run: pool.environment.random(),
            options: own,
            replica,
            standing: Mutex::new(Standing::Outside),
            roll: Default::default(),
            hearing: Default::default(),
            beats: Default::default(),
            watched: Default::default(),
            held: Default::default(),
            stewardship: Default::default(),
            emptied: Default::default(),
            shelf: Default::default(),
            class_trouble: Default::default(),
        }))
    })?;
    let stop_on_failure = pool.stop.clone().drop_guard();
    let cluster = pool.cluster().expect("it was just made one");
    let blanks = Vec::from_iter(sightings.iter().filter(|_| is_new).cloned());
    open::attach(&pool, sightings).await?;
    let snapshots = snapshot::find(&pool.disks.readable()).await;
    cluster.replica.resume(snapshots.first().map(|(name, _)| name.edition));
    spawn_first(&pool, listener, queues.commits);

    match join(&pool, cluster, blanks).await {
        Ok(()) => pool.spawn(|pool| async move { run(&pool).await }),
        // After a power cut, the database may be the last to come back.
        Err(Trouble::Away(why)) if labelled.is_some() => {
            cluster.replica.refuse(Error::Unavailable(why));
            pool.spawn(join_later);
        }
        Err(trouble) => return Err(trouble.into()),
    }
    open::start(&pool, pool.options.disks.clone(), queues.small_writes).await;
    pool.spawn(
        |pool| async move { snapshot::run(&pool, pool.cluster().expect("it is one")).await },
    );
    welcome(&pool, cluster).await;
    stop_on_failure.disarm();
    Ok(pool)
}

async fn find_or_found(
    database: &Database,
    environment: &Environment,
    sightings: &[Sighting],
    is_new: bool,
) -> Result<PoolId, OpenError> {
    if is_new {
        open::check_blank(sightings)?;
    }
    database.migrate().await?;
    let mut import = database.begin_import().await?;
    match &import.found {
        Some(head) => Ok(head.pool),
        None if !is_new => Err(database.empty().into()),
        None => {
            let id = PoolId::random(environment);
            import.fill(futures::stream::empty().boxed()).await.map_err(OpenError::of)?;
            import.begin_history(id, HistoryId::after(None, environment), None).await?;
            import.commit().await?;
            tracing::info!(pool = %id, "created a new cluster");
            Ok(id)
        }
    }
}

fn spawn_first(pool: &Arc<Pool>, listener: TcpListener, commits: Queue) {
    pool.spawn(|pool| async move {
        let (cluster, disks) = (pool.cluster().expect("it is a cluster's"), pool.disks.clone());
        let find = move |id| disks.with(id, |member| member.own().cloned());
        let serving = remote::serve(listener, cluster.transport.clone(), find);
        tokio::join!(serving, tenure::commit_all(&pool, cluster, commits));
    });
}

async fn run(pool: &Arc<Pool>) {
    let cluster = pool.cluster().expect("it is a cluster's");
    // On a task of its own, so that heartbeats never wait for the index to be built.
    pool.spawn(|pool| async move { pool.cluster().expect("it is one").replica.follow().await });

    tokio::join!(beat::listen(pool, cluster), beat::act(pool, cluster));
}

async fn join_later(pool: Arc<Pool>) {
    let cluster = pool.cluster().expect("it is a cluster's");
    loop {
        sleep(RETRY).await;
        match join(&pool, cluster, Vec::new()).await {
            Ok(()) => return run(&pool).await,
            Err(trouble) => cluster.replica.refuse(trouble.into()),
        }
    }
}

/// Does no harm if it is cut short and done again.
async fn join(pool: &Arc<Pool>, cluster: &Cluster, blanks: Vec<Sighting>) -> Result<(), Trouble> {
    let away = |error: Error| Trouble::Away(error.to_string());
    cluster.replica.database.migrate().await?;
    cluster.replica.catch_up().await?;
    attach_added(pool, cluster).await.map_err(|error| Trouble::Refused(error.0))?;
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
        let report = first.as_ref().and_then(|report| rows::decode::<Report>(report).ok());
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
            Label { pool: pool.id, disk: disk.id }.write(&disk, &pool.meters.probe).await?;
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

/// Waits until this host and the others use each other's disks, so that the first write after a
/// start is spread over all of them.
async fn welcome(pool: &Arc<Pool>, cluster: &Cluster) {
    let started = Instant::now();
    while pool.catalog.is_proven() && started.elapsed() < LONGEST_WELCOME {
        let roll = cluster.roll();
        let offered = Vec::from_iter(
            pool.disks
                .members()
                .into_values()
                .filter(|member| member.role() != Role::Retired && roll.vouches_for(member.id)),
        );
        let reaches =
            |report: &Report| offered.iter().all(|member| report.reach.contains(&member.id));
        let could_have_classes = || classes::resolve(&pool.options, Situation::of(pool)).is_ok();
        let is_unclassed = pool.catalog.state().classes.is_empty();
        if roll.reports().all(|(_, report)| reaches(report))
            && !(is_unclassed && could_have_classes())
        {
            break;
        }
        sleep(TICK / 2).await;
    }
    // Unless this is the steward, or if it fails, it is done in the background.
    if pool.classifier().is_some() && classes::settle(pool, Default::default()).await.is_ok() {
        let _ = targets::plan_changed(pool).await;
    }
    sweep::list_new_disks(pool).await;
    pool.reports.refreshed().await;
}
