//! Real filesystems. They need root, and a test that can't have them skips with a message.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

pub(crate) fn succeeds(program: &str, arguments: &[&str], path: &Path) -> bool {
    Command::new(program)
        .args(arguments)
        .arg(path)
        .output()
        .is_ok_and(|output| output.status.success())
}

/// Writes past the test harness, which hides what a passing test prints.
pub(crate) fn say_skipped(why: &str) {
    let name = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("SKIPPED {name}: {why}\n").as_bytes()).unwrap();
}

/// A filesystem mounted on a disk's directory, until dropped.
pub(crate) struct Mount(pub(crate) PathBuf);

impl Mount {
    pub(crate) fn tmpfs(path: PathBuf, options: &str) -> Option<Self> {
        Self::made(succeeds("mount", &["-t", "tmpfs", "-o", options, "tmpfs"], &path), path)
    }

    pub(crate) fn ext4(path: PathBuf) -> Option<Self> {
        Self::ext4_of(path, 128 << 20)
    }

    /// With enough room for the journal to carry small objects.
    pub(crate) fn roomy_ext4(path: PathBuf) -> Option<Self> {
        Self::ext4_of(path, 1 << 30)
    }

    fn ext4_of(path: PathBuf, bytes: u64) -> Option<Self> {
        let image = path.with_extension("image");
        File::create(&image).unwrap().set_len(bytes).unwrap();
        Self::made(succeeds("mkfs.ext4", &["-q"], &image) && mount_image(&path), path)
    }

    /// Mounts the ext4 that was at this path before, which replays its journal.
    pub(crate) fn again(path: PathBuf) -> Self {
        assert!(mount_image(&path), "cannot mount {path:?} again");
        Self(path)
    }

    fn made(mounted: bool, path: PathBuf) -> Option<Self> {
        if !mounted {
            say_skipped("it needs root, to mount a filesystem");
        }
        mounted.then(|| Self(path))
    }

    /// Stops an ext4 at once. What it has not yet sent to its device is lost, as in a power cut.
    pub(crate) fn shut_down(path: &Path) -> bool {
        // EXT4_IOC_SHUTDOWN with EXT4_GOING_FLAGS_NOLOGFLUSH.
        let script = "import fcntl, os, sys; fcntl.ioctl(os.open(sys.argv[1], os.O_RDONLY), 0x8004587d, b'\\2\\0\\0\\0')";
        succeeds("python3", &["-c", script], path)
    }
}

fn mount_image(path: &Path) -> bool {
    succeeds("mount", &["-o", "loop", path.with_extension("image").to_str().unwrap()], path)
}

impl Drop for Mount {
    fn drop(&mut self) {
        succeeds("fsfreeze", &["-u"], &self.0);
        succeeds("umount", &["-l"], &self.0);
    }
}
