//! How a host takes part in a cluster.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

/// One host's part in a cluster. Its disks are [`Options::disks`](crate::Options::disks).
#[derive(Clone)]
#[non_exhaustive]
pub struct ClusterOptions {
    /// The `postgres://` URL of the catalog's database.
    pub catalog: String,
    /// The database's password, if the URL has none.
    pub catalog_password: Option<String>,
    /// This host's name, and its disks' failure domain.
    pub host: String,
    /// Where it serves its disks to the other hosts.
    pub listen: SocketAddr,
    /// The `HOST:PORT` at which they reach that, if it is not `listen`.
    pub advertise: Option<String>,
    /// The same on every host. Whoever knows it can read and write every disk.
    pub secret: String,
    /// Whether connections between hosts are encrypted. The same on every host. Default: no.
    pub tls: bool,
    /// How long this host may be silent before others take over its work. It also bounds every
    /// wait for the database. Default: 10 s.
    pub lease: Duration,
    /// The least time between two snapshots of the catalog on this host's disks. Deleted data keeps
    /// its room until the next. Default: 1 min.
    pub snapshot_interval: Duration,
}

impl ClusterOptions {
    /// The defaults, for the host of this name. The secret is empty, and must be set.
    pub fn new(catalog: impl Into<String>, host: impl Into<String>, listen: SocketAddr) -> Self {
        Self {
            catalog: catalog.into(),
            catalog_password: None,
            host: host.into(),
            listen,
            advertise: None,
            secret: String::new(),
            tls: false,
            lease: Duration::from_secs(10),
            snapshot_interval: Duration::from_secs(60),
        }
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        let is_address = |address: &String| {
            address.len() <= 300
                && address.bytes().all(|byte| is_plain(byte) || b":[]%".contains(&byte))
                && address.rsplit_once(':').is_some_and(|(host, port)| {
                    !host.is_empty() && port.parse::<u16>().is_ok_and(|port| port > 0)
                })
        };
        let fault = if !((1..=64).contains(&self.host.len()) && self.host.bytes().all(is_plain)) {
            "host must be 1 to 64 letters, digits, dots, hyphens or underscores"
        } else if self.secret.is_empty() {
            "secret must be set, and be the same on every host"
        } else if self.advertise.is_none() && self.listen.ip().is_unspecified() {
            "listen is on every address, so set advertise to the one that other hosts are to use"
        } else if !self.advertise.iter().all(is_address) {
            "advertise must be a host and a port, such as 10.0.0.1:9002"
        } else if !(1..=600).contains(&self.lease.as_secs()) {
            "lease must be from 1 s to 10 min"
        } else if self.snapshot_interval > Duration::from_secs(24 * 3600) {
            "snapshot_interval must be 24 h at most"
        } else {
            return Ok(());
        };
        Err(format!("the cluster's {fault}"))
    }
}

/// Leaves out the secret and the URL, which may hold a password.
impl fmt::Debug for ClusterOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("ClusterOptions");
        shown.field("host", &self.host).field("listen", &self.listen).finish_non_exhaustive()
    }
}
