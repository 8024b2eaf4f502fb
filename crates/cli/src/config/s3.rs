//! The `[s3]` and `[admin]` tables of the configuration, which set up the two listeners.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use stripewise_server::{HostName, S3Options, Tls};

use crate::units;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct S3Settings {
    tls_certificate: Option<PathBuf>,
    tls_key: Option<PathBuf>,
    virtual_hosts: Vec<HostName>,
    #[serde(deserialize_with = "duration")]
    upload_expiry: Option<Duration>,
    #[serde(deserialize_with = "duration")]
    lifecycle_day: Option<Duration>,
    #[serde(skip)]
    pub(crate) admin: TlsFiles,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TlsFiles {
    pub(crate) tls_certificate: Option<PathBuf>,
    tls_key: Option<PathBuf>,
}

impl TlsFiles {
    pub(crate) const KEYS: &[&str] = &["tls_certificate", "tls_key"];

    pub(crate) fn relative_to(self, folder: &Path) -> Self {
        let tls_certificate = resolve(folder, self.tls_certificate);
        Self { tls_certificate, tls_key: resolve(folder, self.tls_key) }
    }
}

fn resolve(folder: &Path, path: Option<PathBuf>) -> Option<PathBuf> {
    Some(folder.join(path?))
}

fn load(table: &str, certificate: Option<&Path>, key: Option<&Path>) -> Result<Option<Tls>> {
    match (certificate, key) {
        (Some(certificate), Some(key)) => Ok(Some(Tls::load(certificate, key)?)),
        (None, None) => Ok(None),
        _ => bail!("set both {table}.tls_certificate and {table}.tls_key, or neither"),
    }
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let parsed = units::parse_duration(&text);
    parsed.map(Some).map_err(|cause| Error::custom(format!("{text:?} is not a time: {cause}")))
}

impl S3Settings {
    pub(crate) const KEYS: &[&str] =
        &["tls_certificate", "tls_key", "virtual_hosts", "upload_expiry", "lifecycle_day"];

    /// Makes relative paths start from the configuration's folder.
    pub(crate) fn relative_to(self, folder: &Path) -> Self {
        Self {
            tls_certificate: resolve(folder, self.tls_certificate),
            tls_key: resolve(folder, self.tls_key),
            ..self
        }
    }

    pub(crate) fn certificate(&self) -> Option<&Path> {
        self.tls_certificate.as_deref()
    }

    /// Reads the TLS files, which only the daemon needs the right to do.
    pub(crate) fn options(&self) -> Result<S3Options> {
        let mut options = S3Options::default();
        options.tls = load("s3", self.certificate(), self.tls_key.as_deref())?;
        let TlsFiles { tls_certificate, tls_key } = &self.admin;
        options.admin_tls = load("admin", tls_certificate.as_deref(), tls_key.as_deref())?;
        options.virtual_hosts.clone_from(&self.virtual_hosts);
        if let Some(expiry) = self.upload_expiry {
            options.upload_expiry = Some(expiry).filter(|expiry| !expiry.is_zero());
        }
        if let Some(day) = self.lifecycle_day {
            let allowed = Duration::from_millis(100)..=options.lifecycle_day;
            ensure!(allowed.contains(&day), "s3.lifecycle_day must be from 100ms to 1d");
            options.lifecycle_day = day;
        }
        Ok(options)
    }
}
