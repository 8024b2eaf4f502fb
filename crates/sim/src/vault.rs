//! A client of a bucket with versions and object lock, and the record that it checks that against.
//!
//! Its retentions last far longer than any run, so a locked version must stay whatever the calendar does.

use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use futures::TryStreamExt;
use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand_chacha::ChaCha8Rng;
use stripewise_store::{
    Attributes, Deletion, Error, ListQuery, Precondition, Retention, RetentionMode, Store,
    VersionId, VersionInfo,
};
use tokio::time::sleep;

use crate::clients::{excuse, new_value, stream, trust};
use crate::oracle::{Trust, Value};
use crate::world::{Check, World};

const BUCKET: &str = "vault";
const KEYS: [&str; 2] = ["a", "a\0"];
const RETENTION: Duration = Duration::from_secs(10 * 86_400);

/// A version that was acknowledged. Each `None` follows a call that was not, and may have had effect.
#[derive(Debug, Clone, Copy)]
struct Version {
    key: &'static str,
    id: VersionId,
    /// `None` is a delete marker.
    value: Option<Value>,
    exists: Option<bool>,
    is_locked: Option<bool>,
}

#[derive(Default, Clone)]
pub(crate) struct Vault {
    has_bucket: bool,
    /// The oldest first.
    versions: Vec<Version>,
}

fn version(world: &World, at: usize) -> Version {
    world.oracle.borrow().vault.versions[at]
}

fn edit(world: &World, at: usize, change: impl FnOnce(&mut Version)) {
    change(&mut world.oracle.borrow_mut().vault.versions[at]);
}

/// `None` is a refusal that the state of the pool excuses.
async fn write<T>(
    world: &World,
    call: impl Future<Output = Result<T, Error>>,
) -> Result<Option<T>, String> {
    match (world.may_refuse_writes(), call.await) {
        (_, Ok(answer)) => {
            world.oracle.borrow_mut().note_write();
            Ok(Some(answer))
        }
        (excused, Err(_)) if excused || world.may_refuse_writes() => Ok(None),
        (_, Err(error)) => Err(format!("a write to the vault was refused: {error}")),
    }
}

/// Works until `world.quiet` is set.
pub(crate) async fn work(world: &World, store: &Store) -> Check {
    let mut rng = world.rng();
    while !world.quiet.get() {
        let living = {
            let versions = &world.oracle.borrow().vault.versions;
            (0..versions.len()).filter(|&at| versions[at].exists == Some(true)).choose(&mut rng)
        };
        let has_bucket = world.oracle.borrow().vault.has_bucket;
        match (rng.random_range(0..10), living) {
            _ if !has_bucket => create(world, store).await?,
            (0..3, Some(at)) => remove(world, store, at, rng.random()).await?,
            (3..5, Some(at)) => lock(world, store, at).await?,
            (5, Some(at)) => read(world, store, at).await?,
            (6, _) => list(world, store).await?,
            _ => add(world, store, &mut rng).await?,
        }
        sleep(Duration::from_millis(rng.random_range(0..900))).await;
    }
    Ok(())
}

async fn create(world: &World, store: &Store) -> Check {
    let create = async {
        let outcome = store.create_bucket_with_lock(BUCKET, Default::default()).await;
        outcome.or_else(|error| if error == Error::BucketExists { Ok(()) } else { Err(error) })
    };
    let is_made = write(world, create).await?.is_some();
    world.oracle.borrow_mut().vault.has_bucket = is_made;
    Ok(())
}

async fn add(world: &World, store: &Store, rng: &mut ChaCha8Rng) -> Check {
    let key = *KEYS.choose(rng).expect("there are keys");
    let value = rng.random_bool(0.8).then(|| new_value(rng));
    let class = world.setup.classes.choose(rng).expect("there is a class");
    let call = async {
        let Some(value) = value else {
            return Ok(store.delete(BUCKET, key, Deletion::default()).await?.version);
        };
        let (writer, attributes) =
            (stream(store, class, value.bytes(), rng).await?, Attributes::new(value.etag()));
        Ok(Some(writer.finish_object(BUCKET, key, attributes, Precondition::None).await?.version))
    };
    if let Some(id) = write(world, call).await? {
        let id = id.ok_or("a deletion in the vault left no marker")?;
        let version = Version { key, id, value, exists: Some(true), is_locked: Some(false) };
        world.oracle.borrow_mut().vault.versions.push(version);
    }
    Ok(())
}

async fn lock(world: &World, store: &Store, at: usize) -> Check {
    let Version { key, id, value: Some(_), is_locked: Some(false), .. } = version(world, at) else {
        return Ok(());
    };
    let until = UNIX_EPOCH + world.machine.lock().calendar + RETENTION;
    let retention = Some(Retention { mode: RetentionMode::Governance, until });
    edit(world, at, |version| version.is_locked = None);
    if write(world, store.set_retention(BUCKET, key, Some(id), retention, false)).await?.is_some() {
        edit(world, at, |version| version.is_locked = Some(true));
    }
    Ok(())
}

/// Deletes a version, or expires it as a lifecycle rule would.
async fn remove(world: &World, store: &Store, at: usize, expires: bool) -> Check {
    let before @ Version { key, id, is_locked, .. } = version(world, at);
    let call = async {
        let seen = store.version(BUCKET, key, Some(id)).await?;
        if is_locked != Some(true) {
            edit(world, at, |version| version.exists = None);
        }
        let mut deletion = Deletion::default();
        deletion.version = Some(id);
        let outcome = match expires && !seen.is_latest {
            true => store.expire(&store.bucket(BUCKET).await?, &seen).await,
            false => store.delete(BUCKET, key, deletion).await.map(drop),
        };
        Ok::<_, Error>(outcome)
    };
    let excused = world.may_refuse_writes();
    match call.await.flatten() {
        Ok(()) if is_locked == Some(true) => return Err(format!("{before:?} was removed")),
        Ok(()) => {
            world.oracle.borrow_mut().note_write();
            edit(world, at, |version| version.exists = Some(false));
            world.count("version was removed");
        }
        Err(Error::Locked(_)) if is_locked != Some(false) => world.count("lock kept a version"),
        Err(_) if excused || world.may_refuse_writes() => {}
        Err(error) => return Err(format!("{before:?} could not be removed: {error}")),
    }
    Ok(())
}

async fn read(world: &World, store: &Store, at: usize) -> Check {
    let expected @ Version { key, id, value, exists, .. } = version(world, at);
    let (may_be_stale, excused) =
        (trust(world, store) == Trust::MayBeStale, world.may_fail_reads());
    let bytes = async {
        let reader = store.version_reader(BUCKET, key, Some(id)).await?;
        let size = reader.info().size;
        Ok(reader.read(0..size)?.try_collect::<Vec<Bytes>>().await?.concat())
    };
    let is_right = match bytes.await {
        Ok(bytes) => {
            value.is_some_and(|it| it.bytes() == bytes) && (exists != Some(false) || may_be_stale)
        }
        Err(Error::DeleteMarker) => value.is_none() && (exists != Some(false) || may_be_stale),
        Err(Error::NoSuchVersion | Error::NoSuchBucket) => exists != Some(true) || may_be_stale,
        Err(error) => return excuse(world, excused, key, error),
    };
    world.machine.lock().count("versions verified");
    is_right.then_some(()).ok_or_else(|| format!("{expected:?} reads as something else"))
}

async fn listing(store: &Store) -> Result<Vec<VersionInfo>, Error> {
    let (mut query, mut all) = (ListQuery::default(), Vec::new());
    query.limit = 7;
    loop {
        let page = store.list_versions(BUCKET, &query).await?;
        query.after_version = page.entries.last().map(|last| last.object.version);
        all.extend(page.entries);
        let Some(next) = page.next else { return Ok(all) };
        query.after = next;
    }
}

/// The versions that are sure to exist must be listed in their order and with their locks, and
/// those that are sure to be gone must not.
async fn list(world: &World, store: &Store) -> Check {
    if trust(world, store) == Trust::MayBeStale {
        return Ok(());
    }
    let listed = match listing(store).await {
        Ok(listed) => listed,
        Err(error) => return excuse(world, false, "the vault's listing", error),
    };
    let mut known = world.oracle.borrow().vault.versions.clone();
    known.reverse();
    known.sort_by_key(|version| version.key);
    let sure = |id| known.iter().find(|it| it.id == id && it.exists.is_some());
    let found = listed.iter().filter(|info| sure(info.object.version).is_some());
    let expected = known.iter().filter(|version| version.exists == Some(true));
    let is_alike = |(info, version): (&VersionInfo, &Version)| {
        let is_locked = info.object.lock.retention.is_some();
        info.object.version == version.id && version.is_locked.is_none_or(|it| it == is_locked)
    };
    let is_right =
        found.clone().count() == expected.clone().count() && found.zip(expected).all(is_alike);
    is_right.then_some(()).ok_or_else(|| format!("the vault lists {listed:?}, and not {known:?}"))
}

pub(crate) async fn verify(world: &World, store: &Store) -> Check {
    let count = world.oracle.borrow().vault.versions.len();
    for at in 0..count {
        read(world, store, at).await?;
    }
    if count > 0 { list(world, store).await } else { Ok(()) }
}

/// Removes every version, the unacknowledged ones too, past its lock.
pub(crate) async fn empty(world: &World, store: &Store) -> Result<(), Error> {
    if !world.oracle.borrow().vault.has_bucket {
        return Ok(());
    }
    for VersionInfo { object, .. } in listing(store).await? {
        let mut deletion = Deletion::default();
        (deletion.version, deletion.bypass_governance) = (Some(object.version), true);
        store.delete(BUCKET, &object.key, deletion).await?;
    }
    world.oracle.borrow_mut().vault.versions.iter_mut().for_each(|it| it.exists = Some(false));
    Ok(())
}
