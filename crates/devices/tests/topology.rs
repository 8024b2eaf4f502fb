//! Machines that are laid out as Linux shows them.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;

use stripewise_devices::Topology;
use tempfile::TempDir;

struct Machine {
    _folder: TempDir,
    root: PathBuf,
}

impl Machine {
    /// Two SATA disks under an md mirror under LVM, and the two namespaces of an NVMe drive.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let machine = Self { root: folder.path().canonicalize().unwrap(), _folder: folder };
        for disk in ["sda", "sdb", "sdc", "nvme0n1", "nvme0n2", "md0", "dm-0"] {
            machine.write(&format!("sys/devices/{disk}/size"), "1");
            machine.link(&format!("sys/class/block/{disk}"), &format!("sys/devices/{disk}"));
        }
        for (disk, part) in [("sda", "sda1"), ("sda", "sda2"), ("sdb", "sdb1"), ("md0", "md0p1")] {
            machine.write(&format!("sys/devices/{disk}/{part}/partition"), "1");
            machine.link(&format!("sys/class/block/{part}"), &format!("sys/devices/{disk}/{part}"));
        }
        for (upper, lower) in [("md0", "sda1"), ("md0", "sdb1"), ("dm-0", "md0p1")] {
            let link = format!("sys/devices/{upper}/slaves/{lower}");
            machine.link(&link, &format!("sys/class/block/{lower}"));
        }
        machine.write("sys/devices/dm-0/dm/name", "group-volume\n");
        machine.write("mnt/my disk/subvolume/file", "");
        machine
    }

    fn place(&self, path: &str) -> PathBuf {
        let path = self.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    fn write(&self, path: &str, text: &str) {
        fs::write(self.place(path), text).unwrap();
    }

    fn link(&self, path: &str, target: &str) {
        symlink(self.root.join(target), self.place(path)).unwrap();
    }

    fn mount(&self, source: &str) {
        let root = self.root.display();
        let table = format!(
            "20 1 8:32 / / rw - ext4 /dev/sdc rw\n\
             21 20 0:40 / {root}/mnt/my\\040disk rw shared:1 - tmpfs hidden rw\n\
             22 20 0:41 /@ {root}/mnt/my\\040disk rw shared:2 - btrfs {source} rw\n\
             23 20 0:42 / {root}/mnt/my rw - btrfs /dev/sdc rw\n"
        );
        self.write("proc/self/mountinfo", &table);
    }

    fn devices(&self) -> Vec<String> {
        let directory = self.root.join("mnt/my disk/subvolume");
        Topology::under(&self.root).devices_of(&directory).into_iter().collect()
    }
}

#[test]
fn partitions_namespaces_md_and_device_mapper_lead_to_whole_devices() {
    for (node, expected) in [
        ("sdc", &["sdc"][..]),
        ("sda2", &["sda"]),
        ("nvme0n2", &["nvme0n1"]),
        ("md0", &["sda", "sdb"]),
        ("dm-0", &["sda", "sdb"]),
    ] {
        let machine = Machine::new();
        let number = machine.root.metadata().unwrap().dev();
        let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
        machine.link(&format!("sys/dev/block/{major}:{minor}"), &format!("sys/class/block/{node}"));
        assert_eq!(machine.devices(), expected, "{node}");
    }
}

#[test]
fn subvolume_leads_to_every_device_of_its_filesystem() {
    let machine = Machine::new();
    machine.mount("/dev/sda2");
    assert_eq!(machine.devices(), ["sda"]);
    for member in ["sda2", "nvme0n1"] {
        let link = format!("sys/fs/btrfs/1234/devices/{member}");
        machine.link(&link, &format!("sys/class/block/{member}"));
    }
    assert_eq!(machine.devices(), ["nvme0n1", "sda"]);
    machine.mount("/dev/mapper/group-volume");
    assert_eq!(machine.devices(), ["sda", "sdb"]);
}

#[test]
fn filesystem_with_no_block_device_has_none() {
    let machine = Machine::new();
    assert_eq!(machine.devices(), [""; 0]);
    machine.mount("server:/export");
    assert_eq!(machine.devices(), [""; 0]);
}
