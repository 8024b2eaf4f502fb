//! Opens a pool on one machine, whose catalog is in its journal.

use std::sync::Arc;

use futures::future::try_join_all;

use super::{
    Queues, Sighting, assemble, attach, attach_added, check_blank, labelled_pool, start, survey,
};
use crate::catalog::home::Home;
use crate::catalog::journalled::Journalled;
use crate::cluster::lease::Lease;
use crate::cluster::snapshot;
use crate::disk::label::{self, Found, Label};
use crate::disk::{EXTENTS_DIR, JOURNAL_DIR};
use crate::environment::Environment;
use crate::ids::{DiskId, PoolId};
use crate::journal::Journal;
use crate::journal::manifest::{Enrolment, Manifest, Role, Stamp};
use crate::pool::{Ledger, Pool};
use crate::upkeep::classes::{self, Situation};
use crate::{DiskOptions, OpenError, Options, accounting, upkeep};

pub(super) async fn open(
    options: Options,
    environment: Arc<Environment>,
) -> Result<Arc<Pool>, OpenError> {
    let sightings = survey(&environment, &options, &options.disks).await?;
    let last_pool = Home::last_pool(&options, &environment);
    let (id, founding) = match existing_pool(&sightings, &options, last_pool.as_deref()).await? {
        Some(id) => (id, None),
        None => {
            let copies = plan_pool(&options, &sightings, last_pool)?;
            (PoolId::random(&environment), Some(copies))
        }
    };
    let (pool, own, Queues { commits, small_writes }) = with_journal(id, options, environment)?;
    let stop_on_failure = pool.stop.clone().drop_guard();

    let mut paths = pool.options.disks.clone();
    match founding {
        Some(copies) => found(&pool, &own.journal, sightings, copies).await?,
        None => paths.extend(attach_all(&pool, &own.journal, sightings).await?),
    }
    if let Some(ceded) = own.journal.ceded() {
        return Err(OpenError::of(ceded));
    }
    let mut changed_classes = None;
    if own.load().await {
        changed_classes =
            Some(classes::resolve(&pool.options, Situation::of(&pool)).map_err(OpenError)?);
        own.resume().await;
    }
    pool.spawn(|_| async move { own.run(commits).await });
    if let Some(changed) = changed_classes {
        // If the pool can't be written to now, this is done when it can.
        let recorded = classes::record(&pool, changed, Lease::default()).await;
        let _ = recorded.and(accounting::probe_speed(&pool).await);
        let _ = upkeep::targets::plan_changed(&pool).await;
    }
    start(&pool, paths, small_writes).await;
    stop_on_failure.disarm();
    Ok(pool)
}

/// A pool with its whole catalog loaded and its disks locked, to which nothing has been written.
pub(crate) async fn load_alone(
    options: Options,
    environment: Arc<Environment>,
) -> Result<Arc<Pool>, OpenError> {
    let sightings = survey(&environment, &options, &options.disks).await?;
    let none = || OpenError("no disk that is listed belongs to a pool: mount them".into());
    let id = labelled_pool(&sightings, Home::last_pool(&options, &environment).as_deref())?;
    let (pool, own, _) = with_journal(id.ok_or_else(none)?, options, environment)?;
    attach_all(&pool, &own.journal, sightings).await?;
    if !snapshot::find(&pool.disks.readable()).await.is_empty() {
        return Err(OpenError("these disks are a cluster's already: if its catalog is lost, run `stripewise cluster restore`".into()));
    }
    own.journal.ignore_marks();
    match own.load().await {
        true => Ok(pool),
        false => Err(OpenError::of(pool.catalog.refusal().expect("loading says why it failed"))),
    }
}

fn with_journal(
    id: PoolId,
    options: Options,
    environment: Arc<Environment>,
) -> Result<(Arc<Pool>, Arc<Journalled>, Queues), OpenError> {
    let (pool, queues) = assemble(id, options, environment, |parts| {
        let journal =
            Journal::new(id, parts.environment.clone(), parts.disks.clone(), parts.meters);
        let (environment, salvage) = (parts.environment.clone(), parts.options.salvage);
        let own = Journalled::new(parts.catalog, journal, parts.disks, environment, salvage);
        Ledger::Journal(Arc::new(own))
    })?;
    let Ledger::Journal(own) = &pool.ledger else { unreachable!("it was just made so") };
    Ok((pool.clone(), own.clone(), queues))
}

/// Returns the disks that are not listed, and were looked for where the manifest has them.
async fn attach_all(
    pool: &Pool,
    journal: &Journal,
    sightings: Vec<Sighting>,
) -> Result<Vec<DiskOptions>, OpenError> {
    attach(pool, sightings).await?;
    journal.find_roster().await;
    attach_added(pool, journal.manifest().disks).await
}

/// The pool that the disks belong to, unless there is none or its creation was cut short.
async fn existing_pool(
    sightings: &[Sighting],
    options: &Options,
    last_pool: Option<&str>,
) -> Result<Option<PoolId>, OpenError> {
    let mut born = check_blank(sightings).is_err();
    for (_, look) in sightings {
        let Ok((disk, Found::Labelled(_))) = look else { continue };
        let unused = async {
            let is_first_manifest = |name: &str| Stamp::of_name(name) == Some(Stamp::default());
            let journal = disk.list(JOURNAL_DIR).await.ok()?;
            Some(
                journal.iter().all(|entry| is_first_manifest(&entry.name))
                    && disk.list(EXTENTS_DIR).await.ok()?.is_empty()
                    && disk.list(".").await.ok()?.len() <= 3 + label::FILES.len(),
            )
        };
        born |= tokio::time::timeout(options.disk_timeout, unused).await != Ok(Some(true));
    }
    if born { labelled_pool(sightings, last_pool) } else { Ok(None) }
}

/// Checks that a pool can be made, and returns how many copies its journal needs.
fn plan_pool(
    options: &Options,
    sightings: &[Sighting],
    last_pool: Option<String>,
) -> Result<usize, OpenError> {
    check_blank(sightings)?;
    if options.salvage {
        return Err(OpenError("no disk holds a pool, so there is nothing to salvage".into()));
    }
    // Disks that are all unmounted look just like new ones.
    if let Some((path, pool)) = options.index_dir.as_ref().zip(last_pool) {
        return Err(OpenError(format!(
            "every disk is empty, yet pool {pool} was here before: mount its disks, or delete {} to start a new pool",
            path.display()
        )));
    }
    let situation =
        Situation { enrolled: sightings.len(), online: sightings.len(), ..Situation::default() };
    Ok(classes::journal_copies(&classes::resolve(options, situation).map_err(OpenError)?))
}

async fn found(
    pool: &Pool,
    journal: &Journal,
    sightings: Vec<Sighting>,
    copies: usize,
) -> Result<(), OpenError> {
    let format = pool.environment.format_of_new_pool();
    let label = async |(number, (listed, look)): (u32, Sighting)| {
        let disk = pool.disks.prepare(DiskId(number), &listed.path, look.map_err(OpenError)?.0);
        let write = async {
            disk.probe(&[]).await?;
            Label { pool: pool.id, disk: disk.id, format }.write(&disk, &pool.meters.probe).await
        };
        write.await.map_err(|error| {
            OpenError(format!("disk {} can't be written to: {error}", listed.path.display()))
        })?;
        pool.disks.attach(disk, &listed);
        Ok::<_, OpenError>(Enrolment::new(DiskId(number), &listed, Role::Active, true))
    };
    let disks: Vec<_> = try_join_all((0..).zip(sightings).map(label)).await?;
    let manifest =
        Manifest { next_disk: disks.len() as u32, disks, copies, format, ..Manifest::default() };
    journal
        .found(manifest)
        .await
        .map_err(|error| OpenError(format!("the pool could not be created: {error}")))?;
    tracing::info!(pool = %pool.id, "created a new pool");
    Ok(())
}
