//! Drives that fail reads or rot for good. The operator replaces one only if the pool asks.

use std::path::Path;

use rand::RngExt;
use stripewise_store::{DiskState, DiskStatus, Health, Status, Store};

use crate::bay::Bay;
use crate::machine::Flaw;
use crate::oracle::Harm;
use crate::wait::{scrub, wait_for};
use crate::world::{Check, World};
use crate::{faults, proof};

/// A flaw that shows in this many scrubs in a row must be evident to the pool.
const SCRUBS_TO_NOTICE: usize = 10;

pub(crate) fn inflict(world: &World) {
    let Some(victim) = world.victim(|bay, machine| machine.drives[bay.drive].flaw.is_none()) else {
        return;
    };
    let mut rng = world.rng();
    let flaw = Flaw {
        rots: rng.random_bool(0.5),
        rate: [0.5, 1.0, 1.0][rng.random_range(0..3)],
        spares_journal: rng.random_bool(0.6),
    };
    tracing::info!(?flaw);
    world.inflict(victim, |bay, machine| {
        let drive = &mut machine.drives[bay.drive];
        drive.flaw = Some(flaw);
        if !flaw.rots {
            return ("disk began to fail reads for good", Harm::Latent);
        }
        let names = drive.filesystem.files().map(|(name, _)| name.clone());
        for name in names.filter(|name| flaw.affects(name)).collect::<Vec<_>>() {
            let inode = drive.filesystem.file(&name).expect("it was just listed");
            inode.rot(0..inode.durable.len(), &mut rng);
        }
        ("disk began to rot for good", Harm::Latent)
    });
}

pub(super) fn is_ailing(status: &Status, bay: &Bay) -> bool {
    let is_here = |disk: &&DiskStatus| Path::new(&disk.path) == bay.path;
    status
        .disks
        .iter()
        .filter(is_here)
        .any(|disk| disk.state == DiskState::Online && disk.ailing.is_some())
}

/// Waits until the pool is healthy, or asks for a drive to be replaced.
async fn wait_for_verdict(world: &World, store: &Store) -> Check {
    wait_for(store, "full health", |status| {
        status.health == Health::Healthy
            || world.bays.borrow().iter().any(|bay| is_ailing(status, bay))
    })
    .await
}

/// Scrubs for as long as a flaw shows and the pool does not ask for the drive to be replaced.
async fn scrub_until_noticed(world: &World, store: &Store, bay: &Bay) -> Check {
    let shown = || world.machine.lock().drives[bay.drive].flaw_shown;
    for _ in 0..SCRUBS_TO_NOTICE {
        wait_for_verdict(world, store).await?;
        if is_ailing(&store.status(), bay) {
            break;
        }
        let before = shown();
        scrub(store).await?;
        if shown() == before {
            return Ok(());
        }
    }
    if let Some(harm @ Harm::Latent) = world.oracle.borrow_mut().hurt.get_mut(&bay.drive) {
        *harm = Harm::Evident;
    }
    Ok(())
}

/// Deals with each drive that the pool calls ailing, and says whether there was one. If not, the
/// pool is healthy. It must have just been scrubbed, with every other fault over.
pub(crate) async fn replace_ailing(world: &World, store: &Store) -> Result<bool, String> {
    let bays = world.bays.borrow().clone();
    for bay in bays.iter().filter(|bay| world.machine.lock().drives[bay.drive].flaw.is_some()) {
        scrub_until_noticed(world, store, bay).await?;
    }
    wait_for_verdict(world, store).await?;
    let status = store.status();
    let ailing: Vec<_> = (0..bays.len()).filter(|&bay| is_ailing(&status, &bays[bay])).collect();
    if !ailing.is_empty() && world.rng().random_bool(0.5) {
        proof::challenge(world, store).await;
    }
    for &number in &ailing {
        let Bay { drive, path, .. } = &bays[number];
        let (path, is_hurt) =
            (path.to_string_lossy(), world.oracle.borrow().hurt.contains_key(drive));
        if !world.oracle.borrow().ever_hurt.contains(drive) {
            return Err(format!("{path} is said to be ailing, and has done nothing wrong"));
        }
        let has_flaw = world.machine.lock().drives[*drive].flaw.is_some();
        if has_flaw || is_hurt && world.rng().random_bool(0.5) {
            world.inflict(number, |bay, machine| {
                ("operator pulled an ailing disk", faults::kill(bay, machine).1)
            });
        } else {
            let cleared = store.clear_disk(&path).await;
            cleared.map_err(|error| format!("{path} could not be cleared: {error}"))?;
            world.count("operator cleared an ailing disk");
        }
    }
    Ok(!ailing.is_empty())
}
