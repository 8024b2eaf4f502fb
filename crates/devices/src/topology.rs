//! Traces a directory down to whole devices, through what Linux shows in `/sys` and `/proc`.
//!
//! No device is opened, so this needs no privilege and wakes no disk.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Real stacks, such as LVM on dm-crypt on md on partitions, are a few layers deep.
const MAX_LAYERS: usize = 16;

/// A machine's mounts and block devices.
pub struct Topology {
    root: PathBuf,
}

impl Topology {
    /// Those of this machine.
    pub fn system() -> Self {
        Self::under("/")
    }

    /// Those that are described by the `sys`, `proc` and `dev` folders in `root`.
    pub fn under(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    /// The kernel's names, such as `sda`, of the whole devices that hold `directory`.
    ///
    /// There are none for a filesystem that names no block device, such as tmpfs, NFS or ZFS.
    pub fn devices_of(&self, directory: &Path) -> BTreeSet<String> {
        let mut devices = BTreeSet::new();
        for node in self.nodes_of(directory).unwrap_or_default() {
            descend(&node, MAX_LAYERS, &mut devices);
        }
        devices
    }

    /// The folders in `/sys` of the block devices that the filesystem is made on.
    fn nodes_of(&self, directory: &Path) -> Option<Vec<PathBuf>> {
        let number = directory.metadata().ok()?.dev();
        let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
        let node = self.root.join(format!("sys/dev/block/{major}:{minor}"));
        if node.exists() {
            return Some(vec![node]);
        }
        // Each btrfs subvolume has a device number of its own, which no block device has.
        let name = self.mounted_device(&directory.canonicalize().ok()?)?;
        let mut filesystems = entries(&self.root.join("sys/fs/btrfs")).into_iter();
        Some(match filesystems.find(|filesystem| filesystem.join("devices").join(&name).exists()) {
            Some(filesystem) => entries(&filesystem.join("devices")),
            None => vec![self.root.join("sys/class/block").join(name)],
        })
    }

    /// The kernel's name of the device that is mounted nearest above `directory`.
    fn mounted_device(&self, directory: &Path) -> Option<String> {
        let table = fs::read(self.root.join("proc/self/mountinfo")).ok()?;
        let table = String::from_utf8_lossy(&table);
        let mounts = table.lines().filter_map(|line| {
            let (mount, filesystem) = line.split_once(" - ")?;
            let point = PathBuf::from(unescape(mount.split(' ').nth(4)?));
            Some((point, unescape(filesystem.split(' ').nth(1)?)))
        });
        // Of mounts on one point the last hides the others, and is the one that `max_by_key` gives.
        let (_, source) = mounts
            .filter(|(point, _)| directory.starts_with(point))
            .max_by_key(|(point, _)| point.components().count())?;
        let source = source.strip_prefix("/dev/")?;
        // A service with a private `/dev` can't follow the links in `/dev/mapper`.
        let mapped = source.strip_prefix("mapper/").and_then(|name| {
            entries(&self.root.join("sys/class/block")).into_iter().find(|node| {
                fs::read_to_string(node.join("dm/name")).is_ok_and(|own| own.trim_end() == name)
            })
        });
        let node = self.root.join("dev").join(source);
        name_of(&mapped.or_else(|| node.canonicalize().ok()).unwrap_or(node))
    }
}

fn descend(node: &Path, layers: usize, devices: &mut BTreeSet<String>) {
    let Ok(mut node) = node.canonicalize() else { return };
    if node.join("partition").exists() {
        node.pop();
    }
    let below = entries(&node.join("slaves"));
    if below.is_empty() || layers == 0 {
        devices.extend(name_of(&node).map(without_namespace));
    } else {
        below.iter().for_each(|node| descend(node, layers - 1, devices));
    }
}

/// The namespaces `nvme0n1` and `nvme0n2` are parts of one drive, which the first stands for.
fn without_namespace(name: String) -> String {
    match name.strip_prefix("nvme").and_then(|rest| rest.split_once('n')) {
        Some((drive, _)) => format!("nvme{drive}n1"),
        None => name,
    }
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

fn name_of(node: &Path) -> Option<String> {
    Some(node.file_name()?.to_str()?.to_owned())
}

fn unescape(field: &str) -> String {
    let escapes = [(r"\040", " "), (r"\011", "\t"), (r"\012", "\n"), (r"\134", r"\")];
    escapes.iter().fold(field.to_owned(), |text, (escape, plain)| text.replace(escape, plain))
}
