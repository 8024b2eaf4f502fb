//! The upgrade of a pool of format 1, under load and amid any faults.

use rand::RngExt;
use stripewise_store::Store;

use crate::hazard::Hazard;
use crate::oracle::Upgrade;
use crate::world::{Check, World};

pub(crate) async fn upgrade(world: &World, store: &Store) -> Check {
    if world.oracle.borrow().upgrade == Upgrade::Done {
        return Ok(());
    }
    world.oracle.borrow_mut().upgrade = Upgrade::Begun;
    world.count("upgrade was begun");
    let mut rng = world.rng();
    // An upgrade takes few calls, so the fuse would seldom blow inside it by chance.
    if let Some(left @ 1..) = &mut world.machine.lock().fuse {
        *left = rng.random_range(1..=20 * world.setup.options.disks.len() as u64);
    }
    match store.upgrade().await {
        Ok(()) => {
            world.oracle.borrow_mut().upgrade = Upgrade::Done;
            world.count("upgrade was finished");
        }
        Err(error) if world.is_calm() => return Err(format!("the upgrade failed: {error}")),
        Err(error) => tracing::info!(%error, "the upgrade was refused"),
    }
    Ok(())
}

/// Demands that a pool is never upgraded unasked, and never goes back.
pub(crate) fn check_format(world: &World, store: &Store) -> Check {
    if !world.setup.has(Hazard::OldFormat) || world.may_fail_reads() {
        return Ok(());
    }
    match (world.oracle.borrow().upgrade, store.status().format) {
        (Upgrade::Unasked, 1) | (Upgrade::Begun, _) | (Upgrade::Done, 2) => Ok(()),
        (upgrade, format) => Err(format!("the format is {format}, and the upgrade {upgrade:?}")),
    }
}
