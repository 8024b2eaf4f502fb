//! Clients that write, read and delete, and check every answer. Each has keys of its own.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures::TryStreamExt;
use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand_chacha::ChaCha8Rng;
use stripewise_store::{Attributes, Error, ListQuery, ObjectInfo, Precondition, Store, Writer};
use tokio::time::sleep;

use crate::hazard::Hazard;
use crate::oracle::{IndexState, Trust, Value};
use crate::world::{Check, World};

pub(crate) const BUCKET: &str = "bucket";
pub(crate) const CLIENTS: usize = 3;
const KEYS_EACH: usize = 6;

fn key(client: usize, number: usize) -> String {
    format!("{client}/{number}")
}

pub(crate) fn all_keys() -> impl Iterator<Item = String> {
    (0..CLIENTS).flat_map(|client| (0..KEYS_EACH).map(move |number| key(client, number)))
}

/// Works until `world.quiet` is set.
pub(crate) async fn work(world: &World, store: &Store, client: usize) -> Check {
    let mut rng = world.rng();
    while !world.quiet.get() {
        let key = key(client, rng.random_range(0..KEYS_EACH));
        match rng.random_range(0..21) {
            0..7 => put(world, store, &key, &mut rng).await?,
            7..9 => delete(world, store, &key).await?,
            9 => abandon(world, store, &mut rng).await,
            10 => list(world, store, client).await?,
            11 => change_class(world, store, &key, &mut rng).await?,
            _ => get(world, store, &key, Some(&mut rng)).await?,
        }
        sleep(Duration::from_millis(rng.random_range(0..600))).await;
    }
    Ok(())
}

pub(crate) fn new_value(rng: &mut ChaCha8Rng) -> Value {
    let lengths =
        [0..2, 1..100, 100..3_000, 100..3_000, 3_000..20_000, 3_000..20_000, 20_000..70_000];
    let lengths = if rng.random_ratio(1, 25) {
        260_000..330_000
    } else {
        lengths.choose(rng).cloned().unwrap_or(0..1)
    };
    Value { number: rng.random(), length: rng.random_range(lengths) }
}

pub(crate) async fn stream(
    store: &Store,
    class: &str,
    mut bytes: Bytes,
    rng: &mut ChaCha8Rng,
) -> Result<Writer, Error> {
    let mut writer = store.writer(class).await?;
    while !bytes.is_empty() {
        writer.write(bytes.split_to(rng.random_range(1..=bytes.len()))).await?;
        sleep(Duration::from_millis(rng.random_range(0..10))).await;
    }
    Ok(writer)
}

async fn upload(
    store: &Store,
    key: &str,
    class: &str,
    value: Value,
    rng: &mut ChaCha8Rng,
) -> Result<ObjectInfo, Error> {
    let (attributes, mut bytes) = (Attributes::new(value.etag()), value.bytes());
    if rng.random_bool(0.85) {
        return stream(store, class, bytes, rng)
            .await?
            .finish_object(BUCKET, key, attributes, Precondition::None)
            .await;
    }
    let upload = store.create_upload(BUCKET, key, class, Attributes::default()).await?;
    let first = bytes.split_to(rng.random_range(0..=bytes.len()));
    // The second part is sent twice, and the fourth is not used.
    for (number, bytes) in [(2, first.clone()), (4, "spare".into()), (2, bytes), (1, first)] {
        stream(store, class, bytes, rng)
            .await?
            .finish_part(&upload, number, Attributes::new("part"))
            .await?;
    }
    let parts = vec![(1, "part".into()), (2, "part".into())];
    store.complete_upload(&upload, parts, attributes, Precondition::None).await
}

pub(crate) async fn put(world: &World, store: &Store, key: &str, rng: &mut ChaCha8Rng) -> Check {
    let mut value = new_value(rng);
    if world.setup.is_small() {
        value.length /= 32;
    }
    put_value(world, store, key, value, rng).await
}

pub(crate) async fn put_value(
    world: &World,
    store: &Store,
    key: &str,
    value: Value,
    rng: &mut ChaCha8Rng,
) -> Check {
    let class = world.setup.classes.choose(rng).expect("there is a class");
    let call =
        async { upload(store, key, class, value, rng).await.map(|info| Some(info.modified)) };
    change(world, key, Some(value), call).await.map(drop)
}

pub(crate) async fn delete(world: &World, store: &Store, key: &str) -> Check {
    try_delete(world, store, key).await.map(drop)
}

/// Says whether the deletion was acknowledged.
pub(crate) async fn try_delete(world: &World, store: &Store, key: &str) -> Result<bool, String> {
    let call = async { store.delete_object(BUCKET, key, Precondition::None).await.map(|()| None) };
    change(world, key, None, call).await
}

/// Makes a call that returns the new object's time, and says whether it was acknowledged.
pub(crate) async fn change(
    world: &World,
    key: &str,
    value: Option<Value>,
    call: impl Future<Output = Result<Option<SystemTime>, Error>>,
) -> Result<bool, String> {
    let before = {
        let mut oracle = world.oracle.borrow_mut();
        let history = oracle.keys.entry(key.into()).or_default();
        history.send(value);
        history.modified.take()
    };
    let (excused, outcome) = (world.may_refuse_writes(), call.await);
    tracing::info!(key, ?value, ?outcome, "client wrote");
    match outcome {
        // A client that asks with `If-Modified-Since` would keep the old bytes.
        Ok(modified @ Some(_)) if modified < before && world.setup.has(Hazard::Time) => {
            Err(format!("{key} is dated before the object that it replaced"))
        }
        Ok(modified) => {
            let mut oracle = world.oracle.borrow_mut();
            oracle.acknowledge(key);
            oracle.keys.entry(key.into()).or_default().modified = modified;
            Ok(true)
        }
        Err(Error::NoSpace) if world.setup.is_small() && value.is_some() => Ok(false),
        Err(_) if excused || world.may_refuse_writes() => Ok(false),
        Err(error) => {
            Err(format!("a write to {key} was refused though it could be made safe: {error}"))
        }
    }
}

/// Gives an object any class, which must leave its bytes as they are.
async fn change_class(world: &World, store: &Store, key: &str, rng: &mut ChaCha8Rng) -> Check {
    let Ok(object) = store.object(BUCKET, key).await else { return Ok(()) };
    let (old, excused) = (&object.attributes, world.may_refuse_writes());
    let Some(class) =
        world.setup.classes.iter().filter(|&class| *class != object.class).choose(rng)
    else {
        return Ok(());
    };
    match store.set_class(BUCKET, key, old, old.clone(), class).await {
        Ok(Some(_)) => world.machine.lock().count("objects given another class"),
        // A write that was not acknowledged may have landed meanwhile.
        Ok(None) | Err(Error::NoSuchKey | Error::PreconditionFailed) => {}
        Err(_) if excused || world.may_refuse_writes() => {}
        Err(error) => return Err(format!("the class of {key} could not be changed: {error}")),
    }
    Ok(())
}

/// Starts a write that is large enough to reach the disks, and walks away from it.
async fn abandon(world: &World, store: &Store, rng: &mut ChaCha8Rng) {
    let length = if rng.random_ratio(1, 30) && !world.setup.is_small() { 1_600_000 } else { 1_000 };
    let _ = stream(store, &world.setup.classes[0], vec![1; length].into(), rng).await;
}

pub(crate) fn trust(world: &World, store: &Store) -> Trust {
    let oracle = world.oracle.borrow();
    match (store.status().read_only, oracle.beyond_tolerance && oracle.index != IndexState::Current)
    {
        (None, _) => Trust::Durable,
        (Some(_), false) => Trust::Provisional,
        (Some(_), true) => Trust::MayBeStale,
    }
}

fn observe(
    world: &World,
    key: &str,
    etag: Option<&str>,
    trust: Trust,
) -> Result<Option<Value>, String> {
    let mut oracle = world.oracle.borrow_mut();
    oracle
        .keys
        .entry(key.into())
        .or_default()
        .observe(etag, trust)
        .map_err(|wrong| format!("key {key} is wrong: {wrong}"))
}

pub(crate) fn excuse(world: &World, excused: bool, key: &str, error: Error) -> Check {
    let allowed = excused || world.may_fail_reads();
    allowed
        .then_some(())
        .ok_or_else(|| format!("{key} can't be read within the tolerance: {error}"))
}

/// Reads a key: all of it at once or, given `rng`, often a range after a pause.
pub(crate) async fn get(
    world: &World,
    store: &Store,
    key: &str,
    rng: Option<&mut ChaCha8Rng>,
) -> Check {
    let (trust, excused) = (trust(world, store), world.may_fail_reads());
    let reader = match store.reader(BUCKET, key).await {
        Ok(reader) => reader,
        Err(Error::NoSuchKey | Error::NoSuchBucket) => {
            return observe(world, key, None, trust).map(drop);
        }
        Err(error) => return excuse(world, excused, key, error),
    };
    let value = observe(world, key, Some(&reader.info().attributes.etag), trust)?
        .expect("it has an entity tag");
    if reader.info().encryption.is_some() != world.setup.has(Hazard::Protection) {
        return Err(format!("{key} is encrypted as {:?}", reader.info().encryption));
    }
    if reader.info().size != value.length as u64 {
        return Err(format!(
            "{key} has {} bytes, and should have {}",
            reader.info().size,
            value.length
        ));
    }
    let mut range = 0..value.length;
    if let Some(rng) = rng
        && rng.random_bool(0.4)
    {
        range.start = rng.random_range(0..=value.length);
        range.end = rng.random_range(range.start..=value.length);
        // Long enough for compaction and repair to move the object from under the reader.
        sleep(Duration::from_millis(rng.random_range(0..1500))).await;
    }
    let read = async {
        reader.read(range.start as u64..range.end as u64)?.try_collect::<Vec<Bytes>>().await
    };
    match read.await {
        Ok(pieces) if pieces.concat() == value.bytes()[range.clone()] => {
            world.oracle.borrow_mut().verified += 1
        }
        Ok(_) => return Err(format!("{key} gave wrong bytes for {range:?}")),
        Err(error) => return excuse(world, excused, key, error),
    }
    Ok(())
}

async fn list(world: &World, store: &Store, client: usize) -> Check {
    let (trust, mut query) = (trust(world, store), ListQuery::default());
    query.prefix = format!("{client}/");
    let listing = match store.list_objects(BUCKET, &query).await {
        Ok(listing) => listing,
        Err(error) => return excuse(world, false, "the listing", error),
    };
    (0..KEYS_EACH).map(|number| key(client, number)).try_for_each(|key| {
        let listed = listing.entries.iter().find(|entry| entry.key == key);
        observe(world, &key, listed.map(|entry| entry.attributes.etag.as_str()), trust).map(drop)
    })
}
