//! Drives and indexes that are restored from an image, or come from a fork or from another pool.
//!
//! Such a drive counts as one that misbehaves. Beyond the tolerance, the store must still give the
//! right bytes or an error for as long as it has an index that is up to date.

use std::path::Path;

use rand::RngExt;
use rand::seq::IteratorRandom;
use stripewise_store::{History, Status, Store};

use crate::bay::{Bay, StandIn, StandInKind};
use crate::filesystem::Filesystem;
use crate::oracle::{Harm, IndexState, Intrusion};
use crate::setup::Setup;
use crate::wait::wait_for;
use crate::world::{Check, World};
use crate::{clients, faults, operator};

/// Copies every drive and the index at one moment, as a snapshot of a virtual machine does.
pub(crate) fn take_image(world: &World) {
    let image = world.twin();
    image.machine.lock().lose_power();
    world.image.replace(Some(image.into()));
    world.count("machine was imaged");
}

/// Opens a copy of the image a few times, and writes other things to it.
fn make_fork(world: &World) -> Check {
    let Some(fork) = world.image.borrow().as_ref().map(|image| image.twin()) else { return Ok(()) };
    operator::relieve_all(&fork)?;
    let (mut rng, before) = (fork.rng(), fork.oracle.borrow().clone());
    if before.beyond_tolerance || !fork.joining.borrow().is_empty() {
        return Ok(());
    }
    tracing::info!("forking");
    for _ in 0..rng.random_range(1..4) {
        fork.boot(None, async |store| {
            for key in clients::all_keys().sample(&mut rng, 3) {
                match rng.random_bool(0.7) {
                    true => clients::put(&fork, store, &key, &mut rng).await?,
                    false => clients::delete(&fork, store, &key).await?,
                }
            }
            if rng.random_bool(0.5) {
                store.close().await;
            }
            Ok(())
        })
        .map_err(|sentence| format!("in a fork, {sentence}"))?;
    }
    if fork.oracle.borrow().acknowledged > before.acknowledged {
        fork.oracle.borrow_mut().boots = before.boots;
        world.fork.replace(Some(fork.into()));
        world.count("pool was forked");
    }
    Ok(())
}

/// What the copy has of the bay's drive, if it is a sound disk of the pool there.
fn drive_in(copy: &World, bay: &Bay) -> Option<Filesystem> {
    let (bays, machine) = (copy.bays.borrow(), copy.machine.lock());
    let own = bays.iter().find(|own| own.drive == bay.drive)?;
    (!copy.oracle.borrow().hurt.contains_key(&own.drive)
        && !copy.joining.borrow().contains(&own.path))
    .then(|| machine.drives[own.drive].filesystem.clone())
}

/// A bay whose drive is in the copy, and the drive as it is there.
fn victim_in(world: &World, copy: &World) -> Option<(usize, Filesystem)> {
    let victim = world.victim(|bay, machine| {
        bay.is_plugged(machine)
            && !world.joining.borrow().contains(&bay.path)
            && drive_in(copy, bay).is_some()
    })?;
    Some((victim, drive_in(copy, &world.bays.borrow()[victim])?))
}

fn restore_drive(world: &World) -> Option<()> {
    let (victim, image) = victim_in(world, world.image.borrow().as_ref()?)?;
    world.inflict(victim, |bay, machine| {
        machine.unplug(bay.drive);
        machine.drives[bay.drive].filesystem = image;
        machine.mounts.insert(bay.path.clone(), bay.drive);
        ("disk was restored from an image", Harm::Copied)
    });
    Some(())
}

/// Whether the pool has been opened, and written to, since the fork's image was taken.
fn has_diverged(world: &World, fork: &World) -> bool {
    world.oracle.borrow().last_writing_boot > fork.oracle.borrow().boots
}

/// Puts another drive in place of the bay's own, which comes back later or never.
fn intrude(
    world: &World,
    victim: usize,
    mut other: Filesystem,
    intrusion: Intrusion,
    name: &'static str,
) {
    let worst = world.oracle.borrow().intrusion.max(Some(intrusion));
    world.oracle.borrow_mut().intrusion = worst;
    world.inflict(victim, |bay, machine| {
        machine.unplug(bay.drive);
        other.lose_power(&mut machine.rng);
        let drive = machine.mount_new(&bay.path);
        machine.drives[drive].filesystem = other;
        (bay.stand_in, bay.dead) =
            (Some(StandIn { drive, kind: StandInKind::Intruder }), machine.rng.random_bool(0.5));
        (name, Harm::Copied)
    });
}

fn plug_forks_drive(world: &World) -> Option<()> {
    let fork = world.fork.borrow();
    let fork = fork.as_ref()?;
    let (victim, drive) = victim_in(world, fork)?;
    let drives = |world: &World| Vec::from_iter(world.bays.borrow().iter().map(|bay| bay.drive));
    let intrusion = match has_diverged(world, fork) {
        true if drives(world) == drives(fork) => Intrusion::Plain,
        true => Intrusion::Outgrown,
        false => Intrusion::Descendant,
    };
    // With the fork's index, or with hurt drives that could have been the rest of its majority, the
    // fork would be the likelier history to anyone.
    let could_lose_majority = 2 * world.setup.tolerance >= world.setup.options.disks.len();
    if world.oracle.borrow().had_forks_index
        || intrusion == Intrusion::Descendant && could_lose_majority
    {
        return None;
    }
    intrude(world, victim, drive, intrusion, "disk of a fork was plugged in");
    Some(())
}

fn plug_other_pools_drive(world: &World) -> Option<()> {
    let victim = world.victim(|bay, machine| bay.is_plugged(machine))?;
    let drive = world.stranger.borrow().clone()?;
    intrude(world, victim, drive, Intrusion::Plain, "disk of another pool was plugged in");
    Some(())
}

/// Makes another pool, and keeps one of its drives.
fn make_stranger(world: &World) -> Check {
    let mut rng = world.rng();
    let other = World::new(rng.random(), |rng| Setup::of(&["mirror:2"], 2, 1, rng));
    other.boot(None, async |_| Ok(()))?;
    let drive = other.machine.lock().drives[rng.random_range(0..2)].filesystem.clone();
    world.stranger.replace(Some(drive));
    Ok(())
}

/// Puts some copy in the place of a drive. Only one bay at a time holds another history's drive,
/// since two could be most of the pool.
pub(crate) fn plug_copy(world: &World) {
    let has_intruder = world.bays.borrow().iter().any(Bay::has_intruder);
    let plugged = match world.rng().random_range(0..10) {
        0..5 if !has_intruder => plug_forks_drive(world),
        5 if !has_intruder => plug_other_pools_drive(world),
        _ => None,
    };
    plugged.or_else(|| restore_drive(world));
}

/// Beyond the tolerance, the index may be all that shows a copied drive for what it is.
pub(crate) fn may_replace_index(world: &World) -> bool {
    let oracle = world.oracle.borrow();
    !(oracle.beyond_tolerance && oracle.has_copied_drive())
}

fn replace_index(world: &World) {
    let (image, fork) = (world.image.borrow(), world.fork.borrow());
    let (copy, state, name) = match (&*image, &*fork) {
        // To the store, that is just as if every disk had been replaced. So it may ask.
        (_, Some(fork))
            if has_diverged(world, fork)
                && !world.oracle.borrow().beyond_tolerance
                && world.oracle.borrow().intrusion.is_none()
                && world.rng().random_bool(0.7) =>
        {
            world.oracle.borrow_mut().had_forks_index = true;
            (fork, IndexState::Forked, "index of a fork was put in place")
        }
        (Some(image), _) if image.oracle.borrow().index != IndexState::Forked => {
            (image, IndexState::Behind, "index was restored from an image")
        }
        _ => return,
    };
    world.index.replace(copy.index.borrow().image());
    world.oracle.borrow_mut().index = state;
    world.count(name);
}

pub(crate) fn while_down(world: &World) -> Check {
    let mut rng = world.rng();
    if world.image.borrow().is_none() && rng.random_bool(0.5) {
        take_image(world);
    }
    if world.fork.borrow().is_none() && rng.random_bool(0.6) {
        make_fork(world)?;
    }
    if world.stranger.borrow().is_none() && rng.random_bool(0.3) {
        make_stranger(world)?;
    }
    if rng.random_bool(0.3) && may_replace_index(world) {
        replace_index(world);
    }
    if rng.random_bool(0.6) {
        plug_copy(world);
        if rng.random_bool(0.6) {
            faults::outage(world);
        }
    }
    Ok(())
}

/// Demands that the status names each drive of another history, unless it can't tell.
pub(crate) async fn demand_intruders_named(world: &World, store: &Store) -> Check {
    let bays = world.bays.borrow().clone();
    for bay in bays.iter().filter(|bay| bay.has_intruder() && !world.may_fail_reads()) {
        let of_another_pool = format!("disk {} belongs to another pool", bay.path.display());
        let is_named = |status: &Status| {
            status.set_aside.iter().any(|aside| Path::new(&aside.path) == bay.path)
                || status.warnings.iter().any(|warning| warning.starts_with(&of_another_pool))
        };
        wait_for(store, &format!("{} to be set aside", bay.path.display()), is_named).await?;
        world.count("checked that a foreign disk was named");
    }
    Ok(())
}

/// Names the true history, if the pool asks. Its drives must be in their bays.
pub(crate) async fn choose_history(world: &World, store: &Store) -> Check {
    let (histories, bays) = (store.status().histories, world.bays.borrow().clone());
    let is_intruder =
        |path: &String| bays.iter().any(|bay| bay.has_intruder() && bay.path == Path::new(path));
    let has_forks_index = world.oracle.borrow().index == IndexState::Forked;
    let is_true = |history: &&History| {
        !(history.disks.iter().any(is_intruder) || has_forks_index && history.has_index)
    };
    // An image is of the true history too, but has only the start of it.
    let is_unhurt = |path: &String| {
        let hurt = &world.oracle.borrow().hurt;
        bays.iter().any(|bay| bay.path == Path::new(path) && !hurt.contains_key(&bay.drive))
    };
    let may_be_short = |history: &&History| {
        !world.oracle.borrow().beyond_tolerance && !history.disks.iter().any(is_unhurt)
    };
    let Some(history) = histories.iter().filter(is_true).min_by_key(may_be_short) else {
        return Ok(());
    };
    tracing::info!(?histories, "the pool asks");
    // The choice retires the intruder's id, so the bay's own drive has to be taken back.
    let displaced = bays.iter().filter(|bay| bay.has_intruder()).map(|bay| bay.path.clone());
    world.joining.borrow_mut().extend(displaced);
    let outcome = store.choose_history(&history.name).await;
    tracing::info!(history.name, ?outcome, "chose");
    world.count("operator chose a history");
    Ok(())
}
