//! Disk directories and a configuration in a scratch folder.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::{Daemon, Run, stripewise, wait_until};

pub(crate) struct Pool {
    folder: TempDir,
    disks: usize,
}

impl Pool {
    /// Empty disks `d0`, `d1`, ..., and `settings` as the rest of the configuration.
    pub(crate) fn new(disks: usize, settings: &str) -> Self {
        let pool = Self { folder: tempfile::tempdir().unwrap(), disks };
        (0..disks).for_each(|disk| fs::create_dir(pool.disk(disk)).unwrap());
        pool.configure(settings);
        pool
    }

    /// Replaces the settings, for the next start.
    pub(crate) fn configure(&self, settings: &str) {
        let disks: Vec<_> = (0..self.disks).map(|disk| format!("d{disk}")).collect();
        let text = format!(
            "listen = '127.0.0.1:0'\nadmin_listen = '127.0.0.1:0'\ndisks = {disks:?}\n{settings}\n"
        );
        fs::write(self.path().join("pool.toml"), text).unwrap();
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn disk(&self, number: usize) -> PathBuf {
        self.path().join(format!("d{number}"))
    }

    /// Where the index and the generated key are.
    pub(crate) fn state_dir(&self) -> PathBuf {
        self.path().join("pool.toml.state")
    }

    /// A `stripewise` command for this pool.
    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = stripewise(self.path());
        command.args(arguments).args(["--config", "pool.toml"]);
        command
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Run {
        Run::of(&mut self.command(arguments))
    }

    pub(crate) fn start(&self) -> Daemon {
        Daemon::start(&mut self.command(&["serve"]))
    }

    /// Deletes a disk's directory. The rename makes all of it vanish at one instant.
    pub(crate) fn lose_disk(&self, number: usize) {
        self.lose_disks(&[number]);
    }

    /// Deletes disks with no time for repair between them.
    pub(crate) fn lose_disks(&self, numbers: &[usize]) {
        let graves = tempfile::tempdir_in(self.path()).unwrap();
        for &number in numbers {
            fs::rename(self.disk(number), graves.path().join(number.to_string())).unwrap();
        }
    }

    /// Waits until every disk has all of its ballast, which the daemon writes in the background.
    pub(crate) fn wait_for_ballast(&self) {
        for disk in 0..self.disks {
            let last = self.disk(disk).join("ballast-3");
            wait_until("the ballast", || last.metadata().ok().filter(|it| it.len() == 64 << 10));
        }
    }

    /// Inverts one byte of the largest file on a disk.
    pub(crate) fn flip_byte(&self, disk: usize, offset: u64) {
        let (path, _) =
            list_tree(&self.disk(disk)).into_iter().max_by_key(|&(_, length)| length).unwrap();
        let file = fs::OpenOptions::new().read(true).write(true).open(path).unwrap();
        let mut byte = [0];
        file.read_exact_at(&mut byte, offset).unwrap();
        file.write_all_at(&[!byte[0]], offset).unwrap();
    }

    /// A copy of this stopped pool's configuration and disks, less those `lost`.
    pub(crate) fn copy_without(&self, lost: &[usize]) -> Self {
        let copy = Self { folder: tempfile::tempdir().unwrap(), disks: self.disks };
        fs::copy(self.path().join("pool.toml"), copy.path().join("pool.toml")).unwrap();
        for number in (0..self.disks).filter(|number| !lost.contains(number)) {
            fs::create_dir(copy.disk(number)).unwrap();
            for (path, _) in list_tree(&self.disk(number)) {
                let target = copy.path().join(path.strip_prefix(self.path()).unwrap());
                if path.is_dir() {
                    fs::create_dir(target)
                } else {
                    fs::copy(path, target).map(drop)
                }
                .unwrap();
            }
        }
        copy
    }
}

/// Everything below a folder, in order, with each file's length.
pub(crate) fn list_tree(folder: &Path) -> Vec<(PathBuf, u64)> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(list_tree(&path));
            found.push((path, 0));
        } else if let Ok(metadata) = path.metadata() {
            found.push((path, metadata.len()));
        }
    }
    found.sort();
    found
}

/// A small pool with an empty bucket `data`, for tests of S3 itself. Keep the pool while the
/// daemon runs.
pub(crate) fn serve_bucket() -> (Pool, Daemon) {
    let pool =
        Pool::new(4, "[classes.STANDARD]\ncode = 'rs:2+1'\n[classes.COPIES]\ncode = 'mirror:2'");
    let daemon = pool.start();
    daemon.s3.request("PUT /data").send().ok();
    (pool, daemon)
}
