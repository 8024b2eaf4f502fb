//! The pool's format, and raising it on the operator's word.
//!
//! The first release ignores rows and fields that it does not know, so it must be locked out before
//! any is written. On one machine the labels do that, and each disk gets its label before the manifest
//! that records the new format. In a cluster the database's schema does it first, and each host then
//! relabels its own disks. Every step can be done again, so an upgrade that is cut short is just rerun.

use std::sync::Arc;

use futures::future::join_all;

use crate::Error;
use crate::disk::attached::{Attached, DiskError};
use crate::disk::format::Format;
use crate::disk::label::Label;
use crate::ids::DiskId;
use crate::pool::{Ledger, Pool};

impl Pool {
    pub(crate) fn format(&self) -> Format {
        match &self.ledger {
            Ledger::Journal(own) => own.journal.format(),
            Ledger::Cluster(_) => self.catalog.state().format,
        }
    }

    /// The label that a disk should have.
    pub(crate) fn label(&self, disk: DiskId) -> Label {
        Label { pool: self.id, disk, format: self.format() }
    }

    /// Makes a disk that has returned fit to be written to, or else stops writes to it. Fails if the
    /// disk could not be asked.
    pub(crate) async fn vet(&self, disk: &Arc<Attached>) -> Result<(), DiskError> {
        if let Some(journal) = self.journal() {
            journal.vet(disk).await?;
        }
        self.label(disk.id).raise(disk, &self.meters.probe).await;
        Ok(())
    }

    /// Brings the labels of this host's disks up to the pool's format.
    pub(crate) async fn relabel(&self) {
        let own = self.own_online_disks();
        join_all(own.iter().map(|disk| self.label(disk.id).raise(disk, &self.meters.probe))).await;
    }

    pub(crate) fn own_online_disks(&self) -> Vec<Arc<Attached>> {
        let members = self.disks.members();
        members.values().filter_map(|member| member.online().and(member.own()).cloned()).collect()
    }

    /// What `stripewise upgrade` would bring, unless the pool is in the newest format.
    pub(crate) fn upgrade_advice(&self) -> Option<String> {
        let (format, newest) = (self.format(), Format::NEWEST.version);
        if format.covers(Format::NEWEST) || !self.catalog.is_proven() {
            None
        } else if self.own_online_disks().iter().any(|disk| !format.covers(disk.format())) {
            Some(format!("an upgrade to format {newest} was cut short: run `stripewise upgrade`"))
        } else {
            Some(format!(
                "`stripewise upgrade` moves the pool to format {newest}, online and for good. That \
                 locks out older releases, which erase the pool's ancestry and ignore its record of \
                 settings and disk errors"
            ))
        }
    }
}

pub(crate) async fn upgrade(pool: &Arc<Pool>) -> Result<(), Error> {
    pool.catalog.barrier().await?;
    match &pool.ledger {
        Ledger::Journal(_) if pool.format().covers(Format::NEWEST) => {}
        Ledger::Journal(own) => {
            // A disk that is being attached has been vetted for the old format.
            let _no_disk_returning = pool.membership.write().await;
            own.journal.amend(|manifest| manifest.format = Format::NEWEST).await?
        }
        Ledger::Cluster(cluster) => cluster.upgrade(pool).await?,
    }
    // An earlier try may have reached only one copy of a label.
    for disk in pool.own_online_disks() {
        let damaged = pool.label(disk.id).mend(&disk, &pool.meters.probe).await;
        pool.disks.count_corrupt(disk.id, damaged.unwrap_or(0));
    }
    Ok(())
}
