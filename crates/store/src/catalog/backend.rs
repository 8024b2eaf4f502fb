//! What differs between a catalog that is in the journal and one that is in PostgreSQL.

use std::sync::Arc;

use async_trait::async_trait;

use super::journalled::Journalled;
use crate::base::{DiskId, Format, Result, Signal};
use crate::disk::{Attached, DiskError, Label, MemberList};
use crate::journal::Journal;

pub(crate) type MemberEdit = Box<dyn FnOnce(&mut MemberList) + Send>;

/// Whatever makes the catalog durable. It also records the pool's disks and its format.
#[async_trait]
pub(crate) trait CatalogBackend: Send + Sync {
    /// `None` in a cluster.
    fn journalled(&self) -> Option<&Journalled>;

    /// Raised when the member list, the format, or the copies of the catalog may have changed.
    fn changed(&self) -> &Signal;

    /// What a disk holds of the journal or, if it is this host's, of the catalog's snapshots.
    fn bytes_on(&self, disk: DiskId) -> u64;

    /// The label that a disk should have.
    fn label(&self, disk: DiskId) -> Label;

    fn format(&self) -> Format;

    /// Raises the format to the newest.
    ///
    /// The first release ignores rows and fields that it does not know, so it must be locked out
    /// before any is written. Every step can be done again, so an upgrade that is cut short is rerun.
    async fn upgrade(&self) -> Result<()>;

    fn member_list(&self) -> MemberList;

    /// Makes an edit durable, and returns the new list. It may add or remove only one voter.
    async fn amend_member_list(&self, edit: MemberEdit) -> Result<MemberList>;

    /// Labels a disk that is about to join, and gives it whatever else it must never be without.
    async fn enlist(&self, disk: &Arc<Attached>) -> Result<(), DiskError>;

    /// Gives a disk up for good.
    async fn retire(&self, disk: DiskId) -> Result<()>;

    /// To be called once nothing commits any more.
    async fn close(&self);
}

impl dyn CatalogBackend {
    pub(crate) fn journal(&self) -> Option<&Journal> {
        self.journalled().map(|own| &own.journal)
    }

    /// Returns the first of `count` ids, which are spent before any label carries them.
    pub(crate) async fn reserve_disk_ids(&self, count: u32) -> Result<DiskId> {
        let list = self.amend_member_list(Box::new(move |list| list.next_disk += count)).await?;
        Ok(DiskId(list.next_disk - count))
    }
}
