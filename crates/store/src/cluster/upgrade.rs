//! Upgrades a cluster: locks older hosts out of the database, records the format, and waits for every
//! host to relabel its disks.

use tokio::time::{Instant, sleep};

use super::Cluster;
use super::report::{Formats, Report};
use crate::base::{Error, Format, Result};
use crate::catalog::keys;

impl Cluster {
    /// The schema locks older releases out first, and each host then relabels its own disks.
    pub(super) async fn upgrade_hosts(&self) -> Result<()> {
        // The schema would stop an older host too, but its clients would then get only errors.
        let old = self.wait_for(|formats| formats.known.covers(Format::NEWEST)).await;
        if !old.is_empty() {
            return Err(Error::Invalid(format!(
                "host {old} runs an older release, or does not answer: install this release there, \
                 or stop that host, and run `stripewise upgrade` again"
            )));
        }
        self.replica.database.migrate(Format::NEWEST).await?;
        let record = self.catalog.commit(|txn| {
            txn.put(&keys::format(), &Format::NEWEST);
            Ok(())
        });
        record.await?;
        let late = self.wait_for(|formats| formats.labelled.covers(Format::NEWEST)).await;
        if !late.is_empty() {
            return Err(Error::Unavailable(format!(
                "the cluster is in format {}, but host {late} has yet to relabel its disks: it \
                 will do so by itself, and `stripewise upgrade` confirms that",
                Format::NEWEST.version
            )));
        }
        Ok(())
    }

    /// Waits up to a lease for every live host to report formats that pass the test. Returns the
    /// names of those that have not.
    async fn wait_for(&self, passes: impl Fn(Formats) -> bool) -> String {
        let started = Instant::now();
        loop {
            let (live, mut hosts) = (self.live_hosts(), self.catalog.state().hosts.clone());
            hosts.retain(|name, row| {
                let is_its = |(host, report): &(&String, &Report)| {
                    *host == name && Some(report.session) == row.session
                };
                let formats = live.reports().find(is_its).map(|(_, report)| report.formats);
                row.session.is_some() && !formats.is_some_and(&passes)
            });
            if hosts.is_empty() || started.elapsed() >= self.options.lease {
                return Vec::from_iter(hosts.into_keys()).join(" and host ");
            }
            sleep(self.beat_period()).await;
        }
    }
}
