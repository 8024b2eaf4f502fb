//! Brings a catalog into PostgreSQL: from the journal of one machine, or from a cluster's snapshots.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::{BoxFuture, ready, try_join_all};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::snapshot;
use crate::catalog::dump::{self, Dump, Edition, Rows};
use crate::catalog::home::Home;
use crate::catalog::postgres::{Database, Head};
use crate::catalog::{keys, rows};
use crate::disk::attached::Attached;
use crate::disk::label::{self, Found, Label};
use crate::environment::Environment;
use crate::ids::{HistoryId, PoolId};
use crate::{ClusterOptions, Error, OpenError, Options, Store, open};

/// What [`Store::migrate_catalog`] or [`Store::restore_catalog`] put into PostgreSQL.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// The pool's id, in hexadecimal.
    pub pool: String,
    /// The rows of the catalog.
    pub rows: u64,
    /// The number of the last commit that it holds. A migrated catalog starts from zero.
    pub commit: u64,
}

impl Store {
    /// Moves the catalog of a pool on one machine, which must not be open, into the empty database of
    /// [`Options::cluster`]. No fragment is touched. From then on the pool opens only in a cluster.
    pub async fn migrate_catalog(options: Options) -> Result<Imported, OpenError> {
        migrate(options).await
    }

    /// Fills a cluster's database, if it is empty or halted, from the latest catalog that this host
    /// has. Call it for every host before any is opened again. It gives `None` if an earlier call
    /// has put in as late a one.
    pub async fn restore_catalog(options: Options) -> Result<Option<Imported>, OpenError> {
        restore(options).await
    }
}

async fn connect(
    options: &mut Options,
) -> Result<(ClusterOptions, Database, Arc<Environment>), OpenError> {
    options.prepare().map_err(OpenError)?;
    let unset =
        || OpenError("there is no [cluster] section to say where the catalog is to go".into());
    let own = options.cluster.clone().ok_or_else(unset)?;
    let database = Database::new(&own)?;
    database.migrate().await?;
    Ok((own, database, Arc::new(Environment::real()?)))
}

#[inline(never)]
fn migrate(mut options: Options) -> BoxFuture<'static, Result<Imported, OpenError>> {
    async move {
        let (own, database, environment) = connect(&mut options).await?;
        let mut import = database.begin_import().await?;
        if let Some(head) = &import.found {
            let shown = &database.shown;
            return Err(OpenError(format!(
                "the catalog at {shown} holds pool {} already",
                head.pool
            )));
        }
        let pool = open::load_alone(options, environment.clone()).await?;
        let moved = async {
            let mut disks = pool.disks.readable();

            let mut roster = pool.roster();
            roster.disks.iter_mut().for_each(|disk| disk.move_to(&own.host));
            let roster = (keys::roster().bytes, rows::encode(&roster));
            let all = dump::of_index(pool.catalog.index()?).chain(stream::iter([Ok(roster)]));
            let rows = import.fill(all.boxed()).await?;
            // Before the commit, so that the journal and the database can never both be written to.
            disks.retain(|disk| disk.is_writable());
            let marks = disks.iter().map(|disk| snapshot::mark(disk, &pool.meters.probe));
            try_join_all(marks).await.map_err(|error| {
                Error::Unavailable(format!(
                    "a disk can't be written to, so run this again: {error}"
                ))
            })?;
            import.finish(pool.id, HistoryId::after(None, &environment), None).await?;
            Ok(Imported { pool: pool.id.to_string(), rows, commit: 0 })
        };
        let moved = moved.await.map_err(OpenError::of);
        pool.disks.close();
        environment.compute(pool.catalog.close()).await;
        moved
    }
    .boxed()
}

/// A place that the catalog could be restored from.
enum Source {
    Snapshot(snapshot::file::Name, Arc<Attached>),
    Index(Dump),
    /// What is left in a database that is halted.
    Database,
}

#[inline(never)]
fn restore(mut options: Options) -> BoxFuture<'static, Result<Option<Imported>, OpenError>> {
    async move {
        let (_, database, environment) = connect(&mut options).await?;
        let (pool, disks) = peek(&environment, &options).await?;
        let mut import = database.begin_import().await?;
        let found = import.found.clone();
        let floor =
            found.as_ref().map(|head| restored_from(&database, pool, head)).transpose()?.flatten();

        let snapshots = snapshot::find(&disks).await.into_iter();
        let mut sources = Vec::from_iter(
            snapshots.map(|(name, disk)| (name.edition, Source::Snapshot(name, disk))),
        );
        // A daemon that is running has its index locked, and has made a snapshot of it.
        let home = options.index_dir.as_deref().and_then(|path| Home::open(path).ok());
        let index =
            home.as_ref().and_then(Home::find).filter(|(_, index)| index.marker().pool == pool);
        let dump = index.and_then(|(_, index)| Dump::of_index(Arc::new(index)));
        sources.extend(dump.map(|dump| (dump.edition, Source::Index(dump))));
        let halted = found.iter().filter(|head| head.halted.is_some());
        sources.extend(halted.map(|head| (head.edition, Source::Database)));
        sources.retain(|(edition, _)| Some(*edition) > floor);
        sources.sort_by_key(|(edition, _)| std::cmp::Reverse(*edition));

        let mut failure = None;
        for (edition, source) in sources {
            let fill = async {
                let dump = match source {
                    Source::Snapshot(name, disk) => snapshot::file::read(pool, disk, name).await?,
                    Source::Index(dump) => dump,
                    Source::Database => database.dump().await?.1,
                };
                import.fill(restarted(dump.rows, environment.unix_millis())).await
            };
            match fill.await {
                Ok(rows) => {
                    let last = found.map(|head| head.edition).max(Some(edition));
                    let history = HistoryId::after(last.map(|last| last.history), &environment);
                    import.finish(pool, history, Some(edition)).await?;
                    return Ok(Some(Imported {
                        pool: pool.to_string(),
                        rows,
                        commit: edition.serial,
                    }));
                }
                Err(error) => {
                    tracing::warn!(%error, "one copy of the catalog can't be used");
                    failure.get_or_insert(error);
                }
            }
        }
        match (failure, floor) {
            (Some(error), _) => Err(OpenError::of(error)),
            (None, Some(_)) => Ok(None),
            (None, None) => {
                Err(OpenError("this host's disks hold no snapshot of the catalog".into()))
            }
        }
    }
    .boxed()
}

/// What an earlier restore put in, if any. Fails if the catalog is not one to be replaced.
fn restored_from(
    database: &Database,
    pool: PoolId,
    head: &Head,
) -> Result<Option<Edition>, OpenError> {
    let why = match head {
        _ if head.pool != pool => format!("holds another pool, {}", head.pool),
        Head { halted: Some(_), .. } => return Ok(None),
        Head { edition, origin, .. } if edition.serial == origin.serial => {
            return Ok(Some(*origin));
        }
        _ => "is in use".into(),
    };
    Err(OpenError(format!(
        "the catalog at {} {why}: only an empty or halted one is restored",
        database.shown
    )))
}

/// This host's disks, for reading only. They are not locked, since its daemon may be running.
async fn peek(
    environment: &Environment,
    options: &Options,
) -> Result<(PoolId, Vec<Arc<Attached>>), OpenError> {
    let mut pools = BTreeMap::<PoolId, Vec<_>>::new();
    for path in options.disks.iter().map(|disk| &disk.path) {
        let look = async {
            let directory = environment.backend.open(path).await.ok()?;
            Some((label::inspect(&*directory).await.ok()?, directory))
        };
        if let Ok(Some((Found::Labelled(Label { pool, disk }), directory))) =
            tokio::time::timeout(options.disk_timeout, look).await
        {
            let disk = Attached::new(disk, path, directory, options.disk_timeout, Arc::default());
            pools.entry(pool).or_default().push(disk);
        }
    }
    match (pools.pop_first(), pools.is_empty()) {
        (Some(only), true) => Ok(only),
        (Some(_), false) => {
            Err(OpenError("the disks belong to different pools: list only those of one".into()))
        }
        (None, _) => Err(OpenError("no disk that is listed belongs to a pool: mount them".into())),
    }
}

/// The rows for a new history: with no tenures or leases, and with extent ids that start past any
/// that the old one can have given out. Files with the ids between are never swept.
fn restarted(all: Rows, unix_millis: u64) -> Rows {
    let (next_key, forgotten_key) = (keys::next_extent().bytes, keys::forgotten().bytes);
    let seen = Arc::new(parking_lot::Mutex::new(BTreeMap::<Bytes, Bytes>::new()));
    let (noted, wanted) = (seen.clone(), [next_key.clone(), forgotten_key.clone()]);
    let kept = all.try_filter(move |(key, value)| {
        let is_held_back = wanted.contains(key);
        noted.lock().extend(is_held_back.then(|| (key.clone(), value.clone())));
        ready(!is_held_back && !key.starts_with(&[keys::HOST]) && !key.starts_with(&[keys::LEASE]))
    });
    let last = stream::once(async move {
        let seen = seen.lock();
        let next: u64 = seen.get(&next_key).map_or(Ok(0), |row| rows::decode(row))?;
        let mut forgotten: Vec<Range<u64>> =
            seen.get(&forgotten_key).map_or(Ok(Vec::new()), |row| rows::decode(row))?;
        // The time keeps two restores of one snapshot apart.
        let resumed = next.max(unix_millis << 16) + (1 << 32);
        forgotten.push(next..resumed);
        let rows = [(next_key, rows::encode(&resumed)), (forgotten_key, rows::encode(&forgotten))];
        Ok::<_, Error>(stream::iter(rows).map(Ok))
    });
    kept.chain(last.try_flatten()).boxed()
}
