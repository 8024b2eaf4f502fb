//! A pool's configuration: from a file, or that of the simulated pool. Loading writes nothing.

mod classes;
mod cluster;
mod document;
mod encryption;
mod keys;
mod s3;
pub(crate) mod simulated;
#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{self, Component, Path, PathBuf};

use anyhow::{Context, Result};
use stripewise_store::Options;

use crate::state::StateDir;
use crate::text::read_text;
pub(crate) use cluster::{add_secrets, secret_warning};
use encryption::EncryptionSettings;
pub(crate) use keys::parse_bit_rate;
use s3::S3Settings;

pub(crate) const LOCAL_FILE: &str = "stripewise.toml";
/// The one that the systemd unit serves.
pub(crate) const SYSTEM_FILE: &str = "/etc/stripewise/stripewise.toml";

/// The file that `serve` takes. With none, it serves the simulated pool: an experiment in a shell
/// must never open the system's disks.
pub(crate) fn find(given: Option<&Path>) -> Option<&Path> {
    given.or_else(|| Some(Path::new(LOCAL_FILE)).filter(|file| file.exists()))
}

/// The file of the pool that the other commands talk to.
pub(crate) fn find_served(given: Option<&Path>) -> Option<&Path> {
    let is_meant = |file: &&Path| file.exists() && !Path::new(simulated::FOLDER).exists();
    find(given).or_else(|| Some(Path::new(SYSTEM_FILE)).filter(is_meant))
}

/// A TOML string. JSON's are the same, but for the one character that they leave bare.
pub(crate) fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string().replace('\u{7f}', "\\u007f")
}

#[derive(Debug)]
pub(crate) struct Config {
    pub(crate) listen: SocketAddr,
    pub(crate) admin_listen: SocketAddr,
    pub(crate) s3: S3Settings,
    pub(crate) encryption: Option<EncryptionSettings>,
    pub(crate) state: StateDir,
    pub(crate) store: Options,
}

impl Config {
    pub(crate) fn load(file: Option<&Path>) -> Result<Self> {
        let Some(file) = file else { return simulated::config() };
        Self::parse(&read_text(file)?, file)
    }

    /// `file` is where the text is kept.
    pub(crate) fn parse(text: &str, file: &Path) -> Result<Self> {
        keys::parse(text, &absolute(file)?).with_context(|| file.display().to_string())
    }

    /// The defaults, around these options.
    fn new(state: StateDir, mut store: Options) -> Self {
        store.index_dir = Some(state.index_dir());
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9000).into(),
            admin_listen: (Ipv4Addr::LOCALHOST, 9001).into(),
            s3: S3Settings::default(),
            encryption: None,
            state,
            store,
        }
    }
}

pub(crate) fn absolute(path: &Path) -> Result<PathBuf> {
    Ok(tidy(&path::absolute(path).with_context(|| format!("cannot resolve {}", path.display()))?))
}

/// One spelling for a disk's path, with no `.`, `..` or final slash. The disk itself is not
/// touched, since it may be gone or hung.
fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            // The parent of a symbolic link is that of its target.
            tidy = tidy.canonicalize().unwrap_or(tidy);
            tidy.pop();
        } else {
            tidy.push(component);
        }
    }
    tidy
}
