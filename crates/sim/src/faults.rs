//! The faults that every run has: one drive misbehaves, or many vanish or fill at once.

use rand::RngExt;
use rand::seq::IteratorRandom;

use crate::bay::Bay;
use crate::filesystem::SECTOR;
use crate::machine::{DriveId, Machine, Mood};
use crate::oracle::Harm;
use crate::world::{Check, World};

impl World {
    /// Picks a bay whose drive may be hurt, so that no more than the tolerance have been since the
    /// last healing. The journal's holders are few and matter most, so they are picked more often.
    pub(crate) fn victim(&self, suits: impl Fn(&Bay, &Machine) -> bool) -> Option<usize> {
        let (oracle, bays, mut rng) = (self.oracle.borrow(), self.bays.borrow(), self.rng());
        let (machine, has_slack) = (self.machine.lock(), oracle.hurt.len() < self.setup.tolerance);
        let allowed = || {
            (0..bays.len()).filter(|&number| {
                let bay = &bays[number];
                !bay.dead
                    && !oracle.beyond_tolerance
                    && (has_slack || oracle.hurt.contains_key(&bay.drive))
                    && suits(bay, &machine)
            })
        };
        let aim = rng.random_bool(0.4);
        let holders = allowed().filter(|&number| aim && machine.holds_journal(bays[number].drive));
        holders.choose(&mut rng).or_else(|| allowed().choose(&mut rng))
    }

    /// Inflicts a fault on a drive, and counts it under the name that `fault` returns.
    pub(crate) fn inflict(
        &self,
        victim: usize,
        fault: impl FnOnce(&mut Bay, &mut Machine) -> (&'static str, Harm),
    ) {
        let (bay, mut machine) = (&mut self.bays.borrow_mut()[victim], self.machine.lock());
        let ((fault, harm), mut oracle) = (fault(bay, &mut machine), self.oracle.borrow_mut());
        oracle.note(bay.drive, harm);
        oracle.crowded |= machine.drives[bay.drive].mood.full_at.is_some();
        tracing::info!(path = ?bay.path, fault, "fault");
        machine.count(fault);
    }
}

pub(crate) fn hurt(world: &World) {
    if let Some(victim) = world.victim(|_, _| true) {
        world.inflict(victim, any_fault);
    }
}

pub(crate) fn kill(bay: &mut Bay, machine: &mut Machine) -> (&'static str, Harm) {
    bay.unplug(machine);
    bay.dead = true;
    ("disk died", Harm::Evident)
}

fn any_fault(bay: &mut Bay, machine: &mut Machine) -> (&'static str, Harm) {
    let rate = [0.05, 0.3, 1.0][machine.rng.random_range(0..3)];
    let (choice, drive) = (machine.rng.random_range(0..15), &mut machine.drives[bay.drive]);
    let (name, mood) = match choice {
        0..2 => {
            bay.unplug(machine);
            return ("disk vanished", Harm::Evident);
        }
        2..4 => return kill(bay, machine),
        4..8 => return (damage_files(machine, bay.drive), Harm::Latent),
        8 => ("disk stalled", Mood { stalled: true, ..drive.mood }),
        9 => ("filesystem froze", Mood { frozen: true, ..drive.mood }),
        10 => ("disk became slow", Mood { slow: true, ..drive.mood }),
        11 => ("disk began to fail reads", Mood { read_error_rate: rate, ..drive.mood }),
        12 => ("disk began to fail writes", Mood { write_error_rate: rate, ..drive.mood }),
        13 => ("disk began to misdirect writes", Mood { stray_write_rate: rate, ..drive.mood }),
        _ => (
            "disk was filled from outside",
            Mood { full_at: Some(drive.used_bytes()), ..drive.mood },
        ),
    };
    drive.mood = mood;
    (name, Harm::Latent)
}

pub(crate) fn relieve_one(world: &World) -> Check {
    let (oracle, mut bays, mut machine) =
        (world.oracle.borrow(), world.bays.borrow_mut(), world.machine.lock());
    let hurt = |bay: &&mut Bay| oracle.hurt.contains_key(&bay.drive) || oracle.beyond_tolerance;
    (bays.iter_mut().filter(hurt).choose(&mut machine.rng))
        .inspect(|bay| tracing::info!(path = ?bay.path, "relieved"))
        .map_or(Ok(()), |bay| bay.relieve(&mut machine))
}

/// Takes any number of drives away, or just the journal's holders, until the next healing.
pub(crate) fn outage(world: &World) {
    let (mut bays, mut machine) = (world.bays.borrow_mut(), world.machine.lock());
    let (mut oracle, joining) = (world.oracle.borrow_mut(), world.joining.borrow());
    if oracle.beyond_tolerance || !oracle.rollback_would_show() {
        return;
    }
    oracle.beyond_tolerance = true;
    // With no drive present and no index, empty mount points would be taken for a new pool.
    let can_stay = |bay: &&Bay| {
        bay.is_plugged(&machine) && world.setup.lists(&bay.path) && !joining.contains(&bay.path)
    };
    let is_copy = |bay: &Bay| oracle.hurt.get(&bay.drive) == Some(&Harm::Copied);
    let worth = |bay: &&Bay| (is_copy(bay), !machine.holds_journal(bay.drive));
    let Some(spared) = bays.iter().filter(can_stay).max_by_key(worth).map(|bay| bay.drive) else {
        return;
    };
    let most = bays.len() - 1;
    let others = bays.iter_mut().filter(|bay| bay.drive != spared);
    let gone = if machine.rng.random_bool(if oracle.has_copied_drive() { 0.8 } else { 0.3 }) {
        others.filter(|bay| machine.holds_journal(bay.drive)).collect()
    } else {
        let count = machine.rng.random_range(world.setup.tolerance.min(most)..=most);
        others.sample(&mut machine.rng, count)
    };
    for bay in gone {
        tracing::info!(path = ?bay.path, "outage");
        bay.unplug(&mut machine);
    }
    machine.count("many disks vanished at once");
}

pub(crate) fn fill_all(world: &World) {
    let (mut oracle, mut machine) = (world.oracle.borrow_mut(), world.machine.lock());
    oracle.crowded = true;
    for bay in world.bays.borrow().iter() {
        let drive = &mut machine.drives[bay.drive];
        drive.mood.full_at = Some(drive.used_bytes());
    }
    tracing::info!("filled all");
    machine.count("all disks were filled from outside");
}

/// Swaps two listed drives of one domain, while the machine is down.
pub(crate) fn swap_paths(world: &World) {
    let (mut rng, mut bays, mut machine) =
        (world.rng(), world.bays.borrow_mut(), world.machine.lock());
    let listed = |bay: &&mut Bay| bay.is_plugged(&machine) && world.setup.lists(&bay.path);
    if world.joining.borrow().is_empty()
        && let [one, other] = &mut bays.iter_mut().filter(listed).sample(&mut rng, 2)[..]
        && one.domain == other.domain
    {
        std::mem::swap(&mut one.path, &mut other.path);
        machine.mounts.extend([(one.path.clone(), one.drive), (other.path.clone(), other.drive)]);
        tracing::info!(?one.path, ?other.path, "swapped");
        machine.count("two disks swapped paths");
    }
}

fn damage_files(machine: &mut Machine, drive: DriveId) -> &'static str {
    let Machine { drives, rng, .. } = machine;
    let (filesystem, kind) = (&mut drives[drive].filesystem, rng.random_range(0..6));
    for _ in 0..rng.random_range(1..6) {
        // With both labels gone the drive would count as dead, and not as damaged.
        let place = ["extents/", "extents/", "journal/", "journal/", "stripewise.label."]
            [rng.random_range(0..5)];
        let targets = filesystem
            .files()
            .filter(|(name, inode)| name.starts_with(place) && !inode.durable.is_empty());
        let Some(name) = targets.choose(rng).map(|(name, _)| name.clone()) else { continue };
        let inode = filesystem.file(&name).expect("it was just listed");
        let (at, bit) = (rng.random_range(0..inode.durable.len()), 1 << rng.random_range(0..8));
        tracing::info!(name, at, kind, "damaged");
        match kind {
            0..3 => [&mut inode.durable, &mut inode.cached]
                .into_iter()
                .filter_map(|bytes| bytes.get_mut(at))
                .for_each(|byte| *byte ^= bit),
            3 => drop(inode.unreadable.insert(at / SECTOR)),
            4 => {
                inode.sync();
                inode.durable.truncate(at);
                inode.uncache();
            }
            _ => drop(filesystem.names.remove(&name)),
        }
    }
    [
        "bits flipped",
        "bits flipped",
        "bits flipped",
        "sectors went bad",
        "files were cut short",
        "files were deleted",
    ][kind]
}
