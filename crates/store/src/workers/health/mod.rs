//! Keeps the record of each disk's errors in the catalog, and the disks' standing in line with it.
//!
//! A host adds only its own news to a record, within a transaction, so those of a cluster add up.

mod smart;
mod trial;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::base::{DiskId, Meters, PAUSE, Result, Worker, Workers, component, file_of_name};
use crate::catalog::{self, Catalog, Key};
use crate::coordination::Coordinator;
use crate::disk::{Disks, Miss, Record, Trust};
use crate::environment::Environment;
use crate::extent::{Extents, Pins};
use crate::settings::Settings;

const PERIOD: Duration = Duration::from_millis(500);
/// Records of disks that have left the pool are kept up to this many, in case those return.
const MAX_DEPARTED: usize = 32;

type Records = BTreeMap<DiskId, Record>;

fn key() -> Key<Records> {
    Key::raw(Bytes::from_static(b"mdisk-health"))
}

component! {
    /// The workers that judge disks.
    pub(crate) struct DiskHealth;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, meters: Meters, pins: Pins,
        settings: Settings, coordinator: dyn Coordinator, extents: Extents,
    }
    owns {
        /// Held while the disks' records are taken from the catalog or written to it.
        saving: tokio::sync::Mutex<()>,
    }
}

impl DiskHealth {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        load(&self);
        let disks = &self.disks;
        let events =
            [&disks.errors, &disks.changed, &self.catalog.changed, self.coordinator.changed()];
        // Apart, since a commit and a test can each wait for a disk that hangs.
        workers.spawn(keep_records(self.clone(), workers.worker("disk-errors", PERIOD, &events)));
        workers
            .spawn(trial::run(self.clone(), workers.worker("disk-tests", trial::PERIOD, &events)));
        workers.spawn(end_grace(
            self.clone(),
            workers.worker("grace", PAUSE, &[&disks.changed, &self.settings.changed]),
        ));
        if self.environment.notices_pauses {
            workers.spawn(async move { self.disks.pauses.watch().await });
        }
    }

    /// Adds the news of every disk to its record.
    pub(crate) async fn save(&self) -> Result<()> {
        amend(self, None).await
    }

    /// Lifts the verdict on a disk. It must not be cancelled, or the news would be counted twice.
    pub(crate) async fn clear(&self, name: &str) -> Result<()> {
        self.coordinator.fresh().await?;
        let member = self.disks.find(name)?;
        amend(self, Some(member.id)).await?;
        if member.trust != Trust::Sound {
            tracing::info!(disk = ?member.options.path, "disk was cleared by the operator");
        }
        Ok(())
    }

    /// To be called at the end of a scrub, so that the status then shows what follows from it.
    pub(crate) async fn conclude_scrub(&self) {
        suspect_hung_files(self);
        // If a commit is refused, the workers try again.
        if self.catalog.is_writable() && self.extents.record_suspects().await.is_ok() {
            trial::test_after_scrub(self).await;
            let _ = self.save().await;
        }
    }
}

/// Makes the end of a grace period an event, like any other change of a disk.
async fn end_grace(health: Arc<DiskHealth>, mut worker: Worker) {
    loop {
        worker.wait().await;
        // In this order, so that one that ends in between is still announced.
        let next = health.disks.next_grace_end(health.settings.repair_grace);
        health.disks.drift.raise();
        next.into_iter().for_each(|time| worker.wake_in(time));
    }
}

async fn keep_records(health: Arc<DiskHealth>, mut worker: Worker) {
    let mut loaded = None;
    loop {
        worker.wait().await;
        suspect_hung_files(&health);
        // News that can't be saved now is kept for the next time.
        if let Err(error) = health.save().await {
            worker.report(&error);
            worker.again();
        }
        // On one machine the records change behind this task's back only with the whole index.
        let seen = Some((
            health.disks.changes(),
            health.catalog.index().is_ok(),
            health.catalog.is_writable(),
        ));
        if health.coordinator.is_shared() || std::mem::replace(&mut loaded, seen) != seen {
            let (_no_save, loading) = (health.saving.lock().await, health.clone());
            health.environment.compute(move || load(&loading)).await;
        }
    }
}

/// Takes up the catalog's records, if it can be read.
fn load(health: &DiskHealth) {
    let records = health.catalog.index().ok().and_then(|index| index.get(&key()).ok().flatten());
    for (id, record) in records.unwrap_or_default() {
        health.disks.health(id).load(record);
        health.disks.review(id);
    }
}

async fn amend(health: &DiskHealth, cleared: Option<DiskId>) -> Result<()> {
    let _alone = health.saving.lock().await;
    let members = Vec::from_iter(health.disks.members().into_keys());
    let news = members.iter().filter_map(|&id| Some((id, health.disks.health(id).unsaved()?)));
    let news = Vec::from_iter(news);
    if cleared.is_none() && (news.is_empty() || !health.catalog.is_writable()) {
        return Ok(());
    }
    let scrubs = health.catalog.state().scrub.passes;
    let commit = health.catalog.commit(move |txn| {
        let mut records = txn.get(&key())?.unwrap_or_default();
        for (id, news) in news {
            records.entry(id).or_default().add(news, scrubs);
        }
        if let Some(record) = cleared.and_then(|id| records.get_mut(&id)) {
            record.clear();
        }
        let mut reports = txn.get(&catalog::smart::key())?.unwrap_or_default();
        if cleared.and_then(|id| reports.remove(&id)).is_some() {
            txn.put(&catalog::smart::key(), &reports);
        }
        let departed = records.keys().rev().filter(|id| !members.contains(id)).skip(MAX_DEPARTED);
        for id in Vec::from_iter(departed.copied()) {
            records.remove(&id);
        }
        txn.put(&key(), &records);
        Ok(records)
    });
    for (id, record) in commit.await? {
        health.disks.health(id).saved(record);
        health.disks.review(id);
    }
    Ok(())
}

/// A read that hangs takes its disk out, and says nothing of the file. If the disk comes back, the
/// file is rebuilt, or a sector that always hangs would pass for a sound one.
fn suspect_hung_files(health: &DiskHealth) {
    for member in health.disks.members().values().filter(|member| member.online().is_some()) {
        for name in health.disks.health(member.id).take_hung() {
            if let Some((extent, id)) = name.rsplit('/').next().and_then(file_of_name)
                && let Ok(extent) = health.catalog.extent(extent)
                && let Some(file) = extent.row.files.iter().find(|file| file.id == id)
            {
                health.extents.note_miss(extent.id, file, Miss::Unreadable);
            }
        }
    }
}
