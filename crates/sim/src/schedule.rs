//! Draws what happens next, while the machine is up and while it is down.

use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;
use stripewise_store::Store;
use tokio::time::sleep;

use crate::accidents::{copies, domains, flaws, full, shortages, time, upgrade};
use crate::hazard::Hazard;
use crate::world::{Check, World};
use crate::{faults, operator, proof};

#[derive(Debug, Clone, Copy)]
enum Step {
    Hurt,
    Relieve,
    Heal,
    Outage,
    FillAll,
    Drain,
    Grow,
    Scrub,
    Challenge,
    TakeImage,
    PlugCopy,
    Flaw,
    Shortage,
    Pause,
    Calendar,
    DomainOutage,
    RunFull,
    Upgrade,
}

/// Does one thing to the running pool.
pub(crate) async fn step(world: &World, store: &Store) -> Check {
    let (mut rng, setup) = (world.rng(), &world.setup);
    let with = |hazard, weight| if setup.has(hazard) { weight } else { 0 };
    let when_calm = |applies, weight| if applies && world.is_calm() { weight } else { 0 };
    let weights = [
        (Step::Hurt, 10),
        (Step::Relieve, 3),
        (Step::Heal, 3),
        (Step::Outage, 1),
        (Step::FillAll, 1),
        (Step::Drain, 1),
        (Step::Grow, 1),
        (Step::Scrub, 1),
        (Step::Challenge, 2),
        (Step::TakeImage, with(Hazard::Copies, 8)),
        (Step::PlugCopy, with(Hazard::Copies, 2)),
        (Step::Flaw, with(Hazard::Flaws, 6)),
        (Step::Shortage, with(Hazard::Shortages, 6)),
        (Step::Pause, with(Hazard::Time, 4)),
        (Step::Calendar, with(Hazard::Time, 3)),
        (Step::DomainOutage, when_calm(setup.has_domains(), 12)),
        (Step::RunFull, when_calm(setup.is_small() && !full::has_run(world), 60)),
        (Step::Upgrade, with(Hazard::OldFormat, 2)),
    ];
    let (step, _) = weights.choose_weighted(&mut rng, |step| step.1).expect("some have weight");
    tracing::info!(?step, "step");
    match step {
        Step::Hurt => faults::hurt(world),
        Step::Relieve => faults::relieve_one(world)?,
        Step::Heal => {
            operator::heal(world, store).await?;
            if rng.random_bool(0.3) {
                proof::challenge(world, store).await;
            }
        }
        Step::Outage => faults::outage(world),
        Step::FillAll => faults::fill_all(world),
        Step::Drain => operator::swap_by_draining(world, store).await?,
        Step::Grow => drop(operator::grow(world, store).await?),
        Step::Scrub => drop(store.scrub().await),
        Step::Challenge => proof::challenge(world, store).await,
        Step::TakeImage => copies::take_image(world),
        Step::PlugCopy => copies::plug_copy(world),
        Step::Flaw => flaws::inflict(world),
        Step::Shortage => shortages::begin(world, store).await,
        Step::Pause => time::pause(world),
        Step::Calendar => time::step_calendar(world),
        Step::DomainOutage => domains::outage(world, store).await?,
        Step::RunFull => full::run_full(world, store).await?,
        Step::Upgrade => upgrade::upgrade(world, store).await?,
    }
    sleep(Duration::from_millis(rng.random_range(0..2500))).await;
    upgrade::check_format(world, store)
}

/// Does a few things to the machine between two boots.
pub(crate) fn while_down(world: &World) -> Check {
    let mut rng = world.rng();
    world.edit_configuration(&mut rng);
    if rng.random_bool(0.3) {
        faults::hurt(world);
    }
    if rng.random_bool(0.2) {
        faults::swap_paths(world);
    }
    if world.setup.has(Hazard::Time) && rng.random_bool(0.3) {
        time::step_calendar(world);
    }
    if world.setup.has(Hazard::Copies) {
        copies::while_down(world)?;
    }
    if rng.random_bool(if world.edits.get().is_lost { 0.8 } else { 0.3 })
        && copies::may_replace_index(world)
    {
        world.lose_index();
        world.count("index was lost");
    }
    Ok(())
}
