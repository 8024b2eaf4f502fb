//! The garbage collector, and the listing of disks that feeds it.
//!
//! A file is removed only if the catalog explains it: it belongs to an extent that the catalog has
//! opened, the journal is proven and settled, and no placement names it. Anything else stays.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;

use crate::base::{Backoff, DiskId, PAUSE, Result, Worker, Workers, component, file_name};
use crate::catalog::{Catalog, FragmentFile, Stored};
use crate::coordination::{Coordinator, DeletionBarrier};
use crate::disk::{Attached, DiskError, Disks};
use crate::extent::{Extents, FileKey, GarbageCandidate, Pins, TRIM_BYTES};

const RETRY: Duration = Duration::from_secs(1);

component! {
    /// The workers that list disks and remove garbage.
    pub(crate) struct Collector;
    uses {
        catalog: Catalog, disks: Disks, pins: Pins, coordinator: dyn Coordinator, extents: Extents,
    }
}

impl Collector {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        let (extents, catalog) = (&self.extents, &self.catalog.changed);
        // Apart, so that room comes back while a large disk is being listed.
        let events = [catalog, &self.disks.changed, &extents.listed.changed];
        workers.spawn(list_disks(self.clone(), workers.worker("listing", PAUSE, &events)));
        let events =
            [catalog, &extents.garbage.added, &self.pins.released, self.coordinator.changed()];
        let mut worker =
            workers.worker("gc", PAUSE, &events).with_backoff(Backoff::new(PAUSE, RETRY));
        workers.spawn(async move {
            let mut waiting = Waiting::new();
            loop {
                worker.wait().await;
                let outcome = collect(&self, &mut waiting, &worker).await;
                worker.note(outcome);
            }
        });
    }
}

async fn list_disks(gc: Arc<Collector>, mut worker: Worker) {
    let mut proven = gc.catalog.is_proven();
    loop {
        worker.wait().await;
        // What was compared with a journal that may have been stale is compared again.
        if !std::mem::replace(&mut proven, gc.catalog.is_proven()) && proven {
            gc.extents.listed.forget();
        }
        gc.extents.list_unlisted().await;
        if !gc.extents.all_listed() {
            worker.wake_in(RETRY);
        }
    }
}

/// In a cluster, the candidates that wait for the other hosts to be done with their extents.
type Waiting = BTreeMap<FileKey, (GarbageCandidate, DeletionBarrier)>;

async fn collect(gc: &Collector, waiting: &mut Waiting, worker: &Worker) -> Result<()> {
    if !gc.catalog.is_writable() {
        return Ok(());
    }
    // An extent that is not pinned now has no write, rebuild or read that began before now. A file that
    // becomes a candidate again from here on, by a commit after the barrier, is looked at again.
    let garbage = &gc.extents.garbage;
    let new = garbage.take(|extent| !gc.pins.is_pinned(extent));
    let passed = Vec::from_iter(waiting.extract_if(.., |_, (_, it)| gc.coordinator.has_passed(it)));
    if new.is_empty() && passed.is_empty() {
        return Ok(());
    }
    let put_back = |((extent, file), it): (FileKey, GarbageCandidate)| {
        garbage.add(extent, file, it.disk, it.written)
    };
    if let Err(error) = gc.catalog.barrier().await {
        new.into_iter().for_each(put_back);
        waiting.extend(passed);
        return Err(error);
    }
    let mut by_disk = BTreeMap::<DiskId, Vec<_>>::new();
    for (key, (candidate, barrier)) in passed {
        by_disk.entry(candidate.disk).or_default().push((key, candidate, Some(barrier)));
    }
    for (key, candidate) in new {
        match gc.coordinator.deletion_barrier(key.0) {
            Ok(None) => by_disk.entry(candidate.disk).or_default().push((key, candidate, None)),
            Ok(Some(barrier)) => drop(waiting.insert(key, (candidate, barrier))),
            Err(_) => put_back((key, candidate)),
        }
    }
    let files = by_disk.values().map(Vec::len).sum();
    worker.progress(0, files);
    let collect_disk = async |(disk, files): (DiskId, Vec<_>)| {
        // A disk that is away, or fails here, is listed when it returns.
        let disk = gc.disks.online(disk).ok_or(DiskError::Offline)?;
        for (key, candidate, barrier) in files {
            collect_file(gc, &disk, key, candidate, barrier).await?;
        }
        Ok::<(), DiskError>(())
    };
    join_all(by_disk.into_iter().map(collect_disk)).await;
    worker.progress(files, files);
    Ok(())
}

async fn collect_file(
    gc: &Collector,
    disk: &Attached,
    (extent, id): FileKey,
    candidate: GarbageCandidate,
    barrier: Option<DeletionBarrier>,
) -> Result<(), DiskError> {
    let (known, stored, stands) = {
        let state = gc.catalog.state();
        (
            state.has_known(extent),
            state.extents.get(&extent).cloned(),
            barrier.is_none_or(|barrier| barrier.stands(&state)),
        )
    };
    // A reader that came since may be using a placement from before a rebuild that came since.
    if !stands || gc.pins.is_pinned(extent) {
        gc.extents.garbage.add(extent, id, candidate.disk, candidate.written);
        return Ok(());
    }
    let named = stored.as_ref().and_then(|stored| {
        Some((stored, stored.extent.row.files.iter().find(|file| file.id == id)?))
    });
    match named {
        Some((stored, file))
            if file.disk == disk.id && candidate.written != Some(stored.usage.length) =>
        {
            trim(disk, stored, file).await
        }
        None if known => disk.remove(&file_name(extent, id)).await,
        _ => Ok(()),
    }
}

/// Gives back what an abandoned write left past the end of a sealed extent, and the lanes whose
/// pieces have moved out.
async fn trim(disk: &Attached, stored: &Stored, file: &FragmentFile) -> Result<(), DiskError> {
    let (name, stride) = (file_name(stored.extent.id, file.id), stored.extent.row.stride);
    for (lane, piece) in (0..).zip(&file.lanes) {
        let from = piece.map_or(0, |_| stored.usage.length.next_multiple_of(TRIM_BYTES));
        if from < stride {
            disk.discard(&name, lane * stride + from, stride - from).await?;
        }
    }
    Ok(())
}
