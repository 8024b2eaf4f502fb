//! What can be done to a drive, and undoing it.

use std::path::PathBuf;

use rand::RngExt;
use rand::seq::IteratorRandom;

use crate::filesystem::SECTOR;
use crate::machine::{DriveId, Machine, Mood};

/// A place for a drive, and the drive that belongs there.
pub(crate) struct Bay {
    pub(crate) path: PathBuf,
    pub(crate) drive: DriveId,
    pub(crate) dead: bool,
    /// The empty directory that shows at the path while the drive is away.
    pub(crate) mount_point: Option<DriveId>,
}

impl Bay {
    pub(crate) fn is_plugged(&self, machine: &Machine) -> bool {
        machine.mounts.get(&self.path) == Some(&self.drive)
    }

    pub(crate) fn unplug(&mut self, machine: &mut Machine) {
        if self.is_plugged(machine) {
            machine.unplug(self.drive);
            self.mount_point = machine.rng.random_bool(0.5).then(|| machine.mount_new(&self.path));
        }
    }

    /// Ends the drive's bad mood and plugs it in, unless it is dead. What was damaged stays so.
    pub(crate) fn relieve(&mut self, machine: &mut Machine) -> Result<(), String> {
        machine.drives[self.drive].mood = Mood::default();
        if self.mount_point.is_some_and(|empty| !machine.drives[empty].filesystem.names.is_empty())
        {
            return Err(format!("the empty mount point {} was written to", self.path.display()));
        }
        if !self.dead && !self.is_plugged(machine) {
            machine.count("disk came back stale");
            machine.mounts.insert(self.path.clone(), self.drive);
        }
        Ok(())
    }

    /// Inflicts one random fault, and returns its name.
    pub(crate) fn hurt(&mut self, machine: &mut Machine) -> &'static str {
        let rate = [0.05, 0.3, 1.0][machine.rng.random_range(0..3)];
        let (choice, drive) = (machine.rng.random_range(0..15), &mut machine.drives[self.drive]);
        let (name, mood) = match choice {
            0..2 => {
                self.unplug(machine);
                return "disk vanished";
            }
            2..4 => {
                self.unplug(machine);
                self.dead = true;
                return "disk died";
            }
            4..8 => return damage_files(machine, self.drive),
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
        name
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
