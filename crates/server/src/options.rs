//! The settings of the listeners.

use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;

use crate::Tls;
use crate::buckets::lifecycle::DAY;

/// How S3 is served.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct S3Options {
    /// If set, the listener speaks only HTTPS.
    pub tls: Option<Tls>,
    /// The same for the admin listener.
    pub admin_tls: Option<Tls>,
    /// A request to `BUCKET.NAME`, for any of these names, is for that bucket. Any other request
    /// has its bucket in its path.
    pub virtual_hosts: Vec<HostName>,
    /// A multipart upload that gets no part for this long is aborted. The default is a week.
    pub upload_expiry: Option<Duration>,
    /// How long lifecycle rules take a day to be. A test of the rules may shorten it.
    pub lifecycle_day: Duration,
}

impl Default for S3Options {
    fn default() -> Self {
        let upload_expiry = Some(Duration::from_secs(7 * 24 * 3600));
        Self {
            tls: None,
            admin_tls: None,
            virtual_hosts: Vec::new(),
            upload_expiry,
            lifecycle_day: DAY,
        }
    }
}

/// A DNS name, such as `s3.example.org`.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct HostName(pub(crate) String);

/// Text that is not a [`HostName`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a host name: write one like s3.example.org, with no scheme, port or *")]
pub struct InvalidHostName(String);

impl FromStr for HostName {
    type Err = InvalidHostName;

    fn from_str(text: &str) -> Result<Self, InvalidHostName> {
        let name = text.trim().trim_end_matches('.').to_ascii_lowercase();
        let is_label = |label: &str| {
            !label.is_empty()
                && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
        };
        if name.split('.').all(is_label) && name.parse::<std::net::IpAddr>().is_err() {
            Ok(Self(name))
        } else {
            Err(InvalidHostName(text.to_owned()))
        }
    }
}

impl TryFrom<String> for HostName {
    type Error = InvalidHostName;

    fn try_from(text: String) -> Result<Self, InvalidHostName> {
        text.parse()
    }
}
