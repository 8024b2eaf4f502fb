//! Notices disks going and coming back, with no help from client traffic.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::Membership;
use crate::api::DiskOptions;
use crate::base::{Backoff, EXTENTS_DIR, LABEL_FILES, Result, TEST_FILE, Worker, one_line};
use crate::disk::{Attached, DiskError, Found, PROBE_PERIOD, label, look, twins};

impl Membership {
    /// Starts watching a path, unless it is watched already.
    pub(crate) fn watch(self: &Arc<Self>, options: DiskOptions) {
        let (membership, path) = (self.clone(), options.path.clone());
        if self.watched.lock().insert(path.clone(), options).is_none() {
            let worker = self.workers.worker("disk-watch", PROBE_PERIOD, &[]);
            self.workers.spawn(async move { watch(&membership, &path, worker).await });
        }
    }

    /// Watches the disks that were added online. A manifest that is adopted after the start may name
    /// some that the one before it did not.
    pub(crate) fn watch_added(self: &Arc<Self>) {
        let rows = self.backend.journal().map(|_| self.backend.member_list().disks);
        for row in rows.iter().flatten().filter(|row| !row.configured) {
            let is_absent = self.disks.with(row.id, |member| member.readable().map(drop)).is_none();
            if is_absent && !self.watched.lock().contains_key(&row.options().path) {
                self.watch(row.options());
            }
        }
    }
}

async fn watch(membership: &Membership, path: &Path, mut worker: Worker) {
    // A disk that keeps failing writes is tried less and less often, even if it passes the test.
    let mut retest = Backoff::new(Duration::from_secs(2), Duration::from_secs(600));
    let (mut is_retest_set, mut reported) = (false, false);
    loop {
        // A disk that goes raises no event, so it has to be asked.
        worker.again();
        worker.wait().await;
        let Some(options) = membership.watched.lock().get(path).cloned() else {
            return worker.rest();
        };
        let Some(disk) = membership.disks.at(path) else {
            attach(membership, &options).await;
            continue;
        };
        // A probe that fails detaches the disk, which is looked at next.
        let _ = disk.probe(LABEL_FILES).await.and(disk.probe(&[EXTENTS_DIR]).await);
        let Some(fault) = disk.fault() else {
            retest.forgive(|wait| 8 * wait);
            (is_retest_set, reported) = (false, false);
            continue;
        };
        if !std::mem::replace(&mut reported, true) {
            tracing::warn!(disk = ?path, reason = fault.reason, "disk is missing");
        }
        if !disk.is_readable() {
            membership.disks.release(&disk);
        } else if !std::mem::replace(&mut is_retest_set, true) {
            retest.fail();
        } else if retest.is_over() {
            attach(membership, &options).await;
            is_retest_set = false;
        }
    }
}

/// Attaches whichever of the pool's disks is at the path now.
async fn attach(membership: &Membership, options: &DiskOptions) {
    let (path, _no_disk_being_added) =
        (&options.path, membership.disks.membership_lock.read().await);
    if membership.disks.at(path).is_some_and(|disk| disk.is_writable()) {
        return;
    }
    let complaint = match look(&membership.environment, path, membership.settings.disk_timeout)
        .await
    {
        Ok((disk, Found::Labelled(label))) if label.pool == membership.catalog.pool => {
            let elsewhere = membership.disks.with(label.disk, |member| member.readable().cloned());
            match elsewhere.filter(|other| other.path != *path) {
                Some(other) => twins(path, &other.path),
                None => {
                    let disk = membership.disks.prepare(label.disk, path, disk);
                    disk.set_format(label.format);
                    return take_back(membership, disk, options).await;
                }
            }
        }
        Ok((_, found)) => found.complaint(path),
        Err(unopened) => unopened.into_sentence(),
    };
    if membership.disks.complain(path, complaint.clone()) {
        tracing::warn!("{}", one_line(&complaint));
    }
}

async fn take_back(membership: &Membership, disk: Arc<Attached>, options: &DiskOptions) {
    if disk.probe(LABEL_FILES).await.is_err() || vet(membership, &disk).await.is_err() {
        return;
    }
    // Any failure but a full disk stops writes, and the disk is then attached for reading alone.
    let _ = test_writes(membership, &disk).await;
    if disk.is_writable() {
        tracing::info!(disk = ?options.path, "disk is back");
    } else if membership.disks.with(disk.id, |member| member.readable().map(drop)).is_some() {
        return;
    }
    membership.disks.attach(disk, options);
}

/// Makes a disk that has returned fit to be written to, or else stops writes to it. Fails if the
/// disk could not be asked.
async fn vet(membership: &Membership, disk: &Arc<Attached>) -> Result<(), DiskError> {
    if let Some(journal) = membership.backend.journal() {
        journal.vet(disk).await?;
    }
    membership.backend.label(disk.id).raise(disk, &membership.meters.probe).await;
    Ok(())
}

async fn test_writes(membership: &Membership, disk: &Arc<Attached>) -> Result<(), DiskError> {
    label::make_dirs(disk).await?;
    disk.put(TEST_FILE, Bytes::from_static(&[0; 512]), &membership.meters.probe).await?;
    disk.remove(TEST_FILE).await
}
