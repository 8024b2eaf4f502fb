//! The operator, who puts things right, does what the pool asks, and demands that it heals.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rand::RngExt;
use stripewise_store::{DiskState, DiskStatus, Error, Status, Store};
use tokio::time::sleep;

use crate::accidents::{copies, flaws, full, shortages};
use crate::bay::Bay;
use crate::oracle::Harm;
use crate::wait::{scrub, wait_for};
use crate::world::{Check, World};
use crate::{proof, setup};

fn is_present(disk: &DiskStatus) -> bool {
    matches!(disk.state, DiskState::Online | DiskState::Draining)
}

fn is_online(status: &Status, bay: &Path) -> bool {
    status.disks.iter().any(|disk| Path::new(&disk.path) == bay && is_present(disk))
}

/// Ends every fault that can end, and plugs in every living drive.
pub(crate) fn relieve_all(world: &World) -> Check {
    shortages::end(world);
    world.bays.borrow_mut().iter_mut().try_for_each(|bay| bay.relieve(&mut world.machine.lock()))
}

/// Ends the faults, replaces the drives that are dead or said to be ailing, and demands full health.
pub(crate) async fn heal(world: &World, store: &Store) -> Check {
    tracing::info!("healing");
    copies::demand_intruders_named(world, store).await?;
    if !world.oracle.borrow().beyond_tolerance && world.rng().random_bool(0.5) {
        copies::choose_history(world, store).await?;
    }
    relieve_all(world)?;
    // Calls that hung or were slow have time to land, and the pool to notice.
    sleep(Duration::from_secs(2)).await;
    loop {
        replace_dead(world, store).await?;
        scrub(store).await?;
        if !flaws::replace_ailing(world, store).await? && proof::stays_healthy(store).await {
            break;
        }
    }
    let (status, mut oracle) = (store.status(), world.oracle.borrow_mut());
    if world.setup.live_model && status.durability.disk_tolerance < Some(world.setup.tolerance) {
        return Err(format!(
            "the pool is healthy with a tolerance of {:?}",
            status.durability.disk_tolerance
        ));
    }
    tracing::info!("healed");
    let (bays, machine) = (world.bays.borrow(), world.machine.lock());
    let is_in_use = |drive| bays.iter().any(|bay| bay.drive == drive);
    oracle.hurt.retain(|&drive, _| machine.drives[drive].flaw.is_some() && is_in_use(drive));
    oracle.hurt.values_mut().for_each(|harm| *harm = Harm::Latent.min(*harm));
    (oracle.beyond_tolerance, oracle.crowded, oracle.lagging) = Default::default();
    (oracle.exhausted, oracle.is_leaving) = Default::default();
    (oracle.intrusion, oracle.had_forks_index) = Default::default();
    Ok(())
}

async fn replace_dead(world: &World, store: &Store) -> Check {
    copies::choose_history(world, store).await?;
    let paths = |dead: bool| -> Vec<PathBuf> {
        let bays = world.bays.borrow();
        bays.iter().filter(|bay| bay.dead == dead).map(|bay| bay.path.clone()).collect()
    };
    let (living, dead) = (paths(false), paths(true));
    wait_for(store, "the living disks", |status| {
        note_unexplained(world, status);
        living.iter().all(|path| is_online(status, path) || world.joining.borrow().contains(path))
            && !dead.iter().any(|path| is_online(status, path))
    })
    .await?;
    for disk in store.status().disks.into_iter().filter(|disk| !is_present(disk)) {
        // Until the last of them is given up, the pool may still lack a majority.
        let outcome = store.fail_disk(&disk.id.to_string(), true).await;
        tracing::info!(disk.id, ?outcome, "failed a disk");
        world.machine.lock().count("operator failed a disk");
    }
    give_up_unreadable_holders(world, store).await;
    wait_for(store, "the pool to take writes", |status| status.read_only.is_none()).await?;
    full::thin_out(world, store).await?;
    for bay in world.bays.borrow_mut().iter_mut().filter(|bay| bay.dead) {
        *bay = Bay::new(&mut world.machine.lock(), &bay.path, bay.domain.clone());
        world.joining.borrow_mut().insert(bay.path.clone());
    }
    finish_joining(world, store).await
}

/// A drive that can't show its manifest may be of any history, so the pool may ask for it to be added.
fn note_unexplained(world: &World, status: &Status) {
    let is_doubted = |bay: &&Bay| {
        let mut aside = status.set_aside.iter().filter(|aside| Path::new(&aside.path) == bay.path);
        aside.any(|aside| aside.reason.contains("`stripewise disk add` takes it back"))
    };
    for bay in world.bays.borrow().iter().filter(|bay| !bay.dead).filter(is_doubted) {
        if !world.machine.lock().drives[bay.drive].can_show_manifest()
            && world.joining.borrow_mut().insert(bay.path.clone())
        {
            world.count("disk with a damaged manifest was set aside");
        }
    }
}

/// Does as a pool asks that can't tell a torn frame from a damaged one, because the other copy is on
/// a bad sector, or that needs the vote of a drive which can't show its manifest. The drive is taken
/// back once the pool takes writes.
async fn give_up_unreadable_holders(world: &World, store: &Store) {
    let is_mute = |path: &str| {
        let (bays, machine) = (world.bays.borrow(), world.machine.lock());
        let mut here = bays.iter().filter(|bay| bay.path == Path::new(path));
        here.any(|bay| !machine.drives[bay.drive].can_show_manifest())
    };
    let unreadable = || {
        let Status { read_only, mut disks, .. } = store.status();
        let reason = read_only.unwrap_or_default();
        disks.retain(|disk| {
            reason.contains(&format!(" {},", disk.path))
                && (reason.contains("may be torn")
                    || reason.contains("can vouch") && is_mute(&disk.path))
        });
        disks
    };
    if !unreadable().is_empty() {
        // A drive that has just come back may settle it.
        sleep(Duration::from_secs(10)).await;
    }
    for disk in unreadable() {
        world.joining.borrow_mut().insert(disk.path.clone().into());
        let outcome = store.fail_disk(&disk.path, true).await;
        tracing::info!(disk.id, ?outcome, "failed a disk that can't read the journal");
    }
}

/// Adds the new drives, which a crash may have left half added.
async fn finish_joining(world: &World, store: &Store) -> Check {
    let mut joining = world.bays.borrow().clone();
    joining.retain(|bay| world.joining.borrow().contains(&bay.path));
    for bay in joining {
        match store.add_disk(world.setup.disk_options(&bay)).await {
            Ok(()) => world.count("operator added a disk"),
            Err(Error::Invalid(sentence)) if sentence.contains("already") => {}
            Err(error) => {
                return Err(format!("{} could not be added: {error}", bay.path.display()));
            }
        }
        world.joining.borrow_mut().remove(&bay.path);
    }
    Ok(())
}

/// Adds a drive, if all is calm and the pool has not grown already. If it does, it returns the path
/// of another drive in the same domain.
pub(crate) async fn grow(world: &World, store: &Store) -> Result<Option<PathBuf>, String> {
    let count = world.bays.borrow().len();
    if !world.is_calm() || count > world.setup.options.disks.len() {
        return Ok(None);
    }
    let beside = world.bays.borrow()[world.rng().random_range(0..count)].clone();
    let path = setup::path(100 + world.machine.lock().drives.len());
    world.bays.borrow_mut().push(Bay::new(&mut world.machine.lock(), &path, beside.domain));
    world.joining.borrow_mut().insert(path);
    finish_joining(world, store).await.map(|()| Some(beside.path))
}

/// Adds a drive, drains another, and pulls that one out.
pub(crate) async fn swap_by_draining(world: &World, store: &Store) -> Check {
    let Some(old) = grow(world, store).await? else { return Ok(()) };
    // If a crash cuts the drain short, the operator takes the drive back.
    world.joining.borrow_mut().insert(old.clone());
    let name = old.to_string_lossy();
    store
        .drain_disk(&name)
        .await
        .map_err(|error| format!("{name} could not be drained: {error}"))?;
    let is_empty = |disk: &DiskStatus| {
        disk.path == name && disk.detail.as_ref().is_some_and(|detail| detail.contains("empty"))
    };
    wait_for(store, "a drain", |status| status.disks.iter().any(is_empty)).await?;
    for bay in world.bays.borrow_mut().extract_if(.., |bay| bay.path == old) {
        world.machine.lock().unplug(bay.drive);
    }
    world.joining.borrow_mut().remove(&old);
    world.oracle.borrow_mut().is_leaving = true;
    world.count("operator drained a disk");
    wait_for(store, "the drained disk to leave", |status| {
        status.disks.iter().all(|disk| disk.path != name)
    })
    .await?;
    world.oracle.borrow_mut().is_leaving = false;
    Ok(())
}
