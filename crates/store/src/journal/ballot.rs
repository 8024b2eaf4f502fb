//! Finds the newest manifest on the disks that are present, and which of them know of no newer one.

use std::collections::BTreeSet;

use futures::future::join_all;

use super::Journal;
use super::manifest::{Manifest, Stamp, segment_of_name};
use crate::disk::attached::{Attached, DiskError};
use crate::disk::{CLUSTER_MARK, JOURNAL_DIR};
use crate::ids::{DiskId, SegmentId};

const MOST_MANIFEST_BYTES: usize = 16 << 20;

/// What one disk's journal directory holds.
struct Ballot {
    disk: DiskId,
    /// Its newest manifest that can be read.
    manifest: Option<Manifest>,
    newest_name: Option<Stamp>,
    segments: Vec<SegmentId>,
}

impl Journal {
    pub(super) async fn read_manifest(
        &self,
        disk: &Attached,
        name: Stamp,
    ) -> Result<Option<Manifest>, DiskError> {
        let bytes =
            disk.read(&name.file(), 0, MOST_MANIFEST_BYTES, &self.meters.journal_copy).await?;
        Ok(Manifest::decode(self.pool, name, &bytes))
    }

    async fn ballot(&self, disk: &Attached) -> Option<Ballot> {
        let entries = disk.list(JOURNAL_DIR).await.ok()?;
        if entries.iter().any(|entry| entry.name == CLUSTER_MARK) {
            *self.marked.lock() = Some(disk.id);
        }
        let names: BTreeSet<Stamp> =
            entries.iter().filter_map(|entry| Stamp::of_name(&entry.name)).collect();
        let segments = entries.iter().filter_map(|entry| segment_of_name(&entry.name)).collect();
        let ballot =
            Ballot { disk: disk.id, manifest: None, newest_name: names.last().copied(), segments };
        // A power cut may have torn the newest, and then the one before it is still there.
        for &name in names.iter().rev() {
            match self.read_manifest(disk, name).await {
                Ok(None) => {}
                read => return Some(Ballot { manifest: read.ok().flatten(), ..ballot }),
            }
        }
        if let Some(name) = ballot.newest_name.filter(|&name| name > Stamp::default())
            && self.damaged_manifests.lock().insert(disk.id, name) != Some(name)
        {
            tracing::warn!(disk = ?disk.path, "the manifest is damaged");
            self.disks.count_corrupt(disk.id, 1);
        }
        Some(ballot)
    }

    /// Adopts the newest manifest on the disks present, and returns the disks that vouch for it.
    pub(crate) async fn find_manifest(&self) -> BTreeSet<DiskId> {
        let mut writer = self.writer.lock().await;
        let disks = self.disks.readable();
        let ballots: Vec<Ballot> = join_all(disks.iter().map(|disk| self.ballot(disk)))
            .await
            .into_iter()
            .flatten()
            .collect();
        let terms = ballots.iter().filter_map(|ballot| ballot.newest_name).map(|name| name.term);
        writer.highest_term = terms.fold(writer.highest_term, u64::max);
        (writer.stamp, writer.files) = (None, Vec::new());
        let manifests = ballots.iter().filter_map(|ballot| ballot.manifest.as_ref());
        let Some(newest) = manifests.max_by_key(|manifest| manifest.stamp) else {
            return BTreeSet::new();
        };
        self.disks.enrol(&newest.disks);
        *self.manifest.lock() = newest.clone();

        // No commit can be missing from a manifest that names every segment on every disk.
        let is_known = |id: &SegmentId| newest.segments.iter().any(|segment| segment.id == *id);
        let explains_all = newest.voters(&self.given_up.lock()).iter().all(|&voter| {
            ballots
                .iter()
                .any(|ballot| ballot.disk == voter && ballot.segments.iter().all(is_known))
        });
        // A damaged manifest still shows by its name that it was no newer.
        let vouches = |ballot: &&Ballot| {
            ballot.manifest.is_some()
                || explains_all
                || ballot.newest_name.is_some_and(|name| name <= newest.stamp)
        };
        ballots.iter().filter(vouches).map(|ballot| ballot.disk).collect()
    }
}
