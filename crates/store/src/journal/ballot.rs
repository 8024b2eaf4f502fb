//! Reads what one disk shows of the journal: its newest manifest, and how far commits had come.

use std::collections::BTreeSet;

use super::Journal;
use super::frame::MAX_FRAME_BYTES;
use super::lineage::Trace;
use super::manifest::{Kind, Manifest, segment_file, segment_of_name};
use crate::base::{CLUSTER_MARK, DiskId, JOURNAL_DIR, Result, SegmentId, Stamp};
use crate::disk::{Attached, Chain, DiskError, HEADER_BYTES};

const MAX_MANIFEST_BYTES: usize = 16 << 20;

/// What one disk's journal directory holds.
#[derive(Clone)]
pub(super) struct Ballot {
    pub(super) disk: DiskId,
    /// Its newest manifest that can be read, and what the disk shows of that history.
    pub(super) found: Option<(Manifest, Trace)>,
    pub(super) newest_name: Option<Stamp>,
    pub(super) segments: Vec<SegmentId>,
}

impl Ballot {
    /// Whether its manifest can't be read, and the names of its files show a history that `manifest`
    /// does not come from.
    pub(super) fn is_unexplained(&self, manifest: &Manifest) -> bool {
        // An opening that reached no majority gets no further than its first manifest.
        let Some(name) = self.newest_name.filter(|name| self.found.is_none() && name.serial > 1)
        else {
            return false;
        };
        let is_known = |id: &SegmentId| manifest.segments.iter().any(|segment| segment.id == *id);
        match manifest.last_stamp_in(name.term) {
            Some(last) => name > last && !self.segments.iter().all(is_known),
            None => name > manifest.first_remembered(),
        }
    }
}

impl Journal {
    pub(super) async fn read_manifest(
        &self,
        disk: &Attached,
        name: Stamp,
    ) -> Result<Option<Manifest>, DiskError> {
        let bytes =
            disk.read(&name.file(), 0, MAX_MANIFEST_BYTES, &self.meters.journal_copy).await?;
        Ok(Manifest::decode(self.pool, name, &bytes))
    }

    /// Fails if the disk could not be asked. A manifest that it can't read is only not `found`.
    pub(super) async fn ballot(&self, disk: &Attached) -> Result<Ballot, DiskError> {
        let entries = match disk.list(JOURNAL_DIR).await {
            Err(DiskError::NotFound) => Vec::new(),
            listed => listed?,
        };
        if entries.iter().any(|entry| entry.name == CLUSTER_MARK) {
            *self.marked.lock() = Some(disk.id);
        }
        let names: BTreeSet<Stamp> =
            entries.iter().filter_map(|entry| Stamp::of_name(&entry.name)).collect();
        let segments = entries.iter().filter_map(|entry| segment_of_name(&entry.name)).collect();
        let ballot =
            Ballot { disk: disk.id, found: None, newest_name: names.last().copied(), segments };
        // A power cut may have torn the newest, and then the one before it is still there.
        for &name in names.iter().rev() {
            let mut read = self.read_manifest(disk, name).await;
            if let Err(DiskError::Io(_)) = read {
                // One hiccup must not let a disk of another history pass for one with a bad sector.
                read = self.read_manifest(disk, name).await;
            }
            match read {
                Ok(None) => {}
                Ok(Some(manifest)) => {
                    let trace = manifest.trace(self.acknowledged(disk, &manifest).await?);
                    return Ok(Ballot { found: Some((manifest, trace)), ..ballot });
                }
                Err(DiskError::Io(_) | DiskError::NotFound) => return Ok(ballot),
                Err(error) => return Err(error),
            }
        }
        if let Some(name) = ballot.newest_name.filter(|&name| name > Stamp::default())
            && self.damaged_manifests.lock().insert(disk.id, name) != Some(name)
        {
            tracing::warn!(disk = ?disk.path, "the manifest is damaged");
            self.disks.count_corrupt(disk.id, 1);
        }
        Ok(ballot)
    }

    /// How much of the open segment a holder shows to have been acknowledged since the manifest: what
    /// it has noted, and every frame but its last.
    async fn acknowledged(
        &self,
        disk: &Attached,
        manifest: &Manifest,
    ) -> Result<Option<u64>, DiskError> {
        let last = manifest.segments.last();
        let Some(open) = last.filter(|it| it.kind == Kind::Open && it.holders.contains(&disk.id))
        else {
            return Ok(None);
        };
        let (name, chain) = (segment_file(open.id), Chain::segment(self.pool, open.id));
        let meter = &self.meters.journal_copy;
        let mut bytes = match disk.read(&name, open.length, 16 * MAX_FRAME_BYTES, meter).await {
            Err(DiskError::Io(_) | DiskError::NotFound) => return Ok(None),
            read => read?,
        };
        let (mut last, mut offset) = (None, open.length);
        while let Some(frame) = chain.open(offset, &bytes) {
            bytes = bytes.slice(HEADER_BYTES + frame.len()..);
            last = Some(offset);
            offset += (HEADER_BYTES + frame.len()) as u64;
        }
        Ok(last.max(self.noted_length(disk, open).await.filter(|&noted| noted > open.length)))
    }
}
