//! A small pool is filled to the brim, may lose a drive, and must get out of that by deletions.

use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use stripewise_store::{Attributes, DEFAULT_CLASS, Health, Precondition, Store};
use tokio::time::sleep;

use crate::clients::{self, BUCKET};
use crate::faults;
use crate::oracle::Value;
use crate::wait::{in_vain, wait_for, waits};
use crate::world::{Check, World};

const PREFIX: &str = "bulk/";
const REFUSALS_WHEN_FULL: usize = 10;

/// Writes an object under a new key, and says whether it was acknowledged.
async fn put(
    world: &World,
    store: &Store,
    (data_fragments, metadata_bytes): (usize, usize),
    rng: &mut ChaCha8Rng,
) -> Result<bool, String> {
    let key = format!("{PREFIX}{:04}", world.oracle.borrow().keys.len());
    // About three objects to an extent.
    let length = data_fragments * rng.random_range(2_000..3_000);
    let value = Value { number: rng.random(), length };
    let mut attributes = Attributes::new(value.etag());
    attributes.metadata.insert("note".into(), "x".repeat(metadata_bytes));
    let call = async {
        let mut writer = store.writer(DEFAULT_CLASS).await?;
        writer.write(value.bytes()).await?;
        let object = writer.finish_object(BUCKET, &key, attributes, Precondition::None).await?;
        Ok(Some(object.modified))
    };
    clients::change(world, &key, Some(value), call).await
}

pub(crate) fn has_run(world: &World) -> bool {
    world.machine.lock().counts.contains_key("pool ran full")
}

/// The pool must be calm.
pub(crate) async fn run_full(world: &World, store: &Store) -> Check {
    let mut rng = world.rng();
    // Metadata can make the journal bigger than a drive's reserve.
    let shape = (world.setup.data_fragments(), [0, 100, 300][rng.random_range(0..3)]);
    // A refusal may come early, while room is held for writes that are under way.
    for _ in 0..REFUSALS_WHEN_FULL {
        while put(world, store, shape, &mut rng).await? {}
        sleep(Duration::from_millis(300)).await;
    }
    world.count("pool ran full");
    if let Some(victim) = world.victim(|_, _| true).filter(|_| rng.random_bool(0.8)) {
        world.inflict(victim, faults::kill);
        world.count("full pool lost a disk");
        let path = world.bays.borrow()[victim].path.to_string_lossy().into_owned();
        let failed = store.fail_disk(&path, true).await;
        failed.map_err(|error| format!("a disk of a full pool could not be failed: {error}"))?;
        wait_for(store, "a full pool to copy its journal", |status| {
            status.journal_copies >= status.journal_copies_wanted
        })
        .await?;
        // Repair takes whatever room it can get.
        sleep(Duration::from_secs(rng.random_range(0..8))).await;
    }
    thin_out(world, store).await?;
    wait_for(store, "a pool that was full to heal", |status| status.health == Health::Healthy)
        .await?;
    for wait in waits() {
        if put(world, store, shape, &mut rng).await? {
            return Ok(());
        }
        sleep(wait).await;
    }
    Err(in_vain(store, "room to come back"))
}

/// Deletes every other bulk object, which leaves few extents empty.
pub(crate) async fn thin_out(world: &World, store: &Store) -> Check {
    let is_doomed = |key: &str| {
        let number = key.strip_prefix(PREFIX).and_then(|number| number.parse::<u32>().ok());
        number.is_some_and(|number| number % 2 == 0)
    };
    let mut keys = world.oracle.borrow().keys.clone();
    keys.retain(|key, history| is_doomed(key) && history.may_exist());
    let mut waits = waits();
    for key in keys.keys() {
        while !clients::try_delete(world, store, key).await? {
            sleep(waits.next().ok_or_else(|| in_vain(store, "a full pool to delete"))?).await;
        }
    }
    Ok(())
}
