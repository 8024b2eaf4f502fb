//! The state folder: a generated key, and the addresses of a daemon on unusual ports.

use std::env;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use rustix::fs::{Access, access};
use rustix::io::Errno;
use stripewise_server::Credentials;

use crate::text::read_text;

pub(crate) const ACCESS_KEY_VARIABLE: &str = "STRIPEWISE_ACCESS_KEY";
pub(crate) const SECRET_KEY_VARIABLE: &str = "STRIPEWISE_SECRET_KEY";
/// The key file is an AWS credentials file with this one profile, so clients can read it as it is.
pub(crate) const PROFILE: &str = "stripewise";

#[derive(Debug)]
pub(crate) struct StateDir(pub(crate) PathBuf);

/// Where the key in use came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum KeySource {
    Environment,
    File,
    /// Made just now, and not yet in the file.
    Generated,
    /// Made just now, and known to nobody, since the state folder's drive is full or has failed.
    Unsaved,
}

#[derive(Clone, Copy)]
pub(crate) enum Listener {
    S3,
    Admin,
}

impl StateDir {
    /// `pool.toml.state` beside `pool.toml`, or a folder of the user's own where that can't be made.
    pub(crate) fn default_for(config: &Path) -> Self {
        let beside = config.with_added_extension("state");
        let absolute =
            |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let home =
            absolute("XDG_STATE_HOME").or_else(|| Some(absolute("HOME")?.join(".local/state")));
        let own = home.map(|home| {
            let path = config.canonicalize().unwrap_or_else(|_| config.to_owned());
            let hash = blake3::hash(path.as_os_str().as_encoded_bytes()).to_hex();
            home.join("stripewise").join(&hash[..16])
        });
        Self(
            own.filter(|own| !beside.exists() && (own.exists() || check_access(&beside).is_err()))
                .unwrap_or(beside),
        )
    }

    pub(crate) fn index_dir(&self) -> PathBuf {
        self.0.join("index")
    }

    pub(crate) fn key_file(&self) -> PathBuf {
        self.0.join("credentials")
    }

    fn address_file(&self, listener: Listener) -> PathBuf {
        self.0.join(match listener {
            Listener::S3 => "s3-address",
            Listener::Admin => "admin-address",
        })
    }

    /// Fails now if files could not be written here later.
    pub(crate) fn check_writable(&self) -> Result<()> {
        let folder = self.0.display();
        check_access(&self.0).with_context(|| {
            format!("cannot write in {folder}: set state_dir to a folder of your own")
        })
    }

    /// The key from the environment, or else from the file.
    pub(crate) fn find_key(&self) -> Result<Option<(Credentials, KeySource)>> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
        match (variable(ACCESS_KEY_VARIABLE), variable(SECRET_KEY_VARIABLE)) {
            (Some(access), Some(secret)) => {
                let key = Credentials::new(&access.to_string_lossy(), &secret.to_string_lossy())
                    .with_context(|| {
                        format!("cannot use {ACCESS_KEY_VARIABLE} and {SECRET_KEY_VARIABLE}")
                    })?;
                Ok(Some((key, KeySource::Environment)))
            }
            (None, None) => Ok(self.read_key()?.map(|key| (key, KeySource::File))),
            _ => bail!("set both {ACCESS_KEY_VARIABLE} and {SECRET_KEY_VARIABLE}, or neither"),
        }
    }

    fn read_key(&self) -> Result<Option<Credentials>> {
        let path = self.key_file();
        let shut_out =
            || format!("cannot read {} (use sudo, or be the daemon's user)", path.display());
        if !path.try_exists().with_context(shut_out)? {
            return Ok(None);
        }
        let text = read_text(&path)?;
        let value = |wanted: &str| {
            let mut pairs = text.lines().filter_map(|line| line.split_once('='));
            let found = pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted));
            found.map(|(_, value)| value.trim()).with_context(|| {
                format!("{} has no {wanted}: delete it to have a new key made", path.display())
            })
        };
        let key = Credentials::new(value("aws_access_key_id")?, value("aws_secret_access_key")?);
        Ok(Some(key.with_context(|| format!("cannot use the key in {}", path.display()))?))
    }

    pub(crate) fn save_key(&self, key: &Credentials) -> Result<()> {
        let text = format!(
            "[{PROFILE}]\naws_access_key_id = {}\naws_secret_access_key = {}\nregion = us-east-1\n",
            key.access_key(),
            key.secret_key()
        );
        self.write(&self.key_file(), &text)
    }

    pub(crate) fn address(&self, listener: Listener) -> Option<SocketAddr> {
        fs::read_to_string(self.address_file(listener)).ok()?.trim().parse().ok()
    }

    pub(crate) fn save_address(&self, listener: Listener, address: SocketAddr) -> Result<()> {
        self.write(&self.address_file(listener), &format!("{address}\n"))
    }

    pub(crate) fn forget_addresses(&self) {
        for listener in [Listener::S3, Listener::Admin] {
            fs::remove_file(self.address_file(listener)).ok();
        }
    }

    /// The file appears whole or not at all, and is never open to other users.
    fn write(&self, path: &Path, text: &str) -> Result<()> {
        let attempt = || -> io::Result<()> {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.0)?;
            // Not through `tempfile`, whose errors lose the number that tells a drive's fault.
            let new = path.with_added_extension("new");
            fs::remove_file(&new).ok();
            let mut file = File::options().write(true).create_new(true).mode(0o600).open(&new)?;
            let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
            written
                .and_then(|()| fs::rename(&new, path))
                .inspect_err(|_| _ = fs::remove_file(&new))?;
            File::open(&self.0)?.sync_all()
        };
        attempt().with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Fails unless this folder can be written in, or made.
fn check_access(folder: &Path) -> io::Result<()> {
    let nearest = folder.ancestors().find(|path| path.exists()).filter(|path| path.is_dir());
    Ok(access(nearest.ok_or(Errno::NOTDIR)?, Access::WRITE_OK | Access::EXEC_OK)?)
}

/// Whether the cause is a drive that is full, has failed, or has been made read-only after errors.
pub(crate) fn is_drive_fault(error: &anyhow::Error) -> bool {
    let faults = [Errno::NOSPC, Errno::DQUOT, Errno::IO, Errno::UCLEAN, Errno::BADMSG, Errno::ROFS];
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| Errno::from_io_error(cause).is_some_and(|cause| faults.contains(&cause)))
}
