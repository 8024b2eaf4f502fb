//! Keeps a recent snapshot of the catalog on this host's own disks.
//!
//! It comes from the database, so that a fault in the index can't become permanent. Only while the
//! database is away does it come from the index, which may then be all that is left of the latest
//! commits.

pub(crate) mod file;

use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::time::Instant;

use self::file::Name;
use super::Cluster;
use crate::base::{
    CLUSTER_MARK, DiskId, Error, JOURNAL_DIR, Meter, Result, SegmentId, Stamp, Worker,
};
use crate::catalog::{CatalogBackend, CatalogVersion, Dump};
use crate::disk::{Attached, DiskError};
use crate::journal::segment_of_name;

const MIN_COPIES: usize = 3;
/// Snapshots take at most one part in this many of the time.
const TIME_SHARE: u32 = 20;
/// One of a catalog that does not change is written again after this long, in case it has rotted.
const MAX_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);
/// A database that is only being restarted is not worth one.
const MIN_ABSENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct SnapshotStore(Mutex<Snapshots>);

#[derive(Default)]
struct Snapshots {
    latest: Option<Snapshot>,
    /// The last try found no disk that would take it.
    is_stuck: bool,
    /// A disk has one with commits that the catalog was restored without.
    has_later: bool,
}

#[derive(Clone)]
struct Snapshot {
    name: Name,
    /// A disk that has gone is not kept open by this.
    holders: Vec<(DiskId, Weak<Attached>)>,
    bytes: u64,
    taken: Instant,
    unix_millis: u64,
}

impl SnapshotStore {
    /// The serial that garbage must be older than, unless that would hold it for ever.
    pub(super) fn floor(&self) -> Option<u64> {
        let snapshots = self.0.lock();
        (!snapshots.is_stuck)
            .then(|| snapshots.latest.as_ref().map_or(0, |latest| latest.name.version.serial))
    }

    pub(crate) fn bytes_on(&self, disk: DiskId) -> u64 {
        let snapshots = self.0.lock();
        let held = snapshots
            .latest
            .iter()
            .filter(|latest| latest.holders.iter().any(|(id, _)| *id == disk));
        held.map(|latest| latest.bytes).sum()
    }

    pub(super) fn unix_millis(&self) -> Option<u64> {
        self.0.lock().latest.as_ref().map(|latest| latest.unix_millis)
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> + use<> {
        let snapshots = self.0.lock();
        let stuck = "no disk of this host can take a snapshot of the catalog";
        let later =
            "this host has a snapshot with commits that the restored catalog lacks, and keeps it";
        [(snapshots.is_stuck, stuck), (snapshots.has_later, later)]
            .into_iter()
            .filter(|(holds, _)| *holds)
            .map(|(_, sentence)| sentence.into())
    }
}

pub(crate) async fn mark(disk: &Arc<Attached>, meter: &Meter) -> Result<(), DiskError> {
    disk.put(&format!("{JOURNAL_DIR}/{CLUSTER_MARK}"), Bytes::new(), meter).await.map(drop)
}

/// The snapshots on some disks, whole or not, newest first.
pub(crate) async fn find(disks: &[Arc<Attached>]) -> Vec<(Name, Arc<Attached>)> {
    let listings = join_all(disks.iter().map(|disk| disk.list(JOURNAL_DIR))).await;
    let mut found = Vec::new();
    for (disk, entries) in disks.iter().zip(listings) {
        let names = entries.into_iter().flatten().filter_map(|entry| Name::parse(&entry.name));
        found.extend(names.map(|name| (name, disk.clone())));
    }
    found.sort_by_key(|(name, _)| std::cmp::Reverse(*name));
    found
}

pub(super) async fn run(cluster: Arc<Cluster>, mut worker: Worker) {
    let (mut not_before, mut last_reached) = (Instant::now(), Instant::now());
    let mut tried_in_absence = false;
    loop {
        worker.wait().await;
        let is_away = !cluster.catalog.is_proven();
        if !is_away {
            (last_reached, tried_in_absence) = (Instant::now(), false);
        } else if !tried_in_absence {
            // A host that has yet to join has no beat.
            worker.wake_in(MIN_ABSENCE / 4);
        }
        let latest = cluster.snapshots.0.lock().latest.clone();
        let is_stale = latest.is_none_or(|latest| {
            cluster.replica.version() > Some(latest.name.version)
                || latest.taken.elapsed() >= MAX_LIFE
                || !latest.holders.iter().all(|(id, stay)| {
                    cluster.disks.online(*id).is_some_and(|now| Arc::as_ptr(&now) == stay.as_ptr())
                })
        });
        let is_due = match is_away {
            true => !tried_in_absence && last_reached.elapsed() >= MIN_ABSENCE,
            false => Instant::now() >= not_before,
        };
        if is_stale && is_due {
            let started = Instant::now();
            if let Err(error) = take(&cluster, is_away).await {
                worker.report(&error);
                tracing::warn!(%error, "no snapshot of the catalog could be taken");
            }
            tried_in_absence = is_away;
            not_before =
                started + cluster.options.snapshot_interval.max(TIME_SHARE * started.elapsed());
        }
    }
}

async fn take(cluster: &Cluster, from_index: bool) -> Result<()> {
    let (taken, unix_millis) = (Instant::now(), cluster.environment.unix_millis());
    let dump = if from_index {
        let Some(dump) = Dump::of_index(cluster.catalog.index()?) else { return Ok(()) };
        dump
    } else {
        // A database that has been swapped or set back must not replace the snapshot that could mend it.
        let (held, (head, dump)) =
            (cluster.replica.version(), cluster.replica.database.dump().await?);
        let follows =
            held.is_some_and(|held| held.history == head.version.history && held <= head.version);
        if head.pool != cluster.catalog.pool || head.halted.is_some() || !follows {
            return Err(Error::Unavailable("the database is not as this host knows it".into()));
        }
        dump
    };
    let name = Name { version: dump.version, id: SegmentId(cluster.environment.random()) };
    let strongest = cluster.catalog.state().classes.values().map(|class| class.row.tolerance).max();
    // An older release restores from any disk whose label it knows. The dump may be ahead of this
    // host, and then holds at most the row that records the new format.
    cluster.relabel().await;
    let mut disks = cluster.disks.own_online();
    disks.sort_by_key(|disk| std::cmp::Reverse(disk.space().available_bytes));
    disks.truncate(MIN_COPIES.max(strongest.unwrap_or(0) + 1));
    let written =
        file::write(cluster.catalog.pool, name.id, dump, &disks, &cluster.meters.journal_copy)
            .await;
    let holders = written.as_ref().map_or(&[][..], |(holders, _)| holders);
    for disk in disks.iter().filter(|disk| holders.iter().all(|holder| holder.id != disk.id)) {
        // One that stays is never taken for whole, and goes with the next that is.
        let _ = disk.remove(&name.file()).await;
    }
    let (holders, bytes) = written?;
    let is_stuck = holders.is_empty();
    cluster.snapshots.0.lock().is_stuck = is_stuck;
    if !is_stuck {
        let holders = holders.iter().map(|disk| (disk.id, Arc::downgrade(disk))).collect();
        cluster.snapshots.0.lock().latest =
            Some(Snapshot { name, holders, bytes, taken, unix_millis });
        let origin = cluster.replica.origin();
        let kept = join_all(
            cluster.disks.own_online().iter().map(|disk| tidy(cluster, disk, name, origin)),
        )
        .await;
        cluster.snapshots.0.lock().has_later = kept.contains(&Ok(true));
    }
    Ok(())
}

/// Removes what `latest` replaces: older snapshots, and the journal of a pool that was migrated.
/// Those from before a restore stay, since they may hold commits that it gave up. Says whether one
/// is sure to.
async fn tidy(
    cluster: &Cluster,
    disk: &Arc<Attached>,
    latest: Name,
    origin: Option<CatalogVersion>,
) -> Result<bool, DiskError> {
    let (entries, mut kept) = (disk.list(JOURNAL_DIR).await?, false);
    if entries.iter().all(|entry| entry.name != CLUSTER_MARK) {
        mark(disk, &cluster.meters.probe).await?;
    }
    let damaged = cluster.label(disk.id).mend(disk, &cluster.meters.probe).await?;
    cluster.disks.count_corrupt(disk.id, damaged);
    for entry in entries {
        let is_replaced = match Name::parse(&entry.name) {
            Some(name) if name == latest => false,
            Some(Name { version, .. }) => {
                let is_older =
                    version.history == latest.version.history && version <= latest.version;
                kept |= !is_older && Some(version) > origin;
                is_older
            }
            None => Stamp::of_name(&entry.name).is_some() || segment_of_name(&entry.name).is_some(),
        };
        if is_replaced {
            disk.remove(&format!("{JOURNAL_DIR}/{}", entry.name)).await?;
        }
    }
    Ok(kept)
}
