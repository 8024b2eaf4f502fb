//! Fills a cluster's database again from the latest catalog that any of its hosts has.
//!
//! Hosts find each other through the catalog, so each must offer its own copy. A later one replaces
//! an earlier, and no host may use the catalog until all have had their say.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::{BoxFuture, ready};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::snapshot;
use super::snapshot::file::{self, Name};
use crate::api::{ClusterOptions, OpenError, Options, Restored};
use crate::base::{Error, Format, PoolId, Result};
use crate::catalog::{CatalogVersion, Database, Dump, Head, Import, IndexDir, Rows, keys, rows};
use crate::disk::{Attached, Found, Label, MemberList, Role, label, own_pool};
use crate::environment::Environment;

/// More disks than can have been added since a snapshot, whose ids must not be given out again.
const DISK_IDS_SKIPPED: u32 = 1024;

/// A place that the catalog could be restored from.
enum Source {
    Snapshot(Name, Arc<Attached>),
    Index(Dump),
    /// What is left in a database that is halted.
    Database,
}

#[inline(never)]
pub(crate) fn restore(
    mut options: Options,
    without: Vec<String>,
) -> BoxFuture<'static, Result<Restored, OpenError>> {
    async move {
        let (own, database, environment) = connect(&mut options).await?;
        let (pool, disks) = peek(&environment, &options).await?;
        let mut import = database.begin_import().await?;
        let found = import.found.clone();
        let floor =
            found.as_ref().map(|head| restored_from(&database, pool, head)).transpose()?.flatten();
        let index_dir = open_index(&options, &environment)?;
        let mut sources = sources(pool, &disks, index_dir.as_ref(), found.as_ref()).await;
        sources.retain(|(version, _)| Some(*version) > floor);

        let halted = found.iter().filter_map(|head| head.halted.as_ref());
        let mut warnings =
            Vec::from_iter(halted.map(|why| format!("the catalog was halted, because {why}")));
        let (mut filled, tried) = (None, sources.len());
        for (version, source) in sources {
            let fill = async {
                let dump = match source {
                    Source::Snapshot(name, disk) => file::read(pool, disk, name).await?,
                    Source::Index(dump) => dump,
                    Source::Database => database.dump().await?.1,
                };
                import.fill(restarted(dump.rows, environment.unix_millis())).await
            };
            match fill.await {
                Ok(_) => {
                    filled = Some(version);
                    break;
                }
                Err(error) => warnings
                    .push(format!("a copy up to commit {} is of no use: {error}", version.serial)),
            }
        }
        let Some(version) = filled.or(floor) else {
            let none = "this host has no whole copy of the catalog: restore on another first";
            return Err(OpenError([vec![none.into()], warnings].concat().join("; ")));
        };
        if filled.is_some() {
            let last = found.as_ref().map(|head| head.version).max(filled).map(|last| last.history);
            import.begin_history(pool, environment.history_after(last), filled).await?;
        } else if tried > 0 {
            // What was in the database has been cleared for a copy that turned out to be of no use.
            drop(import);
            import = database.begin_import().await?;
        }
        let earlier = import.found.take().filter(|head| head.halted.is_none());
        let heard = earlier.into_iter().flat_map(|head| head.heard).chain([own.host]);
        let awaited = note_hosts(&import, heard.collect(), without).await?;
        // A copy from before an upgrade does not undo it, since the disks have their new labels.
        let recorded = import.get(&keys::format()).await.map_err(OpenError::from)?;
        for format in disks.iter().map(|disk| disk.format()).chain(recorded) {
            import.migrate(format).await?;
        }
        import.commit().await?;
        Ok(Restored { commit: version.serial, filled: filled.is_some(), awaited, warnings })
    }
    .boxed()
}

/// An index may be later than any snapshot, so one that can't be looked at is not passed over.
fn open_index(options: &Options, environment: &Environment) -> Result<Option<IndexDir>, OpenError> {
    let index_dir = IndexDir::open(options, environment)?;
    match index_dir
        .as_ref()
        .and_then(|index_dir| Some((index_dir.path.display(), index_dir.failure()?)))
    {
        Some((path, error)) => Err(OpenError(format!("index_dir {path} can't be used: {error}"))),
        None => Ok(index_dir),
    }
}

/// The latest first.
async fn sources(
    pool: PoolId,
    disks: &[Arc<Attached>],
    index_dir: Option<&IndexDir>,
    found: Option<&Head>,
) -> Vec<(CatalogVersion, Source)> {
    let snapshots = snapshot::find(disks).await.into_iter();
    let mut sources =
        Vec::from_iter(snapshots.map(|(name, disk)| (name.version, Source::Snapshot(name, disk))));
    let index = index_dir.and_then(IndexDir::find).filter(|(_, index)| index.marker().pool == pool);
    let dump = index.and_then(|(_, index)| Dump::of_index(Arc::new(index)));
    sources.extend(dump.map(|dump| (dump.version, Source::Index(dump))));
    let halted = found.filter(|head| head.halted.is_some());
    sources.extend(halted.map(|head| (head.version, Source::Database)));
    sources.sort_by_key(|(version, _)| std::cmp::Reverse(*version));
    sources
}

/// Returns the hosts that are still awaited.
async fn note_hosts(
    import: &Import<'_>,
    mut heard: BTreeSet<String>,
    without: Vec<String>,
) -> Result<Vec<String>, OpenError> {
    let member_list =
        import.get(&keys::member_list()).await.map_err(OpenError::from)?.unwrap_or_default();
    if let Some(unknown) = without.iter().find(|host| !member_list.has_host(host)) {
        return Err(OpenError(format!("the cluster has no host {unknown:?}")));
    }
    heard.extend(without);
    let in_service = member_list.disks.iter().filter(|disk| disk.role != Role::Retired);
    let hosts = BTreeSet::from_iter(in_service.filter_map(|disk| disk.options().domain));
    let awaited = Vec::from_iter(hosts.difference(&heard).cloned());
    import.note_hosts(&Vec::from_iter(heard), &awaited).await?;
    Ok(awaited)
}

/// What an earlier restore put in, if any. Fails if the catalog is not one to be replaced.
fn restored_from(
    database: &Database,
    pool: PoolId,
    head: &Head,
) -> Result<Option<CatalogVersion>, OpenError> {
    let why = match head {
        _ if head.pool != pool => format!("holds another pool, {}", head.pool),
        Head { halted: Some(_), .. } => return Ok(None),
        Head { version, origin, .. } if version.serial == origin.serial => {
            return Ok(Some(*origin));
        }
        _ => "is in use".into(),
    };
    Err(OpenError(format!(
        "the catalog at {} {why}: only an empty or halted one is restored",
        database.shown
    )))
}

/// This host's disks, for reading only.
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
        if let Ok(Some((Found::Labelled(Label { pool, disk, format }), directory))) =
            tokio::time::timeout(options.disk_timeout, look).await
        {
            let disk = Attached::new(disk, path, directory, options.disk_timeout, Arc::default());
            disk.set_format(format);
            pools.entry(pool).or_default().push(disk);
        }
    }
    let counts =
        pools.iter().map(|(pool, disks)| (*pool, Vec::from_iter(disks.iter().map(|it| &*it.path))));
    let own = own_pool(counts.collect(), IndexDir::last_pool(options, environment).as_deref())?;
    own.and_then(|own| pools.remove_entry(&own))
        .ok_or_else(|| OpenError("no disk that is listed belongs to a pool: mount them".into()))
}

/// The rows for a new history: with no sessions or leases, and with ids that start past any that the
/// old one can have given out. Files with the extent ids between are never removed.
fn restarted(all: Rows, unix_millis: u64) -> Rows {
    let changed = [keys::next_extent().bytes, keys::forgotten().bytes, keys::member_list().bytes];
    let seen = Arc::new(parking_lot::Mutex::new(BTreeMap::<Bytes, Bytes>::new()));
    let (noted, wanted) = (seen.clone(), changed.clone());
    let kept = all.try_filter(move |(key, value)| {
        let is_held_back = wanted.contains(key);
        noted.lock().extend(is_held_back.then(|| (key.clone(), value.clone())));
        ready(!is_held_back && !key.starts_with(&[keys::HOST]) && !key.starts_with(&[keys::LEASE]))
    });
    let last = stream::once(async move {
        let [next, forgotten, member_list] = changed.each_ref().map(|key| seen.lock().remove(key));
        let next: u64 = next.map_or(Ok(0), |row| rows::decode(&row))?;
        let mut forgotten: Vec<Range<u64>> =
            forgotten.map_or(Ok(Vec::new()), |row| rows::decode(&row))?;
        let mut member_list =
            member_list.map_or(Ok(MemberList::default()), |row| rows::decode(&row))?;
        // The time keeps two restores of one snapshot apart.
        let resumed = next.max(unix_millis << 16) + (1 << 32);
        forgotten.push(next..resumed);
        member_list.next_disk += DISK_IDS_SKIPPED;
        let values = [rows::encode(&resumed), rows::encode(&forgotten), rows::encode(&member_list)];
        Ok::<_, Error>(stream::iter(changed.into_iter().zip(values)).map(Ok))
    });
    kept.chain(last.try_flatten()).boxed()
}

pub(crate) async fn connect(
    options: &mut Options,
) -> Result<(ClusterOptions, Database, Arc<Environment>), OpenError> {
    options.prepare().map_err(OpenError)?;
    let unset = || OpenError("there is no [cluster] section to say where the catalog is".into());
    let own = options.cluster.clone().ok_or_else(unset)?;
    let database = Database::new(&own)?;
    database.migrate(Format::FIRST).await?;
    Ok((own, database, Arc::new(Environment::real()?)))
}
