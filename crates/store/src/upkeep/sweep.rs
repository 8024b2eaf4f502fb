//! Compares the disks with the catalog: finds files that are missing, and removes garbage.
//!
//! A file is removed only if the catalog explains it: it belongs to an extent that the catalog has
//! opened, the journal is proven and settled, and no placement names it. Anything else stays.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures::future::{join, join_all};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use crate::Error;
use crate::catalog::rows::FragmentFile;
use crate::catalog::state::Stored;
use crate::cluster::clearance::Notice;
use crate::disk::EXTENTS_DIR;
use crate::disk::attached::{Attached, DiskError};
use crate::disk::cursor::Miss;
use crate::extent::{file_name, file_of_name};
use crate::ids::{DiskId, ExtentId, FileId};
use crate::pool::{Pool, TICK};

/// Room is given back in units of this, and less than it is not worth a look.
const TRIM_BYTES: u64 = 16 << 10;
/// The longest that a start or a command waits for a listing.
const QUICK_LISTING: Duration = Duration::from_secs(5);

/// A file that may be garbage, or may have garbage past the end of its fragments.
#[derive(Clone, Copy)]
pub(crate) struct Doubt {
    pub(crate) disk: DiskId,
    /// How much of each lane was written, if that is known.
    pub(crate) written: Option<u64>,
}

#[derive(Clone, Default)]
pub(crate) struct Doubts(Arc<Mutex<BTreeMap<(ExtentId, FileId), Doubt>>>);

impl Doubts {
    pub(crate) fn add(&self, extent: ExtentId, file: FileId, doubt: Doubt) {
        self.0.lock().insert((extent, file), doubt);
    }
}

/// The stay of each disk whose files have been listed.
#[derive(Default)]
pub(crate) struct Listed(Mutex<BTreeMap<DiskId, Weak<Attached>>>);

impl Listed {
    /// Has every disk listed again.
    pub(crate) fn forget(&self) {
        self.0.lock().clear();
    }

    pub(crate) fn has(&self, disk: &Arc<Attached>) -> bool {
        self.0.lock().get(&disk.id).is_some_and(|listed| listed.as_ptr() == Arc::as_ptr(disk))
    }
}

pub(crate) async fn run(pool: Arc<Pool>) {
    let compare = async {
        let mut proven = pool.catalog.is_proven();
        loop {
            sleep(TICK).await;
            // What was compared with a journal that may have been stale is compared again.
            if !std::mem::replace(&mut proven, pool.catalog.is_proven()) && proven {
                pool.listed.forget();
            }
            list_unlisted(&pool).await;
        }
    };
    let collect = async {
        let mut waiting = Waiting::new();
        loop {
            sleep(TICK).await;
            // What can't be settled now stays in doubt.
            let _ = settle(&pool, &mut waiting).await;
        }
    };
    // Apart, so that room comes back while a large disk is being listed.
    join(compare, collect).await;
}

/// Lists the disks that have just been attached, unless that takes long. The sweep then does it, and
/// until it has the pool is not healthy.
pub(crate) async fn list_new_disks(pool: &Pool) {
    let _ = timeout(QUICK_LISTING, list_unlisted(pool)).await;
}

async fn list_unlisted(pool: &Pool) {
    let members = pool.disks.members();
    let online = members.values().filter_map(|member| member.online());
    let new: Vec<_> = online.filter(|disk| !pool.listed.has(disk)).collect();
    join_all(new.into_iter().map(|disk| list(pool, disk))).await;
}

/// Notes the files that the disk lacks, and puts in doubt those that it should not have.
pub(crate) async fn list(pool: &Pool, disk: &Arc<Attached>) {
    // A cluster's index that is not being kept up names files that other hosts have since removed.
    if pool.catalog.index().is_err() || (pool.cluster().is_some() && !pool.catalog.is_proven()) {
        return;
    }
    // Taken first: a fragment with a length by now was written before the listing.
    let stored: Vec<Stored> = pool.catalog.state().extents.values().cloned().collect();
    let entries = match disk.list(EXTENTS_DIR).await {
        Ok(entries) => entries,
        Err(DiskError::Exhausted) => return,
        Err(error) => return disk.stop_writes(format!("its fragments can't be listed: {error}")),
    };
    let mut found: BTreeMap<_, _> =
        entries.iter().filter_map(|entry| Some((file_of_name(&entry.name)?, entry))).collect();
    for Stored { extent, usage } in &stored {
        for file in extent.row.files.iter().filter(|file| file.disk == disk.id) {
            let (entry, lanes) = (found.remove(&(extent.id, file.id)), file.lanes.len() as u64);
            if usage.length > 0
                && entry.is_none_or(|entry| {
                    entry.length < (lanes - 1) * extent.row.stride + usage.length
                })
            {
                pool.note_miss(extent.id, file, Miss::Unreadable);
            } else if entry.is_some_and(|entry| {
                entry.allocated_bytes > file.pieces() * usage.length + lanes * 2 * TRIM_BYTES
            }) {
                pool.doubts.add(extent.id, file.id, Doubt { disk: disk.id, written: None });
            }
        }
    }
    for (extent, file) in found.into_keys() {
        pool.doubts.add(extent, file, Doubt { disk: disk.id, written: None });
    }
    pool.listed.0.lock().insert(disk.id, Arc::downgrade(disk));
}

/// In a cluster, the doubts that wait for the other hosts to be done with their extents.
type Waiting = BTreeMap<(ExtentId, FileId), (Doubt, Notice)>;

async fn settle(pool: &Pool, waiting: &mut Waiting) -> Result<(), Error> {
    if pool.catalog.refusal().is_some() {
        return Ok(());
    }
    // An extent that is not pinned now has no write, rebuild or read that began before now. A file
    // that is put in doubt again from here on, by a commit after the barrier, is looked at again.
    let unpinned = |&(extent, _): &(ExtentId, FileId), _: &mut Doubt| !pool.pins.is_pinned(extent);
    let doubts: Vec<_> = pool.doubts.0.lock().extract_if(.., unpinned).collect();
    let is_clear = |_: &_, (_, notice): &mut (Doubt, Notice)| {
        pool.cluster().is_some_and(|cluster| cluster.may_sweep(pool, notice))
    };
    let cleared: Vec<_> = waiting.extract_if(.., is_clear).collect();
    if doubts.is_empty() && cleared.is_empty() {
        return Ok(());
    }
    if let Err(error) = pool.catalog.barrier().await {
        pool.doubts.0.lock().extend(doubts);
        waiting.extend(cleared);
        return Err(error);
    }
    let mut by_disk = BTreeMap::<DiskId, Vec<_>>::new();
    for ((extent, file), (doubt, notice)) in cleared {
        by_disk.entry(doubt.disk).or_default().push((extent, file, doubt, Some(notice)));
    }
    for ((extent, file), doubt) in doubts {
        match pool.cluster().map(|cluster| cluster.give_notice(pool, extent)) {
            None => by_disk.entry(doubt.disk).or_default().push((extent, file, doubt, None)),
            Some(Ok(notice)) => drop(waiting.insert((extent, file), (doubt, notice))),
            Some(Err(_)) => pool.doubts.add(extent, file, doubt),
        }
    }
    let sweep_disk = async |(disk, doubts): (DiskId, Vec<_>)| {
        // A disk that is away, or fails here, is listed when it returns.
        let disk = pool.disks.online(disk).ok_or(DiskError::Offline)?;
        for (extent, file, doubt, notice) in doubts {
            settle_file(pool, &disk, extent, file, doubt, notice).await?;
        }
        Ok::<(), DiskError>(())
    };
    join_all(by_disk.into_iter().map(sweep_disk)).await;
    Ok(())
}

async fn settle_file(
    pool: &Pool,
    disk: &Attached,
    extent: ExtentId,
    id: FileId,
    doubt: Doubt,
    notice: Option<Notice>,
) -> Result<(), DiskError> {
    let (known, stored, stands) = {
        let state = pool.catalog.state();
        (
            state.has_known(extent),
            state.extents.get(&extent).cloned(),
            notice.is_none_or(|notice| notice.stands(&state)),
        )
    };
    // A reader that came since may be using a placement from before a rebuild that came since.
    if !stands || pool.pins.is_pinned(extent) {
        pool.doubts.add(extent, id, doubt);
        return Ok(());
    }
    let named = stored.as_ref().and_then(|stored| {
        Some((stored, stored.extent.row.files.iter().find(|file| file.id == id)?))
    });
    match named {
        Some((stored, file))
            if file.disk == disk.id && doubt.written != Some(stored.usage.length) =>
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
