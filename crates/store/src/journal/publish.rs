//! Writes manifests, and claims the term that they are written in.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::future::join_all;

use super::append::write_error;
use super::manifest::Manifest;
use super::{Journal, LastFrame, Writer};
use crate::base::{DiskId, EpochId, Error, JOURNAL_DIR, Result, Stamp};
use crate::disk::{Attached, DiskError, Label, Role, ballast};

/// Disks that were given up may hold later terms than any seen. Skipping this many keeps their
/// history from winning if they do return.
const TERMS_SKIPPED: u64 = 1 << 20;

impl Journal {
    /// Writes the manifest of a new pool. Its term of zero says that nothing is stored yet.
    pub(crate) async fn found(&self, manifest: Manifest) -> Result<()> {
        self.disks.enrol(&manifest.disks);
        *self.manifest.lock() = manifest.clone();
        self.write_to_majority(&manifest, manifest.stamp, &manifest).await
    }

    /// Copies a manifest to a disk that is about to join, so that it is never without one.
    pub(crate) async fn introduce(&self, disk: &Arc<Attached>) -> Result<(), DiskError> {
        let manifest = self.manifest();
        self.write_manifest(disk, &manifest, manifest.stamp).await
    }

    /// Makes `manifest` the one in force. If that fails, the journal is left unsettled.
    pub(super) async fn publish(&self, writer: &mut Writer, manifest: Manifest) -> Result<()> {
        let files = std::mem::take(&mut writer.files);
        self.publish_once(writer, manifest).await?;
        let manifest = self.manifest();
        // An epoch's first manifest could be one that a crash kept from a majority. Only the second
        // shows on each disk that the pool has been in use in this epoch.
        if manifest.lineage.settled.is_none_or(|settled| settled.epoch != writer.epoch) {
            self.publish_once(writer, manifest).await?;
        }
        writer.files = files;
        Ok(())
    }

    async fn publish_once(&self, writer: &mut Writer, mut manifest: Manifest) -> Result<()> {
        let (previous, given_up) = (self.manifest(), self.given_up.lock().clone());
        let last = match writer.stamp {
            Some(last) if given_up.is_empty() => last,
            _ => {
                // Two runs that shared a term could each write a different manifest with one
                // stamp. A majority that has seen this claim forces the next run higher.
                writer.highest_term += if given_up.is_empty() { 1 } else { TERMS_SKIPPED };
                let claim = Stamp { term: writer.highest_term, serial: 0 };
                let mut repeated = previous.clone();
                // The holders that it names may lack the last frame, so it must not vouch for that.
                if let Some(LastFrame { at, .. }) = *self.last_frame.lock()
                    && let Some(open) = repeated.open_segment().filter(|it| it.id == at.segment)
                {
                    open.length = at.offset;
                }
                self.write_to_majority(&repeated, claim, &previous).await?;
                writer.epoch = EpochId(self.environment.random());
                claim
            }
        };
        manifest.stamp = Stamp { serial: last.serial + 1, ..last };
        writer.stamp = Some(manifest.stamp);
        manifest.lineage = previous.lineage_after(
            writer.epoch,
            writer.inherited_end.filter(|_| !writer.has_published),
            self.environment.unix_millis(),
        );
        if writer.has_published {
            manifest.lineage.settled = previous.tip();
        }
        for disk in manifest.disks.iter_mut().filter(|disk| given_up.contains(&disk.id)) {
            disk.role = Role::Retired;
        }
        self.write_to_majority(&manifest, manifest.stamp, &previous).await?;

        writer.has_published = true;
        self.disks.enrol(&manifest.disks);
        self.given_up.lock().retain(|disk| !given_up.contains(disk));
        self.damaged.lock().retain(|(id, disk)| {
            manifest
                .segments
                .iter()
                .any(|segment| segment.id == *id && segment.holders.contains(disk))
        });
        *self.manifest.lock() = manifest;
        self.changed.raise();
        Ok(())
    }

    /// Publishes an edit of the manifest. Voters may join or leave only one at a time, so that
    /// any majority from before overlaps any majority from after.
    pub(crate) async fn amend(&self, edit: impl FnOnce(&mut Manifest)) -> Result<()> {
        let mut writer = self.writer.lock().await;
        self.check_elected(&writer)?;
        self.check_majority()?;
        self.settle(&mut writer).await?;
        let mut manifest = self.manifest();
        edit(&mut manifest);
        self.publish(&mut writer, manifest).await
    }

    pub(super) fn check_elected(&self, writer: &Writer) -> Result<()> {
        writer.stamp.map(drop).ok_or_else(|| Error::Unavailable("the pool is read-only".into()))
    }

    /// Fails unless enough disks are online for a manifest to count.
    pub(super) fn check_majority(&self) -> Result<()> {
        let members = self.disks.members();
        let online =
            members.values().filter(|member| member.online().is_some()).map(|member| member.id);
        self.check_votes(&self.manifest(), &online.collect())
    }

    pub(super) fn check_votes(&self, manifest: &Manifest, votes: &BTreeSet<DiskId>) -> Result<()> {
        let voters = manifest.voters(&self.given_up.lock());
        let count = voters.intersection(votes).count();
        if 2 * count > voters.len() {
            return Ok(());
        }
        let aside = self.disks.readable().into_iter().filter(|disk| disk.is_set_aside());
        let aside = match &self.paths(aside.map(|disk| disk.id))[..] {
            "" => String::new(),
            paths => format!(". First see why {paths} is set aside"),
        };
        Err(Error::Unavailable(format!(
            "the pool is read-only because only {count} of its {} disks can vouch for the newest \
             journal, and that takes more than half: bring back {}, or give up each one that is \
             dead with `stripewise disk fail`{aside}",
            voters.len(),
            self.paths(voters.difference(votes).copied()),
        )))
    }

    async fn write_to_majority(
        &self,
        manifest: &Manifest,
        name: Stamp,
        previous: &Manifest,
    ) -> Result<()> {
        let voters = &manifest.voters(&BTreeSet::new()) | &previous.voters(&self.given_up.lock());
        let mut disks = self.disks.readable();
        disks.retain(|disk| disk.is_writable() && voters.contains(&disk.id));
        let results =
            join_all(disks.iter().map(|disk| self.write_manifest(disk, manifest, name))).await;
        let written = disks.iter().zip(&results).filter(|(_, result)| result.is_ok());
        let votes: BTreeSet<_> = written.map(|(disk, _)| disk.id).collect();
        let counted =
            self.check_votes(manifest, &votes).and_then(|()| self.check_votes(previous, &votes));
        // A disk that is only full, or was passed over for want of a descriptor, is not down, and
        // so does not count among the losses that the manifest must survive.
        let passed_over = Vec::from_iter(
            results.into_iter().filter_map(Result::err).filter(DiskError::spares_disk),
        );
        let is_short = votes.len() < manifest.copies.min(votes.len() + passed_over.len());
        match passed_over.into_iter().next() {
            Some(error) if is_short || counted.is_err() => Err(write_error(error)),
            _ => counted,
        }
    }

    /// Each manifest is a new file, so a write that hung and lands late can't replace a newer one.
    async fn write_manifest(
        &self,
        disk: &Arc<Attached>,
        manifest: &Manifest,
        name: Stamp,
    ) -> Result<(), DiskError> {
        // An older release must find the label of a format before it can find anything else of it.
        let label = Label { pool: self.pool, disk: disk.id, format: manifest.format };
        label.raise(disk, &self.meters.journal).await;
        let bytes = manifest.encode(self.pool, name);
        if let Err(error) = ballast::put(disk, &name.file(), bytes, &self.meters.journal).await {
            // Failed tries must not use up the inodes of a full disk.
            let _ = disk.remove(&name.file()).await;
            return Err(error);
        }
        let entries = disk.list(JOURNAL_DIR).await.unwrap_or_default();
        for other in entries.iter().filter_map(|entry| Stamp::of_name(&entry.name)) {
            if other < name {
                // One that stays is outranked, and goes next time.
                let _ = disk.remove(&other.file()).await;
            } else if other > name {
                // It is of an opening that reached no majority, and would hide this one.
                disk.remove(&other.file()).await?;
                disk.sync_dir(JOURNAL_DIR).await?;
            }
        }
        Ok(())
    }
}
