//! Opens a pool, or creates one. Whatever can be refused is refused before anything is written.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::{join_all, try_join_all};
use tokio::sync::Semaphore;

use crate::catalog::Catalog;
use crate::catalog::home::Home;
use crate::disk::label::{self, Found, Label};
use crate::disk::table::Disks;
use crate::disk::watch::{self, Unopened};
use crate::disk::{EXTENTS_DIR, JOURNAL_DIR};
use crate::environment::{Disk, Environment};
use crate::extent::packer::{self, Packer};
use crate::ids::{DiskId, PoolId};
use crate::journal::Journal;
use crate::journal::manifest::{Enrolment, Manifest, Role, Stamp};
use crate::objects::write::{MOST_STREAMS, MOST_WRITERS};
use crate::pool::Pool;
use crate::traffic::Meters;
use crate::upkeep::classes::{self, Situation};
use crate::upkeep::{self, sweep};
use crate::{DiskOptions, OpenError, Options, accounting, moves, repair, tiering};

/// A listed path, and what is there.
type Sighting = (DiskOptions, Result<(Arc<dyn Disk>, Found), String>);

pub(crate) async fn open(
    mut options: Options,
    environment: Environment,
) -> Result<Arc<Pool>, OpenError> {
    options.check().map_err(OpenError)?;
    options.capitalise_classes();
    let environment = Arc::new(environment);
    let sightings = survey(&environment, &options, &options.disks).await?;
    let existing = existing_pool(&sightings, &options).await?;
    let founding = match existing {
        Some(_) => None,
        None => Some(plan_pool(&options, &sightings)?),
    };
    let home = options.index_dir.as_ref().map(|path| {
        Home::open(path).map_err(|error| match error.kind() {
            std::io::ErrorKind::WouldBlock => {
                format!("index_dir {} is in use by {error}: give each pool its own", path.display())
            }
            _ => format!("index_dir {} can't be used: {error}", path.display()),
        })
    });
    let home = home.transpose().map_err(OpenError)?;

    let id = existing.unwrap_or_else(|| {
        PoolId(u128::from(environment.random()) << 64 | u128::from(environment.random()))
    });
    let (disks, meters) = (Arc::new(Disks::new(options.disk_timeout)), Arc::new(Meters::default()));
    let journal = Arc::new(Journal::new(id, environment.clone(), disks.clone(), meters.clone()));
    let (catalog, commits) =
        Catalog::new(id, journal.clone(), disks.clone(), home, options.salvage);
    let (packer, small_writes) = Packer::new();
    let pool = Arc::new(Pool {
        id,
        options,
        environment,
        meters,
        disks,
        journal,
        catalog,
        packer,
        writers: Arc::new(Semaphore::new(MOST_WRITERS)),
        streams: Arc::new(Semaphore::new(MOST_STREAMS)),
        watched: Default::default(),
        membership: Default::default(),
        classifying: Default::default(),
        hot: Default::default(),
        moves: Default::default(),
        patterns: Default::default(),
        plans: Default::default(),
        pins: Default::default(),
        allocator: Default::default(),
        last_client: Default::default(),
        damage: Default::default(),
        extents_without_room: Default::default(),
        doubts: Default::default(),
        listed: Default::default(),
        scrub: Default::default(),
        reports: Default::default(),
        tasks: Default::default(),
        stop: Default::default(),
    });
    let stop_on_failure = pool.stop.clone().drop_guard();

    let mut paths = pool.options.disks.clone();
    match founding {
        Some(copies) => found(&pool, sightings, copies).await?,
        None => {
            attach(&pool, sightings).await?;
            pool.journal.find_manifest().await;
            let added = pool.journal.manifest().disks.into_iter().filter(|disk| !disk.configured);
            let added = added.filter(|disk| {
                pool.disks.with(disk.id, |member| member.readable().map(drop)).is_none()
            });
            let added: Vec<_> = added
                .map(|disk| disk.options())
                .filter(|disk| paths.iter().all(|listed| listed.path != disk.path))
                .collect();
            attach(&pool, survey(&pool.environment, &pool.options, &added).await?).await?;
            paths.extend(added);
        }
    }
    let mut changed_classes = None;
    if pool.catalog.load().await {
        changed_classes =
            Some(classes::resolve(&pool.options, Situation::of(&pool)).map_err(OpenError)?);
        pool.catalog.resume().await;
    }
    pool.spawn(|pool| async move { pool.catalog.run(commits).await });
    if let Some(changed) = changed_classes {
        // If the pool can't be written to now, this is done when it can.
        let _ = classes::record(&pool, changed).await.and(accounting::probe_speed(&pool).await);
        let _ = upkeep::targets::plan_changed(&pool).await;
    }
    sweep::list_new_disks(&pool).await;
    pool.fit_hot_budget();
    pool.scrub.resume(pool.catalog.state().scrub.clone());
    accounting::refresh(&pool).await;

    paths.into_iter().for_each(|disk| watch::start(&pool, disk));
    pool.spawn(|pool| packer::run(pool, small_writes));
    pool.spawn(accounting::run);
    pool.spawn(repair::run);
    pool.spawn(moves::run);
    pool.spawn(tiering::keeper::run);
    pool.spawn(upkeep::targets::run);
    pool.spawn(upkeep::compact::run);
    pool.spawn(upkeep::journal::run);
    pool.spawn(upkeep::membership::run);
    pool.spawn(upkeep::scrub::run);
    pool.spawn(upkeep::sweep::run);
    stop_on_failure.disarm();
    Ok(pool)
}

async fn survey(
    environment: &Environment,
    options: &Options,
    disks: &[DiskOptions],
) -> Result<Vec<Sighting>, OpenError> {
    let looks = join_all(
        disks.iter().map(|disk| watch::look(environment, &disk.path, options.disk_timeout)),
    )
    .await;
    let (mut sightings, mut identities) = (Vec::new(), BTreeMap::new());
    for (listed, look) in disks.iter().zip(looks) {
        match &look {
            Err(Unopened::Held(sentence)) => return Err(OpenError(sentence.clone())),
            Ok((_, found @ Found::Newer { .. })) => {
                return Err(OpenError(found.complaint(&listed.path)));
            }
            Ok((disk, _)) => {
                if let Some(first) = identities.insert(disk.identity(), &listed.path) {
                    return Err(OpenError(watch::twins(first, &listed.path)));
                }
            }
            Err(Unopened::Absent(_)) => {}
        }
        sightings.push((listed.clone(), look.map_err(Unopened::into_sentence)));
    }
    Ok(sightings)
}

/// The pool that the disks belong to, unless there is none or its creation was cut short.
async fn existing_pool(
    sightings: &[Sighting],
    options: &Options,
) -> Result<Option<PoolId>, OpenError> {
    let (mut first, mut born) = (
        None,
        sightings
            .iter()
            .any(|(_, look)| !matches!(look, Ok((_, Found::Labelled(_) | Found::Blank)))),
    );
    let mut mixed = None;
    for (listed, look) in sightings {
        let Ok((disk, Found::Labelled(label))) = look else { continue };
        let (pool, path) = *first.get_or_insert((label.pool, &listed.path));
        if pool != label.pool {
            mixed = Some(format!(
                "disks {} and {} belong to different pools: list only those of one",
                path.display(),
                listed.path.display()
            ));
        }
        let unused = async {
            let is_first_manifest = |name: &str| Stamp::of_name(name) == Some(Stamp::default());
            let journal = disk
                .list(JOURNAL_DIR)
                .await
                .ok()?
                .iter()
                .all(|entry| is_first_manifest(&entry.name));
            Some(
                journal
                    && disk.list(EXTENTS_DIR).await.ok()?.is_empty()
                    && disk.list(".").await.ok()?.len() <= 3 + label::FILES.len(),
            )
        };
        born |= tokio::time::timeout(options.disk_timeout, unused).await != Ok(Some(true));
    }
    match mixed {
        Some(sentence) if born => Err(OpenError(sentence)),
        _ => Ok(first.filter(|_| born).map(|(pool, _)| pool)),
    }
}

/// Checks that a pool can be made, and returns how many copies its journal needs.
fn plan_pool(options: &Options, sightings: &[Sighting]) -> Result<usize, OpenError> {
    for (listed, look) in sightings {
        match look {
            Err(sentence) => return Err(OpenError(sentence.clone())),
            Ok((_, Found::Blank | Found::Labelled(_))) => {}
            Ok((_, found)) => return Err(OpenError(found.complaint(&listed.path))),
        }
    }
    if options.salvage {
        return Err(OpenError("no disk holds a pool, so there is nothing to salvage".into()));
    }
    // Disks that are all unmounted look just like new ones.
    if let Some((path, pool)) =
        options.index_dir.as_ref().and_then(|path| Some((path, Home::last_pool(path)?)))
    {
        return Err(OpenError(format!(
            "every disk is empty, yet pool {pool} was here before: mount its disks, or delete {} to start a new pool",
            path.display()
        )));
    }
    let situation =
        Situation { enrolled: sightings.len(), online: sightings.len(), ..Situation::default() };
    Ok(classes::journal_copies(&classes::resolve(options, situation).map_err(OpenError)?))
}

async fn found(pool: &Pool, sightings: Vec<Sighting>, copies: usize) -> Result<(), OpenError> {
    let label = async |(number, (listed, look)): (u32, Sighting)| {
        let disk = pool.disks.prepare(DiskId(number), &listed.path, look.map_err(OpenError)?.0);
        let write = async {
            disk.probe(&[]).await?;
            Label { pool: pool.id, disk: disk.id }.write(&disk, &pool.meters.probe).await
        };
        write.await.map_err(|error| {
            OpenError(format!("disk {} can't be written to: {error}", listed.path.display()))
        })?;
        pool.disks.attach(disk, &listed);
        Ok(Enrolment::new(DiskId(number), &listed, Role::Active, true))
    };
    let disks: Vec<_> = try_join_all((0..).zip(sightings).map(label)).await?;
    let manifest = Manifest { next_disk: disks.len() as u32, disks, copies, ..Manifest::default() };
    pool.journal
        .found(manifest)
        .await
        .map_err(|error| OpenError(format!("the pool could not be created: {error}")))?;
    tracing::info!(pool = %pool.id, "created a new pool");
    Ok(())
}

async fn attach(pool: &Pool, sightings: Vec<Sighting>) -> Result<(), OpenError> {
    let mut attached = Vec::new();
    for (listed, look) in sightings {
        let complaint = match look {
            Ok((disk, Found::Labelled(label))) if label.pool == pool.id => {
                if let Some(other) =
                    pool.disks.with(label.disk, |member| member.readable().cloned())
                {
                    return Err(OpenError(watch::twins(&other.path, &listed.path)));
                }
                let disk = pool.disks.prepare(label.disk, &listed.path, disk);
                pool.disks.attach(disk.clone(), &listed);
                attached.push(disk);
                continue;
            }
            Ok((_, found)) => found.complaint(&listed.path),
            Err(sentence) => sentence,
        };
        pool.disks.complain(&listed.path, complaint);
    }
    // One that fails this is detached, and the pool opens without it.
    join_all(attached.iter().map(|disk| disk.probe(label::FILES))).await;
    Ok(())
}
