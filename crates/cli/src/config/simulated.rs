//! The pool that is served when there is no configuration: directories that stand in for disks.

use std::fs;
use std::io;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use stripewise_store::{DiskOptions, Options};

use super::{Config, absolute};
use crate::state::StateDir;

pub(super) const FOLDER: &str = "stripewise-pool";
const DISKS: usize = 8;
/// Short, so that someone who deletes a directory to see what happens need not wait long.
const GRACE: Duration = Duration::from_secs(10);

pub(super) fn config() -> Result<Config> {
    let folder = absolute(Path::new(FOLDER))?;
    let mut store =
        Options::new((0..DISKS).map(|disk| DiskOptions::new(folder.join(format!("disk{disk}")))));
    store.repair_grace = GRACE;
    Ok(Config::new(StateDir(folder), store))
}

/// Makes the directories unless the pool has been started before: from then on, one that is gone
/// is a dead disk.
pub(crate) fn lay_out(config: &Config) -> Result<()> {
    let folder = &config.state.0;
    let attempt = || -> io::Result<()> {
        fs::create_dir_all(folder)?;
        for entry in fs::read_dir(folder)? {
            let path = entry?.path();
            let is_disk = config.store.disks.iter().any(|disk| disk.path == path);
            if !is_disk || !fs::read_dir(path).is_ok_and(|mut inside| inside.next().is_none()) {
                return Ok(());
            }
        }
        config.store.disks.iter().try_for_each(|disk| fs::create_dir_all(&disk.path))
    };
    attempt().with_context(|| format!("cannot make a simulated pool in {}", folder.display()))
}
