//! The `[s3]` table of the configuration.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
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
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let parsed = units::parse_duration(&text);
    parsed.map(Some).map_err(|cause| Error::custom(format!("{text:?} is not a time: {cause}")))
}

impl S3Settings {
    pub(crate) const KEYS: &[&str] =
        &["tls_certificate", "tls_key", "virtual_hosts", "upload_expiry"];

    /// Makes relative paths start from the configuration's folder.
    pub(crate) fn relative_to(self, folder: &Path) -> Self {
        let resolve = |path: Option<PathBuf>| Some(folder.join(path?));
        Self {
            tls_certificate: resolve(self.tls_certificate),
            tls_key: resolve(self.tls_key),
            ..self
        }
    }

    pub(crate) fn certificate(&self) -> Option<&Path> {
        self.tls_certificate.as_deref()
    }

    /// Reads the TLS files, which only the daemon needs the right to do.
    pub(crate) fn options(&self) -> Result<S3Options> {
        let mut options = S3Options::default();
        options.tls = match (&self.tls_certificate, &self.tls_key) {
            (Some(certificate), Some(key)) => Some(Tls::load(certificate, key)?),
            (None, None) => None,
            _ => bail!("set both s3.tls_certificate and s3.tls_key, or neither"),
        };
        options.virtual_hosts.clone_from(&self.virtual_hosts);
        if let Some(expiry) = self.upload_expiry {
            options.upload_expiry = Some(expiry).filter(|expiry| !expiry.is_zero());
        }
        Ok(options)
    }
}
