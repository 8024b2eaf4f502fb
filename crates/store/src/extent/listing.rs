//! Compares the files on a disk with the catalog.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures::future::join_all;
use parking_lot::Mutex;
use tokio::time::timeout;

use super::Extents;
use super::garbage::TRIM_BYTES;
use crate::base::{DiskId, EXTENTS_DIR, Signal, file_of_name};
use crate::catalog::Stored;
use crate::disk::{Attached, DiskError, Member, Miss};

/// The longest that a start or a command waits for a listing.
const QUICK_LISTING: Duration = Duration::from_secs(5);

/// The stay of each disk whose files have been listed.
#[derive(Default)]
pub(crate) struct Listed {
    stays: Mutex<BTreeMap<DiskId, Weak<Attached>>>,
    pub(crate) changed: Signal,
}

impl Listed {
    /// Has every disk listed again.
    pub(crate) fn forget(&self) {
        self.stays.lock().clear();
        self.changed.raise();
    }

    pub(crate) fn has(&self, disk: &Arc<Attached>) -> bool {
        self.stays.lock().get(&disk.id).is_some_and(|listed| listed.as_ptr() == Arc::as_ptr(disk))
    }
}

impl Extents {
    /// Whether every online disk has been compared with the catalog since it was attached.
    pub(crate) fn all_listed(&self) -> bool {
        self.disks.members().values().filter_map(Member::online).all(|disk| self.listed.has(disk))
    }

    /// Lists the disks that have just been attached, unless that takes long. A worker then does it, and
    /// until it has the pool is not healthy.
    pub(crate) async fn list_new_disks(&self) {
        let _ = timeout(QUICK_LISTING, self.list_unlisted()).await;
    }

    pub(crate) async fn list_unlisted(&self) {
        let members = self.disks.members();
        let online = members.values().filter_map(|member| member.online());
        let new: Vec<_> = online.filter(|disk| !self.listed.has(disk)).collect();
        join_all(new.into_iter().map(|disk| self.list(disk))).await;
    }

    /// Notes the files that the disk lacks, and passes to the collector those that it should not have.
    pub(crate) async fn list(&self, disk: &Arc<Attached>) {
        // A cluster's index that is not being kept up names files that other hosts have since removed.
        if self.catalog.index().is_err()
            || (self.coordinator.is_shared() && !self.catalog.is_proven())
        {
            return;
        }
        // Taken first: a fragment with a length by now was written before the listing.
        let stored = {
            let state = self.catalog.state();
            Vec::from_iter(
                state.extents.values().map(|it| (it.clone(), state.logged.synced_length(it))),
            )
        };
        let entries = match disk.list(EXTENTS_DIR).await {
            Ok(entries) => entries,
            Err(DiskError::Exhausted) => return,
            Err(error) => {
                return disk.stop_writes(format!("its fragments can't be listed: {error}"));
            }
        };
        let mut found: BTreeMap<_, _> =
            entries.iter().filter_map(|entry| Some((file_of_name(&entry.name)?, entry))).collect();
        for &(Stored { ref extent, usage }, synced) in &stored {
            for file in extent.row.files.iter().filter(|file| file.disk == disk.id) {
                let (entry, lanes) = (found.remove(&(extent.id, file.id)), file.lanes.len() as u64);
                if usage.length > 0
                    && entry.is_none_or(|entry| {
                        synced > 0 && entry.length < (lanes - 1) * extent.row.stride + synced
                    })
                {
                    self.note_miss(extent.id, file, Miss::Unreadable);
                } else if entry.is_some_and(|entry| {
                    entry.allocated_bytes > file.pieces() * usage.length + lanes * 2 * TRIM_BYTES
                }) {
                    self.garbage.add(extent.id, file.id, disk.id, None);
                }
            }
        }
        for (extent, file) in found.into_keys() {
            self.garbage.add(extent, file, disk.id, None);
        }
        self.listed.stays.lock().insert(disk.id, Arc::downgrade(disk));
        self.listed.changed.raise();
    }
}
