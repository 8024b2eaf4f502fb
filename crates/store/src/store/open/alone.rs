//! Opens a pool on one machine, whose catalog is in its journal.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::try_join_all;

use crate::api::{DiskOptions, OpenError, Options};
use crate::base::{DiskId, EXTENTS_DIR, JOURNAL_DIR, LABEL_FILES, PAUSE, PoolId, Result, Stamp};
use crate::catalog::{IndexDir, Journalled, Queue};
use crate::classes::{Situation, journal_copies, resolve};
use crate::cluster::{Parts, snapshot};
use crate::coordination::{Lease, Standalone};
use crate::disk::{
    Found, Label, MemberRow, ProbeResult, Role, attach, attach_added, check_blank, labelled_pool,
    survey,
};
use crate::environment::Environment;
use crate::extent::PackerQueue;
use crate::journal::{Journal, Manifest};
use crate::store::pool::{Pool, lower_parts};
use crate::workers::JournalUpkeep;

pub(super) async fn open(
    options: Options,
    environment: Arc<Environment>,
) -> Result<Arc<Pool>, OpenError> {
    let probed = survey(&environment, &options, &options.disks).await?;
    let last_pool = IndexDir::last_pool(&options, &environment);
    let (id, founding) = match existing_pool(&probed, &options, last_pool.as_deref()).await? {
        Some(id) => (id, None),
        None => {
            let copies = plan_pool(&options, &probed, last_pool)?;
            (environment.new_pool_id(), Some(copies))
        }
    };
    let (pool, own, commits, small_writes) = with_journal(id, options, environment)?;
    let stop_on_failure = pool.workers.stop.clone().drop_guard();

    let mut paths = pool.settings.disks.clone();
    match founding {
        Some(copies) => found(&pool, &own.journal, probed, copies).await?,
        None => paths.extend(attach_all(&pool, &own.journal, probed).await?),
    }
    if let Some(ceded) = own.journal.ceded() {
        return Err(OpenError::from(ceded));
    }
    let mut changed_classes = None;
    if own.load().await {
        changed_classes = Some(pool.classes.changes(BTreeMap::new()).await?);
        own.resume().await;
    }
    let (committer, worker) = (own.clone(), pool.workers.worker("committer", PAUSE, &[]));
    pool.workers.spawn(async move { committer.run(commits, worker).await });
    if let Some(changed) = changed_classes {
        // If the pool can't be written to now, this is done when it can.
        let recorded = pool.classes.record(changed, Lease::default()).await;
        let _ = recorded.and(pool.accounting.probe_speed().await);
        let _ = pool.targets.plan_changed().await;
    }
    pool.start(paths, small_writes).await;
    if pool.catalog.is_writable()
        && let Err(error) = own.purge().await
    {
        tracing::warn!(%error, "old copies of secrets stay in the journal until the next start");
    }
    JournalUpkeep::new(&pool.catalog, &pool.disks, &pool.meters, &pool.backend, &pool.placer)
        .start(&pool.workers, own);
    stop_on_failure.disarm();
    Ok(pool)
}

/// A pool with its whole catalog loaded and its disks locked, to which nothing has been written.
pub(super) async fn load_alone(
    options: Options,
    environment: Arc<Environment>,
) -> Result<Arc<Pool>, OpenError> {
    let probed = survey(&environment, &options, &options.disks).await?;
    let none = || OpenError("no disk that is listed belongs to a pool: mount them".into());
    let id = labelled_pool(&probed, IndexDir::last_pool(&options, &environment).as_deref())?;
    let (pool, own, ..) = with_journal(id.ok_or_else(none)?, options, environment)?;
    attach_all(&pool, &own.journal, probed).await?;
    if !snapshot::find(&pool.disks.readable()).await.is_empty() {
        return Err(OpenError("these disks are a cluster's already: if its catalog is lost, run `stripewise cluster restore`".into()));
    }
    own.journal.ignore_marks();
    match own.load().await {
        true => Ok(pool),
        false => Err(OpenError::from(
            pool.catalog.read_only_reason().expect("loading says why it failed"),
        )),
    }
}

fn with_journal(
    id: PoolId,
    options: Options,
    environment: Arc<Environment>,
) -> Result<(Arc<Pool>, Arc<Journalled>, Queue, PackerQueue), OpenError> {
    let (parts, commits) = lower_parts(id, options, environment)?;
    let Parts { catalog, disks, environment, meters, settings, .. } = parts.clone();
    let journal = Journal::new(id, environment.clone(), disks.clone(), meters);
    let coordinator = Standalone::new(&catalog);
    let own = Arc::new(Journalled::new(catalog, journal, disks, environment, settings.salvage));
    let (pool, small_writes) = Pool::new(parts, own.clone(), coordinator);
    Ok((pool, own, commits, small_writes))
}

/// Returns the disks that are not listed, and were looked for where the manifest has them.
async fn attach_all(
    pool: &Pool,
    journal: &Journal,
    probed: Vec<ProbeResult>,
) -> Result<Vec<DiskOptions>, OpenError> {
    attach(&pool.disks, pool.catalog.pool, probed).await?;
    journal.find_member_list().await;
    attach_added(
        &pool.disks,
        pool.catalog.pool,
        &pool.environment,
        &pool.settings,
        journal.manifest().disks,
    )
    .await
}

/// The pool that the disks belong to, unless there is none or its creation was cut short.
async fn existing_pool(
    probed: &[ProbeResult],
    options: &Options,
    last_pool: Option<&str>,
) -> Result<Option<PoolId>, OpenError> {
    let mut born = check_blank(probed).is_err();
    for (_, look) in probed {
        let Ok((disk, Found::Labelled(_))) = look else { continue };
        let unused = async {
            let is_first_manifest = |name: &str| Stamp::of_name(name) == Some(Stamp::default());
            let journal = disk.list(JOURNAL_DIR).await.ok()?;
            Some(
                journal.iter().all(|entry| is_first_manifest(&entry.name))
                    && disk.list(EXTENTS_DIR).await.ok()?.is_empty()
                    && disk.list(".").await.ok()?.len() <= 3 + LABEL_FILES.len(),
            )
        };
        born |= tokio::time::timeout(options.disk_timeout, unused).await != Ok(Some(true));
    }
    if born { labelled_pool(probed, last_pool) } else { Ok(None) }
}

/// Checks that a pool can be made, and returns how many copies its journal needs.
fn plan_pool(
    options: &Options,
    probed: &[ProbeResult],
    last_pool: Option<String>,
) -> Result<usize, OpenError> {
    check_blank(probed)?;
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
        Situation { enrolled: probed.len(), online: probed.len(), ..Situation::default() };
    Ok(journal_copies(&resolve(options, situation).map_err(OpenError)?))
}

async fn found(
    pool: &Pool,
    journal: &Journal,
    probed: Vec<ProbeResult>,
    copies: usize,
) -> Result<(), OpenError> {
    let format = pool.environment.format_of_new_pool();
    let label = async |(number, (listed, look)): (u32, ProbeResult)| {
        let disk = pool.disks.prepare(DiskId(number), &listed.path, look.map_err(OpenError)?.0);
        let write = async {
            disk.probe(&[]).await?;
            Label { pool: pool.catalog.pool, disk: disk.id, format }
                .write(&disk, &pool.meters.probe)
                .await
        };
        write.await.map_err(|error| {
            OpenError(format!("disk {} can't be written to: {error}", listed.path.display()))
        })?;
        pool.disks.attach(disk, &listed);
        Ok::<_, OpenError>(MemberRow::new(DiskId(number), &listed, Role::Active, true))
    };
    let disks: Vec<_> = try_join_all((0..).zip(probed).map(label)).await?;
    let manifest =
        Manifest { next_disk: disks.len() as u32, disks, copies, format, ..Manifest::default() };
    journal
        .found(manifest)
        .await
        .map_err(|error| OpenError(format!("the pool could not be created: {error}")))?;
    tracing::info!(pool = %pool.catalog.pool, "created a new pool");
    Ok(())
}
