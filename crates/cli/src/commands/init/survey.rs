//! A look at the directories that are to become disks.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;
use stripewise_devices::Topology;
use stripewise_store::DiskOptions;

use crate::config::absolute;

pub(crate) const LABEL: &str = "stripewise.label";

pub(super) struct Survey {
    /// Each one's capacity is its share of the room that is free now.
    pub(super) disks: Vec<DiskOptions>,
    pub(super) holds_pool: bool,
    pub(super) warnings: Vec<String>,
}

struct Directory {
    path: PathBuf,
    device: u64,
    inode: u64,
    free_bytes: u64,
    is_labelled: bool,
    /// The name of something in it.
    occupant: Option<PathBuf>,
}

impl Directory {
    fn at(path: &Path) -> Result<Self> {
        let path = absolute(path)?;
        let look = || -> std::io::Result<Self> {
            let (metadata, space) = (path.metadata()?, rustix::fs::statvfs(&path)?);
            let mut names = fs::read_dir(&path)?.flatten().map(|entry| entry.file_name());
            Ok(Self {
                path: path.clone(),
                device: metadata.dev(),
                inode: metadata.ino(),
                free_bytes: space.f_bavail.saturating_mul(space.f_frsize),
                is_labelled: path.join(LABEL).exists(),
                occupant: names.find(|name| name != "lost+found").map(Into::into),
            })
        };
        let shown = path.display();
        ensure!(path.to_str().is_some(), "the path {shown} is not UTF-8");
        ensure!(path.try_exists().unwrap_or(true), "{shown} does not exist: mount a disk there");
        look().with_context(|| format!("cannot use {shown} as a disk"))
    }
}

impl Survey {
    pub(super) fn of(paths: &[PathBuf], config: &Path) -> Result<Self> {
        ensure!(paths.len() >= 2, "a pool needs at least 2 disks: name a directory on each");
        let found = paths.iter().map(|path| Directory::at(path)).collect::<Result<Vec<_>>>()?;
        let holds_pool = found.iter().any(|directory| directory.is_labelled);
        let mut by_device = BTreeMap::<u64, Vec<&Directory>>::new();
        for directory in &found {
            let path = directory.path.display();
            if let Some(name) = directory.occupant.as_ref().filter(|_| !holds_pool) {
                bail!("{path} holds {}: name an empty directory on that disk", name.display());
            }
            ensure!(
                !config.starts_with(&directory.path),
                "the configuration would be on the disk {path}: put it elsewhere with --config"
            );
            let sharers = by_device.entry(directory.device).or_default();
            if let Some(twin) = sharers.iter().find(|other| other.inode == directory.inode) {
                bail!("{} and {path} are the same directory", twin.path.display());
            }
            sharers.push(directory);
        }
        let disks = found.iter().map(|directory| {
            let mut disk = DiskOptions::new(&directory.path);
            let sharers = by_device[&directory.device].len() as u64;
            disk.capacity = Some(ByteSize(directory.free_bytes / sharers));
            disk
        });
        let system = Path::new("/").metadata().ok().map(|root| root.dev());
        let mut warnings = Vec::from_iter(shared(&found).into_iter().map(|sharers| {
            format!(
                "{} of these directories share the device of {}, and would fail together: the figures leave that out",
                sharers.len(),
                sharers[0].display()
            )
        }));
        if let Some([only]) = system.and_then(|device| by_device.get(&device)).map(Vec::as_slice) {
            warnings.push(format!(
                "{} is on the system drive: is its disk mounted?",
                only.path.display()
            ));
        }
        Ok(Self { disks: disks.collect(), holds_pool, warnings })
    }
}

/// The groups of directories that are on one physical device or, where that is not known, on one
/// filesystem.
fn shared(directories: &[Directory]) -> BTreeSet<Vec<&Path>> {
    let mut users = BTreeMap::<String, Vec<&Path>>::new();
    for directory in directories {
        let mut devices = Topology::system().devices_of(&directory.path);
        if devices.is_empty() {
            devices.insert(directory.device.to_string());
        }
        devices
            .into_iter()
            .for_each(|device| users.entry(device).or_default().push(&directory.path));
    }
    users.into_values().filter(|sharers| sharers.len() > 1).collect()
}
