//! Makes logged stripes durable in their fragments, and then drops them from the catalog.
//!
//! A small write is acknowledged once its stripe's data is in the journal, while its blocks are only
//! in the page cache. The blocks are always written again from the catalog before they are synced, so
//! the same steps serve after a power cut, or after a disk has been away.
//!
//! A stripe is dropped only when every fragment has it. Until then reads and repair take it from the
//! catalog, so a disk that missed it is never the worse for that.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;

use super::stripe::{Stripes, Writes, data_blocks};
use super::{Extents, Reach, Use};
use crate::base::{Error, ExtentId, Result, Workers, file_name};
use crate::catalog::{Extent, FragmentFile, StripeRow, logged};
use crate::disk::{DiskError, Miss};
use crate::environment::Run;
use crate::placement::Claim;

/// The time between checkpoints, each of which costs every disk a sync. With the limit on logged bytes
/// it also caps the rate at which the journal takes data, where syncs are cheap and it is no gain.
const INTERVAL: Duration = Duration::from_secs(2);
/// The journal keeps logged bytes until it has been merged, so each disk must have room for this many
/// times the limit.
const ROOM_FACTOR: u64 = 64;

/// The extents that could not be finished, each with its number of logged stripes. They are left alone
/// until that number, a disk or a placement changes.
type Stuck = BTreeMap<ExtentId, usize>;

impl Extents {
    /// Whether the journal may carry `bytes` more. PostgreSQL never carries any.
    pub(super) fn may_log(&self, bytes: u64) -> bool {
        let limit = self.environment.max_logged_bytes;
        let has_room = |id| self.placer.has_room(id, ROOM_FACTOR * limit, Claim::Client);
        let is_within_limit = self.catalog.state().logged.bytes + bytes <= limit;
        is_within_limit
            && self.backend.journal().is_some()
            && self.backend.format().has_packed_layouts()
            && self.disks.members().values().filter_map(|it| it.online()).all(|it| has_room(it.id))
    }

    pub(crate) fn start_checkpoints(self: Arc<Self>, workers: &Workers) {
        let events = [&self.catalog.changed, &self.disks.changed];
        // A worker that an event wakes waits for one and a half pauses.
        let mut worker = workers.worker("checkpoint", INTERVAL * 2 / 3, &events);
        workers.spawn(async move {
            let (mut seen, mut stuck) = (None, Stuck::new());
            loop {
                worker.wait().await;
                let now = Some((self.risk_changes(), self.catalog.state().layout_changes));
                if seen != now {
                    (seen, stuck) = (now, Stuck::new());
                }
                worker.note(self.checkpoint_except(&mut stuck).await);
            }
        });
    }

    pub(crate) async fn checkpoint(&self) -> Result<()> {
        self.checkpoint_except(&mut Stuck::new()).await
    }

    async fn checkpoint_except(&self, stuck: &mut Stuck) -> Result<()> {
        let (logged, mut outcome) = (self.catalog.state().logged.extents.clone(), Ok(()));
        for (id, stripes) in logged {
            let count = stripes.len();
            if self.catalog.is_writable() && stuck.get(&id) != Some(&count) {
                match self.checkpoint_extent(id, stripes).await {
                    Ok(true) => drop(stuck.remove(&id)),
                    Ok(false) => drop(stuck.insert(id, count)),
                    Err(error) => outcome = Err(error),
                }
            }
        }
        outcome
    }

    /// False if some fragment still lacks the stripes.
    async fn checkpoint_extent(&self, id: ExtentId, stripes: logged::Stripes) -> Result<bool> {
        let pinned = self.pinned(id, Use::Reading);
        if let Some((stored, _)) = &pinned {
            let (extent, synced) =
                (&stored.extent, self.catalog.state().logged.synced_length(stored));
            let files = extent.row.files.iter().zip(self.encode_logged(extent, &stripes));
            let written =
                join_all(files.map(|(file, runs)| self.rewrite(extent, file, synced, runs)));
            let written = written.await;
            if let Some(error) =
                written.iter().filter_map(|it| it.clone().err()).find(DiskError::spares_disk)
            {
                return Err(Error::unavailable("a disk can't take a checkpoint: ", error));
            }
            if written.iter().any(Result::is_err) || self.in_place(extent).contains(&None) {
                return Ok(false);
            }
        }
        // A file that repair has made meanwhile is whole and synced.
        let release = self.catalog.commit(move |txn| {
            stripes.keys().for_each(|&offset| txn.delete(&StripeRow::key(id, offset)));
            Ok(pinned)
        });
        release.await.map(|_| true)
    }

    fn encode_logged(&self, extent: &Extent, logged: &logged::Stripes) -> Writes {
        let mut runs = Vec::<Stripes>::new();
        for (&offset, stripe) in logged.iter() {
            if runs.last().is_none_or(|run| run.end != offset) {
                runs.push(Stripes::at(self.catalog.pool, extent.id, offset));
            }
            let run = runs.last_mut().expect("there is one now");
            run.push(&extent.piecewise, data_blocks(&extent.piecewise, stripe));
        }
        let mut writes = vec![Vec::new(); extent.row.files.len()];
        for run in runs {
            writes
                .iter_mut()
                .zip(run.into_writes(&extent.row))
                .for_each(|(all, own)| all.extend(own));
        }
        writes
    }

    async fn rewrite(
        &self,
        extent: &Extent,
        file: &FragmentFile,
        synced_length: u64,
        runs: Vec<Run>,
    ) -> Result<(), DiskError> {
        let disk = self.disks.online(file.disk);
        let disk = disk.filter(|_| self.reach_of_file(extent.id, file) == Reach::InPlace);
        let (disk, name) = (disk.ok_or(DiskError::Offline)?, file_name(extent.id, file.id));
        // Writing to a file that is gone or cut short would hide that from the next listing.
        let last_lane = (file.lanes.len() as u64 - 1) * extent.row.stride;
        let (offset, length) =
            synced_length.checked_sub(1).map_or((0, 0), |at| (last_lane + at, 1));
        let meter = &self.meters.journal;
        let end = disk.read(&name, offset, length, meter).await;
        match end.and_then(|end| (end.len() == length).then_some(()).ok_or(DiskError::NotFound)) {
            Ok(()) => disk.create(&name).await?.write_synced(runs, meter).await,
            Err(error) => {
                self.note_miss(extent.id, file, Miss::from(error.clone()));
                Err(error)
            }
        }
    }
}
