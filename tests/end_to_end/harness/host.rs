//! The hosts of a cluster: daemons that reach each other and PostgreSQL over links that can be cut.

use std::net::SocketAddr;
use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::{Daemon, Link, Metrics, Pool, Postgres, list_tree};

pub(crate) struct Host {
    pub(crate) pool: Pool,
    /// The way in to its disks.
    pub(crate) to_disks: Link,
    pub(crate) to_catalog: Link,
}

impl Host {
    /// `settings` go in the `[cluster]` section, and may go on to others.
    pub(crate) fn new(name: &str, disks: usize, postgres: &Postgres, settings: &str) -> Self {
        // A loopback address of its own, since the link must know the port beforehand.
        static MADE: AtomicU8 = AtomicU8::new(2);
        let [.., high, low] = std::process::id().to_be_bytes();
        let listen = SocketAddr::from(([127, high, low, MADE.fetch_add(1, Relaxed)], 9002));
        let (to_disks, to_catalog) = (Link::to(listen), Link::to(postgres.address()));
        let catalog =
            postgres.url.replace(&postgres.address().to_string(), &to_catalog.address.to_string());
        let cluster = format!(
            "[cluster]\ncatalog = '{catalog}'\nhost = '{name}'\nlisten = '{listen}'\n\
             advertise = '{}'\nlease = '3s'\nsnapshot_interval = '0s'\n{settings}",
            to_disks.address
        );
        Self {
            pool: Pool::new(disks, &format!("disk_timeout = '4s'\n{cluster}")),
            to_disks,
            to_catalog,
        }
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.pool.command(arguments);
        command.env("STRIPEWISE_CLUSTER_SECRET", "a secret for these tests");
        command
            .env("STRIPEWISE_ACCESS_KEY", "cluster-key")
            .env("STRIPEWISE_SECRET_KEY", "the-cluster-s-S3-secret");
        command
    }

    pub(crate) fn start(&self) -> Daemon {
        Daemon::start(&mut self.command(&["serve"]))
    }

    /// The room that its fragments take.
    pub(crate) fn allocated_bytes(&self) -> u64 {
        let files = list_tree(self.pool.path()).into_iter().map(|(path, _)| path);
        let fragments = files.filter(|path| path.parent().unwrap().ends_with("extents"));
        fragments.map(|path| path.metadata().map_or(0, |file| file.blocks() * 512)).sum()
    }
}

impl Metrics {
    pub(crate) fn hosts(&self, state: &str) -> usize {
        self.get("hosts", &[("state", state)]) as usize
    }

    /// Whether this many hosts are up, every fragment is in place, and any one host can be lost.
    pub(crate) fn is_protected_on(&self, hosts: usize) -> bool {
        self.hosts("up") == hosts && self.get("host_tolerance", &[]) >= 1.0 && self.is_whole()
    }
}
