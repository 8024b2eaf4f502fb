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

use super::migrate::connect;
use super::snapshot;
use crate::catalog::dump::{Dump, Edition, Rows};
use crate::catalog::home::Home;
use crate::catalog::postgres::{Database, Head, Import};
use crate::catalog::{keys, rows};
use crate::disk::attached::Attached;
use crate::disk::label::{self, Found, Label};
use crate::environment::Environment;
use crate::ids::{HistoryId, PoolId};
use crate::journal::manifest::{Role, Roster};
use crate::{Error, OpenError, Options, Store, open};

/// More disks than can have been added since a snapshot, whose ids must not be given out again.
const DISK_IDS_SKIPPED: u32 = 1024;

/// Where [`Store::restore_catalog`] has left a cluster's database.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// The number of the last commit that it holds.
    pub commit: u64,
    /// Whether this call filled it. If not, an earlier one had put in as late a catalog.
    pub filled: bool,
    /// The hosts for which the call has yet to be made, before any can be opened.
    pub awaited: Vec<String>,
    /// What the operator should know: why it was halted, and copies that could not be read.
    pub warnings: Vec<String>,
}

impl Store {
    /// Offers the latest catalog that a host has, which must not be open, to a database that is empty,
    /// halted or being restored. The hosts `without` are not waited for.
    pub async fn restore_catalog(
        options: Options,
        without: Vec<String>,
    ) -> Result<Restored, OpenError> {
        restore(options, without).await
    }
}

/// A place that the catalog could be restored from.
enum Source {
    Snapshot(snapshot::file::Name, Arc<Attached>),
    Index(Dump),
    /// What is left in a database that is halted.
    Database,
}

#[inline(never)]
fn restore(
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
        let home = open_index(&options, &environment)?;
        let mut sources = sources(pool, &disks, home.as_ref(), found.as_ref()).await;
        sources.retain(|(edition, _)| Some(*edition) > floor);

        let halted = found.iter().filter_map(|head| head.halted.as_ref());
        let mut warnings =
            Vec::from_iter(halted.map(|why| format!("the catalog was halted, because {why}")));
        let (mut filled, tried) = (None, sources.len());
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
                Ok(_) => {
                    filled = Some(edition);
                    break;
                }
                Err(error) => warnings
                    .push(format!("a copy up to commit {} is of no use: {error}", edition.serial)),
            }
        }
        let Some(edition) = filled.or(floor) else {
            let none = "this host has no whole copy of the catalog: restore on another first";
            return Err(OpenError([vec![none.into()], warnings].concat().join("; ")));
        };
        if filled.is_some() {
            let last = found.as_ref().map(|head| head.edition).max(filled).map(|last| last.history);
            import.begin_history(pool, HistoryId::after(last, &environment), filled).await?;
        } else if tried > 0 {
            // What was in the database has been cleared for a copy that turned out to be of no use.
            drop(import);
            import = database.begin_import().await?;
        }
        let earlier = import.found.take().filter(|head| head.halted.is_none());
        let heard = earlier.into_iter().flat_map(|head| head.heard).chain([own.host]);
        let awaited = note_hosts(&import, heard.collect(), without).await?;
        // A copy from before an upgrade does not undo it, since the disks have their new labels.
        let recorded = import.get(&keys::format()).await.map_err(OpenError::of)?;
        for format in disks.iter().map(|disk| disk.format()).chain(recorded) {
            import.migrate(format).await?;
        }
        import.commit().await?;
        Ok(Restored { commit: edition.serial, filled: filled.is_some(), awaited, warnings })
    }
    .boxed()
}

/// An index may be later than any snapshot, so one that can't be looked at is not passed over.
fn open_index(options: &Options, environment: &Environment) -> Result<Option<Home>, OpenError> {
    let home = Home::open(options, environment)?;
    match home.as_ref().and_then(|home| Some((home.path.display(), home.failure()?))) {
        Some((path, error)) => Err(OpenError(format!("index_dir {path} can't be used: {error}"))),
        None => Ok(home),
    }
}

/// The latest first.
async fn sources(
    pool: PoolId,
    disks: &[Arc<Attached>],
    home: Option<&Home>,
    found: Option<&Head>,
) -> Vec<(Edition, Source)> {
    let snapshots = snapshot::find(disks).await.into_iter();
    let mut sources =
        Vec::from_iter(snapshots.map(|(name, disk)| (name.edition, Source::Snapshot(name, disk))));
    let index = home.and_then(Home::find).filter(|(_, index)| index.marker().pool == pool);
    let dump = index.and_then(|(_, index)| Dump::of_index(Arc::new(index)));
    sources.extend(dump.map(|dump| (dump.edition, Source::Index(dump))));
    let halted = found.filter(|head| head.halted.is_some());
    sources.extend(halted.map(|head| (head.edition, Source::Database)));
    sources.sort_by_key(|(edition, _)| std::cmp::Reverse(*edition));
    sources
}

/// Returns the hosts that are still awaited.
async fn note_hosts(
    import: &Import<'_>,
    mut heard: BTreeSet<String>,
    without: Vec<String>,
) -> Result<Vec<String>, OpenError> {
    let roster = import.get(&keys::roster()).await.map_err(OpenError::of)?.unwrap_or_default();
    if let Some(unknown) = without.iter().find(|host| !roster.has_host(host)) {
        return Err(OpenError(format!("the cluster has no host {unknown:?}")));
    }
    heard.extend(without);
    let in_service = roster.disks.iter().filter(|disk| disk.role != Role::Retired);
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
    let own = open::own_pool(counts.collect(), Home::last_pool(options, environment).as_deref())?;
    own.and_then(|own| pools.remove_entry(&own))
        .ok_or_else(|| OpenError("no disk that is listed belongs to a pool: mount them".into()))
}

/// The rows for a new history: with no tenures or leases, and with ids that start past any that the
/// old one can have given out. Files with the extent ids between are never swept.
fn restarted(all: Rows, unix_millis: u64) -> Rows {
    let changed = [keys::next_extent().bytes, keys::forgotten().bytes, keys::roster().bytes];
    let seen = Arc::new(parking_lot::Mutex::new(BTreeMap::<Bytes, Bytes>::new()));
    let (noted, wanted) = (seen.clone(), changed.clone());
    let kept = all.try_filter(move |(key, value)| {
        let is_held_back = wanted.contains(key);
        noted.lock().extend(is_held_back.then(|| (key.clone(), value.clone())));
        ready(!is_held_back && !key.starts_with(&[keys::HOST]) && !key.starts_with(&[keys::LEASE]))
    });
    let last = stream::once(async move {
        let [next, forgotten, roster] = changed.each_ref().map(|key| seen.lock().remove(key));
        let next: u64 = next.map_or(Ok(0), |row| rows::decode(&row))?;
        let mut forgotten: Vec<Range<u64>> =
            forgotten.map_or(Ok(Vec::new()), |row| rows::decode(&row))?;
        let mut roster = roster.map_or(Ok(Roster::default()), |row| rows::decode(&row))?;
        // The time keeps two restores of one snapshot apart.
        let resumed = next.max(unix_millis << 16) + (1 << 32);
        forgotten.push(next..resumed);
        roster.next_disk += DISK_IDS_SKIPPED;
        let values = [rows::encode(&resumed), rows::encode(&forgotten), rows::encode(&roster)];
        Ok::<_, Error>(stream::iter(changed.into_iter().zip(values)).map(Ok))
    });
    kept.chain(last.try_flatten()).boxed()
}
