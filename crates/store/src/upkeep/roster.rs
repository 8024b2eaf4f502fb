//! The list of the pool's disks: in the manifest on one machine, and in the catalog in a cluster.

use crate::Error;
use crate::catalog::keys;
use crate::ids::DiskId;
use crate::journal::manifest::{Manifest, Roster};
use crate::pool::Pool;

impl Pool {
    pub(crate) fn roster(&self) -> Roster {
        match self.journal().map(|journal| journal.manifest()) {
            Some(Manifest { next_disk, disks, .. }) => Roster { next_disk, disks },
            None => self.catalog.state().roster.clone(),
        }
    }

    /// Makes an edit durable. On one machine it may add or remove only one voter.
    pub(crate) async fn amend_roster<T: Send + 'static>(
        &self,
        edit: impl FnOnce(&mut Roster) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let Some(journal) = self.journal() else {
            let amend = self.catalog.commit(|txn| {
                let mut roster = txn.get(&keys::roster())?.unwrap_or_default();
                let value = edit(&mut roster);
                txn.put(&keys::roster(), &roster);
                Ok(value)
            });
            return amend.await;
        };
        let mut value = None;
        let amend = journal.amend(|manifest| {
            let disks = std::mem::take(&mut manifest.disks);
            let mut roster = Roster { next_disk: manifest.next_disk, disks };
            value = Some(edit(&mut roster));
            (manifest.next_disk, manifest.disks) = (roster.next_disk, roster.disks);
        });
        amend.await.map(|()| value.expect("an amendment that succeeds has run its edit"))
    }

    /// Returns the first of `count` ids, which are spent before any label carries them.
    pub(crate) async fn reserve_disk_ids(&self, count: u32) -> Result<DiskId, Error> {
        self.amend_roster(move |roster| {
            roster.next_disk += count;
            DiskId(roster.next_disk - count)
        })
        .await
    }
}
