//! A whole failure domain goes away, for a moment or until the next healing.

use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;
use stripewise_store::{Health, Store};
use tokio::time::sleep;

use crate::oracle::Harm;
use crate::world::{Check, World};
use crate::{operator, proof};

/// The pool must be calm. If it says that it is healthy, every read must go on.
pub(crate) async fn outage(world: &World, store: &Store) -> Check {
    if store.status().health != Health::Healthy {
        return Ok(());
    }
    let (mut rng, bays) = (world.rng(), world.bays.borrow().clone());
    let domain = &bays.choose(&mut rng).expect("there are bays").domain;
    let members = || (0..bays.len()).filter(|&bay| bays[bay].domain == *domain);
    for victim in members() {
        world.inflict(victim, |bay, machine| {
            bay.unplug(machine);
            ("disk vanished with its domain", Harm::Evident)
        });
    }
    world.count("domain went away");
    if rng.random_bool(0.7) {
        sleep(Duration::from_millis(rng.random_range(500..5000))).await;
        operator::heal(world, store).await?;
        // Soon, since the clients will have overwritten all that was placed during the outage.
        proof::challenge(world, store).await;
    }
    Ok(())
}
