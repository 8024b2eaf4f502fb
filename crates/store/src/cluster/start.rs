//! Opens a pool as one host of a cluster, and founds the cluster if its catalog is empty.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use tokio::net::TcpListener;
use tokio::time::{Instant, sleep};

use super::join::join;
use super::report::Report;
use super::{Cluster, beat, snapshot, tenure};
use crate::catalog::home::Home;
use crate::catalog::postgres::{Database, Replica, Trouble};
use crate::catalog::{keys, rows};
use crate::disk::format::Format;
use crate::disk::remote::{self, Transport};
use crate::environment::Environment;
use crate::ids::{HistoryId, PoolId};
use crate::journal::manifest::Role;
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
    let last_pool = Home::last_pool(&options, &environment);
    let labelled = open::labelled_pool(&sightings, last_pool.as_deref())?;
    let listening = async {
        let listener = TcpListener::bind(own.listen).await?;
        io::Result::Ok((listener.local_addr()?, listener))
    };
    let (bound, listener) = listening.await.map_err(|error| {
        OpenError(format!("other hosts can't be served on {}: {error}", own.listen))
    })?;
    // Disks that are all unmounted look just like new ones.
    let is_new = labelled.is_none() && last_pool.is_none();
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
        let transport =
            Transport::new(id, own.secret.as_bytes(), own.tls, pool.options.disk_timeout);
        Ledger::Cluster(Arc::new(Cluster::new(
            own,
            replica,
            transport,
            bound,
            pool.environment.random(),
        )))
    })?;
    let stop_on_failure = pool.stop.clone().drop_guard();
    let cluster = pool.cluster().expect("it was just made one");
    let blanks = Vec::from_iter(sightings.iter().filter(|_| is_new).cloned());
    open::attach(&pool, sightings).await?;
    let snapshots = snapshot::find(&pool.disks.readable()).await;
    cluster.replica.resume(snapshots.first().map(|(name, _)| name.edition));
    let (disks, transport) = (pool.disks.clone(), cluster.transport.clone());
    let find = move |id| disks.with(id, |member| member.own().cloned());
    pool.spawn(|_| remote::serve(listener, transport, find));
    cluster.spawn(&pool, |pool, cluster| async move {
        tenure::commit_all(&pool, &cluster, queues.commits).await
    });

    match join(&pool, cluster, blanks).await {
        Ok(()) => keep_up(&pool, cluster),
        // After a power cut, the database may be the last to come back.
        Err(Trouble::Away(why)) if labelled.is_some() => {
            cluster.replica.refuse(Error::Unavailable(why));
            cluster.spawn(&pool, join_later);
        }
        Err(trouble) => return Err(trouble.into()),
    }
    open::start(&pool, pool.options.disks.clone(), queues.small_writes).await;
    cluster.spawn(&pool, |pool, cluster| async move { snapshot::run(&pool, &cluster).await });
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
    database.migrate(Format::FIRST).await?;
    let mut import = database.begin_import().await?;
    match &import.found {
        Some(head) => Ok(head.pool),
        None if !is_new => Err(database.empty().into()),
        None => {
            let id = PoolId::random(environment);
            let format = environment.format_of_new_pool();
            let row = Ok((keys::format().bytes, rows::encode(&format)));
            import.migrate(format).await?;
            import.fill(futures::stream::iter([row]).boxed()).await.map_err(OpenError::of)?;
            import.begin_history(id, HistoryId::after(None, environment), None).await?;
            import.commit().await?;
            tracing::info!(pool = %id, "created a new cluster");
            Ok(id)
        }
    }
}

fn keep_up(pool: &Arc<Pool>, cluster: &Arc<Cluster>) {
    cluster.spawn(pool, |_, cluster| async move { cluster.replica.follow().await });
    cluster.spawn(pool, |pool, cluster| async move { beat::listen(&pool, &cluster).await });
    cluster.spawn(pool, |pool, cluster| async move { beat::act(&pool, &cluster).await });
}

async fn join_later(pool: Arc<Pool>, cluster: Arc<Cluster>) {
    loop {
        sleep(RETRY).await;
        match join(&pool, &cluster, Vec::new()).await {
            Ok(()) => return keep_up(&pool, &cluster),
            Err(trouble) => cluster.replica.refuse(trouble.into()),
        }
    }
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
