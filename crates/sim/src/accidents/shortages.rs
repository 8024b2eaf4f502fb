//! Shortages that are no drive's fault: of room on some drives or for the index, and of file
//! descriptors. Writes may be refused, but one that is acknowledged must have its full protection.

use std::time::Duration;

use rand::RngExt;
use rand::seq::IteratorRandom;
use stripewise_store::Store;
use tokio::time::sleep;

use crate::machine::Exhaustion;
use crate::oracle::IndexState;
use crate::proof;
use crate::world::World;

pub(crate) async fn begin(world: &World, store: &Store) {
    let mut rng = world.rng();
    match rng.random_range(0..6) {
        0..2 => {
            let (bays, mut machine) = (world.bays.borrow(), world.machine.lock());
            let spared = rng.random_range(1..=bays.len() / 2 + 1);
            // Whatever the store frees, its ballast too, is taken at once.
            for bay in bays.iter().sample(&mut rng, bays.len() - spared) {
                tracing::info!(?bay.path, "kept full");
                machine.drives[bay.drive].mood.full_at = Some(0);
            }
            world.oracle.borrow_mut().crowded = true;
            machine.count("some disks were kept full from outside");
        }
        2..5 => {
            let (prefix, rate) =
                [("", 0.1), ("", 0.5), ("journal/segment", 0.4), ("journal/segment", 0.7)]
                    [rng.random_range(0..4)];
            world.machine.lock().exhaustion = Some(Exhaustion { rate, prefix });
            world.oracle.borrow_mut().exhausted = true;
            world.count("file descriptors ran out");
        }
        _ => return fill_index_drive(world),
    }
    sleep(Duration::from_millis(rng.random_range(500..4000))).await;
    proof::challenge(world, store).await;
}

fn fill_index_drive(world: &World) {
    let mut oracle = world.oracle.borrow_mut();
    if oracle.beyond_tolerance {
        return;
    }
    world.index.borrow().set_full(true);
    oracle.index_drive_is_full = true;
    if oracle.index == IndexState::Current {
        oracle.index = IndexState::Behind;
    }
    world.count("index's drive was filled");
}

/// Ends the shortages that are not a drive's mood. Calls that met them stay excused until healing.
pub(crate) fn end(world: &World) {
    world.machine.lock().exhaustion = None;
    world.index.borrow().set_full(false);
    let mut oracle = world.oracle.borrow_mut();
    oracle.crowded |= std::mem::take(&mut oracle.index_drive_is_full);
}
