//! On one machine the journal's manifest records the disks and the format.

use std::sync::Arc;

use async_trait::async_trait;

use super::Journalled;
use crate::base::{DiskId, Format, Result, Signal};
use crate::catalog::backend::{CatalogBackend, MemberEdit};
use crate::disk::{Attached, DiskError, Label, MemberList};
use crate::journal::Manifest;

#[async_trait]
impl CatalogBackend for Journalled {
    fn journalled(&self) -> Option<&Journalled> {
        Some(self)
    }

    fn changed(&self) -> &Signal {
        &self.journal.changed
    }

    fn bytes_on(&self, disk: DiskId) -> u64 {
        self.journal.bytes_on(disk)
    }

    fn label(&self, disk: DiskId) -> Label {
        Label { pool: self.catalog.pool, disk, format: self.format() }
    }

    fn format(&self) -> Format {
        self.journal.format()
    }

    /// The labels lock older releases out, and each disk gets its label before the new manifest.
    async fn upgrade(&self) -> Result<()> {
        if self.format().covers(Format::NEWEST) {
            return Ok(());
        }
        // A disk that is being attached has been vetted for the old format.
        let _no_disk_returning = self.disks.membership_lock.write().await;
        self.journal.amend(|manifest| manifest.format = Format::NEWEST).await
    }

    fn member_list(&self) -> MemberList {
        let Manifest { next_disk, disks, .. } = self.journal.manifest();
        MemberList { next_disk, disks }
    }

    async fn amend_member_list(&self, edit: MemberEdit) -> Result<MemberList> {
        let mut list = MemberList::default();
        let amend = self.journal.amend(|manifest| {
            list = MemberList { next_disk: manifest.next_disk, disks: manifest.disks.clone() };
            edit(&mut list);
            (manifest.next_disk, manifest.disks) = (list.next_disk, list.disks.clone());
        });
        amend.await.map(|()| list)
    }

    async fn enlist(&self, disk: &Arc<Attached>) -> Result<(), DiskError> {
        self.journal.introduce(disk).await?;
        self.label(disk.id).write(disk, &self.journal.meters.probe).await
    }

    async fn retire(&self, disk: DiskId) -> Result<()> {
        // Without its vote the others may be a majority, so this works on a read-only pool too.
        self.journal.give_up(disk);
        self.restore().await;
        self.catalog.barrier().await
    }

    async fn close(&self) {
        if self.catalog.is_writable() {
            // If it fails, the next start recovers as after a crash.
            let _ = self.journal.seal().await;
        }
    }
}
