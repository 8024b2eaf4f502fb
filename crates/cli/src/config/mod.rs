//! A pool's configuration: from a file, or that of the simulated pool. Loading writes nothing.

mod document;
mod keys;
pub(crate) mod simulated;
#[cfg(test)]
mod tests;
mod text;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{self, Path};

use anyhow::{Context, Result};
use stripewise_store::Options;

use crate::state::StateDir;
pub(crate) use text::read_text;

#[derive(Debug)]
pub(crate) struct Config {
    pub(crate) listen: SocketAddr,
    pub(crate) admin_listen: SocketAddr,
    pub(crate) state: StateDir,
    pub(crate) store: Options,
}

impl Config {
    pub(crate) fn load(file: Option<&Path>) -> Result<Self> {
        let Some(file) = file else { return simulated::config() };
        let text = read_text(file)?;
        keys::parse(&text, &absolute(file)?).with_context(|| file.display().to_string())
    }

    /// The defaults, around these options.
    fn new(state: StateDir, mut store: Options) -> Self {
        store.index_dir = Some(state.index_dir());
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9000).into(),
            admin_listen: (Ipv4Addr::LOCALHOST, 9001).into(),
            state,
            store,
        }
    }
}

/// The path from the root, without a `.` or a final slash. It need not exist, and is not touched:
/// it may be on a hung disk.
pub(crate) fn absolute(path: &Path) -> Result<path::PathBuf> {
    let absolute =
        path::absolute(path).with_context(|| format!("cannot resolve {}", path.display()))?;
    Ok(absolute.components().collect())
}
