//! Fate and the operator: they break drives, put things right, and demand that the pool heals.

use std::time::Duration;

use rand::RngExt;
use rand::seq::IteratorRandom;
use stripewise_store::{DiskOptions, DiskState, Error, Health, Status, Store};
use tokio::time::{Instant, sleep};

use crate::faults::Bay;
use crate::setup;
use crate::world::{Check, World};

/// Virtual time in which anything that is going to happen has happened.
const PATIENCE: Duration = Duration::from_secs(240);

pub(crate) async fn wait_for(
    store: &Store,
    what: &str,
    condition: impl Fn(&Status) -> bool,
) -> Check {
    let started = Instant::now();
    while !condition(&store.status()) {
        if started.elapsed() > PATIENCE {
            let Status {
                health,
                read_only,
                disks,
                classes,
                journal_copies,
                warnings,
                recoding,
                rebalancing,
                ..
            } = store.status();
            let disks: Vec<_> =
                disks.iter().map(|disk| (disk.id, &disk.path, disk.state, &disk.detail)).collect();
            let missing: Vec<_> = classes.iter().map(|class| class.fragments_missing).collect();
            return Err(format!(
                "waited in vain for {what}: {health:?}, {read_only:?}, {missing:?} fragments missing, \
                 {journal_copies} journal copies, {warnings:?}, {recoding:?}, {rebalancing:?}, {disks:?}"
            ));
        }
        sleep(Duration::from_millis(200)).await;
    }
    Ok(())
}

/// Does one thing to the pool.
pub(crate) async fn step(world: &World, store: &Store) -> Check {
    let mut rng = world.rng();
    match rng.random_range(0..21) {
        0..10 => hurt(world),
        10..13 => relieve_one(world)?,
        13..16 => heal(world, store).await?,
        16 => outage(world),
        17 => fill_all(world),
        18 => swap_by_draining(world, store).await?,
        19 => drop(grow(world, store).await?),
        _ => drop(store.scrub().await),
    }
    sleep(Duration::from_millis(rng.random_range(0..2500))).await;
    Ok(())
}

/// Hurts a drive, without ever having hurt more than the tolerance since the last healing.
pub(crate) fn hurt(world: &World) {
    let (mut oracle, mut bays, mut machine) =
        (world.oracle.borrow_mut(), world.bays.borrow_mut(), world.machine.lock());
    let allowed = |bay: &&mut Bay| {
        !bay.dead && (oracle.hurt.len() < world.setup.tolerance || oracle.hurt.contains(&bay.drive))
    };
    if let Some(bay) = bays
        .iter_mut()
        .filter(allowed)
        .choose(&mut machine.rng)
        .filter(|_| !oracle.beyond_tolerance)
    {
        oracle.hurt.insert(bay.drive);
        let fault = bay.hurt(&mut machine);
        oracle.crowded |= machine.drives[bay.drive].mood.full_at.is_some();
        tracing::info!(path = ?bay.path, fault, "fault");
        machine.count(fault);
    }
}

fn relieve_one(world: &World) -> Check {
    let (oracle, mut bays, mut machine) =
        (world.oracle.borrow(), world.bays.borrow_mut(), world.machine.lock());
    let hurt =
        bays.iter_mut().filter(|bay| oracle.hurt.contains(&bay.drive) || oracle.beyond_tolerance);
    hurt.choose(&mut machine.rng)
        .inspect(|bay| tracing::info!(path = ?bay.path, "relieved"))
        .map_or(Ok(()), |bay| bay.relieve(&mut machine))
}

/// Takes any number of drives away, to come back at the next healing.
fn outage(world: &World) {
    let (mut bays, mut machine) = (world.bays.borrow_mut(), world.machine.lock());
    if std::mem::replace(&mut world.oracle.borrow_mut().beyond_tolerance, true) {
        return;
    }
    // With no drive present and no index, empty mount points would be taken for a new pool.
    let joining = world.joining.borrow();
    let is_listed = |bay: &Bay| world.setup.options.disks.iter().any(|disk| disk.path == bay.path);
    let spared = bays
        .iter()
        .position(|bay| bay.is_plugged(&machine) && is_listed(bay) && !joining.contains(&bay.path));
    let most = bays.len() - 1;
    let count = machine.rng.random_range(world.setup.tolerance.min(most)..=most);
    let others = bays
        .iter_mut()
        .enumerate()
        .filter(|(number, _)| spared.is_some_and(|spared| *number != spared));
    for (_, bay) in others.sample(&mut machine.rng, count) {
        tracing::info!(path = ?bay.path, "outage");
        bay.unplug(&mut machine);
    }
    machine.count("many disks vanished at once");
}

fn fill_all(world: &World) {
    let (mut oracle, mut machine) = (world.oracle.borrow_mut(), world.machine.lock());
    oracle.crowded = true;
    for bay in world.bays.borrow().iter() {
        let drive = &mut machine.drives[bay.drive];
        drive.mood.full_at = Some(drive.used_bytes());
    }
    tracing::info!("filled all");
    machine.count("all disks were filled from outside");
}

fn is_online(status: &Status, bay: &std::path::Path) -> bool {
    status.disks.iter().any(|disk| {
        std::path::Path::new(&disk.path) == bay
            && matches!(disk.state, DiskState::Online | DiskState::Draining)
    })
}

/// Ends every fault, replaces the dead, and demands full health.
pub(crate) async fn heal(world: &World, store: &Store) -> Check {
    tracing::info!("healing");
    world
        .bays
        .borrow_mut()
        .iter_mut()
        .try_for_each(|bay| bay.relieve(&mut world.machine.lock()))?;
    // Calls that hung or were slow have time to land, and the pool to notice.
    sleep(Duration::from_secs(2)).await;
    let paths = |dead: bool| {
        world
            .bays
            .borrow()
            .iter()
            .filter(|bay| bay.dead == dead)
            .map(|bay| bay.path.clone())
            .collect::<Vec<_>>()
    };
    let (living, dead) = (paths(false), paths(true));
    wait_for(store, "the living disks", |status| {
        living.iter().all(|path| is_online(status, path) || world.joining.borrow().contains(path))
    })
    .await?;

    let gone = store
        .status()
        .disks
        .into_iter()
        .filter(|disk| !matches!(disk.state, DiskState::Online | DiskState::Draining));
    for disk in gone {
        // Until the last of them is given up, the pool may still lack a majority.
        let outcome = store.fail_disk(&disk.id.to_string(), true).await;
        tracing::info!(disk.id, ?outcome, "failed a disk");
        world.machine.lock().count("operator failed a disk");
    }
    give_up_unreadable_holders(world, store).await;
    wait_for(store, "the pool to take writes", |status| status.read_only.is_none()).await?;
    for bay in world.bays.borrow_mut().iter_mut().filter(|bay| dead.contains(&bay.path)) {
        *bay = Bay {
            path: bay.path.clone(),
            drive: world.machine.lock().mount_new(&bay.path),
            dead: false,
            mount_point: None,
        };
        world.joining.borrow_mut().insert(bay.path.clone());
    }
    finish_joining(world, store).await?;

    let passes = store.scrub().await.map_err(|error| format!("scrub was refused: {error}"))?;
    wait_for(store, "a scrub", |status| status.scrub.passes >= passes).await?;
    wait_for(store, "full health", |status| status.health == Health::Healthy).await?;
    let (status, mut oracle) = (store.status(), world.oracle.borrow_mut());
    if world.setup.live_model && status.durability.disk_tolerance < Some(world.setup.tolerance) {
        return Err(format!(
            "the pool is healthy with a tolerance of {:?}",
            status.durability.disk_tolerance
        ));
    }
    tracing::info!("healed");
    (oracle.hurt, oracle.beyond_tolerance, oracle.crowded, oracle.is_leaving) = Default::default();
    Ok(())
}

/// Does as a pool asks that can't tell a torn frame from a damaged one, because the other copy is on
/// a bad sector. The drive is taken back once the pool takes writes.
async fn give_up_unreadable_holders(world: &World, store: &Store) {
    let complaint = || store.status().read_only.filter(|reason| reason.contains("may be torn"));
    if complaint().is_some() {
        // A drive that has just come back may settle it.
        sleep(Duration::from_secs(10)).await;
    }
    let Some(complaint) = complaint() else { return };
    for disk in store.status().disks {
        if complaint.contains(&format!(" {},", disk.path)) {
            world.joining.borrow_mut().insert(disk.path.clone().into());
            let outcome = store.fail_disk(&disk.path, true).await;
            tracing::info!(disk.id, ?outcome, "failed a disk that can't read the journal");
        }
    }
}

/// Adds the new drives, which a crash may have left half added.
async fn finish_joining(world: &World, store: &Store) -> Check {
    let joining = world.joining.borrow().clone();
    for path in joining {
        match store.add_disk(DiskOptions::new(&path)).await {
            Ok(()) => world.machine.lock().count("operator added a disk"),
            Err(Error::Invalid(sentence)) if sentence.contains("already") => {}
            Err(error) => return Err(format!("{} could not be added: {error}", path.display())),
        }
        world.joining.borrow_mut().remove(&path);
    }
    Ok(())
}

/// Adds a drive, if all is calm and the pool has not grown already. Says whether it did.
pub(crate) async fn grow(world: &World, store: &Store) -> Result<bool, String> {
    if !world.is_calm() || world.bays.borrow().len() > world.setup.options.disks.len() {
        return Ok(false);
    }
    let path = setup::path(100 + world.machine.lock().drives.len());
    let drive = world.machine.lock().mount_new(&path);
    world.bays.borrow_mut().push(Bay { drive, path: path.clone(), dead: false, mount_point: None });
    world.joining.borrow_mut().insert(path);
    finish_joining(world, store).await.map(|()| true)
}

/// Adds a drive, drains another, and pulls that one out.
async fn swap_by_draining(world: &World, store: &Store) -> Check {
    let old = world.rng().random_range(0..world.bays.borrow().len());
    let old = world.bays.borrow()[old].path.clone();
    if !grow(world, store).await? {
        return Ok(());
    }
    // If a crash cuts the drain short, the operator takes the drive back.
    world.joining.borrow_mut().insert(old.clone());
    let name = old.to_string_lossy();
    store
        .drain_disk(&name)
        .await
        .map_err(|error| format!("{name} could not be drained: {error}"))?;
    let is_empty = |disk: &stripewise_store::DiskStatus| {
        disk.path == name && disk.detail.as_ref().is_some_and(|detail| detail.contains("empty"))
    };
    wait_for(store, "a drain", |status| status.disks.iter().any(is_empty)).await?;
    for bay in world.bays.borrow_mut().extract_if(.., |bay| bay.path == old) {
        world.machine.lock().unplug(bay.drive);
    }
    world.joining.borrow_mut().remove(&old);
    world.oracle.borrow_mut().is_leaving = true;
    world.machine.lock().count("operator drained a disk");
    wait_for(store, "the drained disk to leave", |status| {
        status.disks.iter().all(|disk| disk.path != name)
    })
    .await?;
    world.oracle.borrow_mut().is_leaving = false;
    Ok(())
}
