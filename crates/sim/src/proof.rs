//! Makes the pool prove its protection, at any moment and with its faults still in force.
//!
//! A twin of the machine loses its power, its index and as many drives as it should survive, and
//! must then give every acknowledged byte. The machine itself goes on unharmed.

use std::time::Duration;

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use stripewise_store::{Health, Store};
use tokio::time::sleep;

use crate::faults;
use crate::oracle::Harm;
use crate::world::{Check, World};

/// Time for the pool to notice a drive that has gone, and for its status to show that.
const NOTICE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy)]
pub(crate) enum Loss {
    /// This many that have not been hurt.
    Drives(usize),
    Domain,
}

pub(crate) struct Proof {
    twin: World,
    loss: Loss,
    name: &'static str,
}

impl Proof {
    pub(crate) fn make(self, world: &World) -> Check {
        let Self { twin, loss, name } = self;
        world.count(name);
        twin.lose_index();
        twin.destroy(loss);
        let outcome = twin.boot(None, async |store| twin.verify(store).await);
        outcome.map_err(|sentence| format!("it failed to be {name}, by {loss:?}: {sentence}"))
    }
}

impl World {
    /// Cuts the power, and destroys drives: half of the time, the journal's holders first.
    pub(crate) fn destroy(&self, loss: Loss) {
        let mut rng = self.rng();
        self.machine.lock().lose_power();
        let mut doomed: Vec<usize> = (0..self.bays.borrow().len()).collect();
        {
            let (bays, oracle, machine) =
                (self.bays.borrow(), self.oracle.borrow(), self.machine.lock());
            doomed.retain(|&bay| !bays[bay].dead && !oracle.hurt.contains_key(&bays[bay].drive));
            doomed.shuffle(&mut rng);
            if rng.random_bool(0.5) {
                doomed.sort_by_key(|&bay| !machine.holds_journal(bays[bay].drive));
            }
            match loss {
                Loss::Drives(count) => doomed.truncate(count),
                Loss::Domain => {
                    let domain = &bays.choose(&mut rng).expect("there are bays").domain;
                    doomed.retain(|&bay| bays[bay].domain == *domain);
                }
            }
        }
        doomed.into_iter().for_each(|bay| self.inflict(bay, faults::kill));
    }

    /// The most that a pool must survive if it is healthy, in drives or else as a domain.
    pub(crate) fn loss_when_healthy(&self) -> Loss {
        let (oracle, mut rng) = (self.oracle.borrow(), self.rng());
        // With drives gone, the domains may be too uneven for any placement to survive one.
        if self.setup.has_domains() && oracle.hurt.is_empty() && rng.random_bool(0.7) {
            return Loss::Domain;
        }
        let unknown = oracle.hurt.values().filter(|&&harm| harm != Harm::Evident).count();
        Loss::Drives(self.setup.tolerance.saturating_sub(unknown))
    }
}

/// The status follows writes once a second, so it may not yet show one that left a fragment out.
pub(crate) async fn stays_healthy(store: &Store) -> bool {
    for _ in 0..8 {
        if store.status().health != Health::Healthy {
            return false;
        }
        sleep(Duration::from_millis(200)).await;
    }
    store.status().health == Health::Healthy
}

/// Asks for a proof of what the pool says now, or else of what its acknowledgements promised.
pub(crate) async fn challenge(world: &World, store: &Store) {
    if world.oracle.borrow().beyond_tolerance {
        return;
    }
    if store.status().health == Health::Healthy && !world.oracle.borrow().hurt.is_empty() {
        sleep(NOTICE).await;
    }
    let twin = world.twin();
    let (healthy, hurt) = (stays_healthy(store).await, twin.oracle.borrow().hurt.len());
    let (loss, name) = match twin.loss_when_healthy() {
        _ if !healthy => {
            (Loss::Drives(world.setup.tolerance.saturating_sub(hurt)), "proved safe while degraded")
        }
        Loss::Domain => (Loss::Domain, "proved healthy against a domain"),
        loss if hurt > 0 => (loss, "proved healthy with faults in force"),
        loss => (loss, "proved healthy"),
    };
    tracing::info!(name, "challenged");
    world.proofs.borrow_mut().push(Proof { twin, loss, name });
}
