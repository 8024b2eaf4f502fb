//! A place for a drive, and what is plugged into it.

use std::path::{Path, PathBuf};

use rand::RngExt;

use crate::machine::{DriveId, Machine, Mood};
use crate::world::Check;

#[derive(Clone)]
pub(crate) struct Bay {
    pub(crate) path: PathBuf,
    pub(crate) domain: Option<String>,
    /// The drive that belongs here.
    pub(crate) drive: DriveId,
    pub(crate) dead: bool,
    /// What shows at the path while that drive is away.
    pub(crate) stand_in: Option<StandIn>,
}

#[derive(Clone, Copy)]
pub(crate) struct StandIn {
    pub(crate) drive: DriveId,
    pub(crate) kind: StandInKind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum StandInKind {
    MountPoint,
    /// A drive of another pool, or of a fork.
    Intruder,
}

impl Bay {
    /// A bay with an empty drive in it.
    pub(crate) fn new(machine: &mut Machine, path: &Path, domain: Option<String>) -> Self {
        let drive = machine.mount_new(path);
        Self { path: path.into(), domain, drive, dead: false, stand_in: None }
    }

    pub(crate) fn is_plugged(&self, machine: &Machine) -> bool {
        machine.mounts.get(&self.path) == Some(&self.drive)
    }

    pub(crate) fn has_intruder(&self) -> bool {
        self.stand_in.is_some_and(|stand_in| stand_in.kind == StandInKind::Intruder)
    }

    pub(crate) fn unplug(&mut self, machine: &mut Machine) {
        if self.is_plugged(machine) {
            machine.unplug(self.drive);
            self.stand_in = machine.rng.random_bool(0.5).then(|| StandIn {
                drive: machine.mount_new(&self.path),
                kind: StandInKind::MountPoint,
            });
        }
    }

    fn check_untouched(&self, machine: &Machine) -> Check {
        match self.stand_in {
            Some(StandIn { drive, kind }) if machine.drives[drive].writes > 0 => {
                Err(format!("the {kind:?} at {} was written to", self.path.display()))
            }
            _ => Ok(()),
        }
    }

    /// Ends the drive's bad mood and plugs it in, unless it is dead. Damage and flaws stay.
    pub(crate) fn relieve(&mut self, machine: &mut Machine) -> Check {
        machine.drives[self.drive].mood = Mood::default();
        self.check_untouched(machine)?;
        if let Some(other) = self.stand_in.take_if(|other| other.kind == StandInKind::Intruder) {
            machine.unplug(other.drive);
        }
        if !self.dead && !self.is_plugged(machine) {
            machine.count("disk came back stale");
            machine.mounts.insert(self.path.clone(), self.drive);
            self.stand_in = None;
        }
        Ok(())
    }
}
