//! Damage that has been met and not yet mended.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::Extents;
use crate::base::{DiskId, ExtentId, FileId, LABEL_FILES, Result, Signal};
use crate::catalog::{Condition, Extent, FragmentFile, Span, keys};
use crate::disk::Miss;

const PROBE_LIMIT: Duration = Duration::from_millis(200);

/// Stripes in which too many blocks are bad to decode them all.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hole {
    /// Their offsets in each fragment.
    pub(crate) range: Range<u64>,
    pub(crate) lost: Vec<usize>,
}

impl Hole {
    /// Whether some byte of the span can't be decoded.
    pub(crate) fn spoils(&self, extents: &Extents, extent: &Extent, span: &Span) -> bool {
        let k = extent.piecewise.k();
        let stripe = |offset: u64| {
            offset.saturating_sub(span.offset).div_ceil(span.pitch()).min(span.stripes(k))
        };
        // A second stripe is either the last or wanted whole, so three tell all.
        (stripe(self.range.start)..stripe(self.range.end)).take(3).any(|stripe| {
            let wanted: Vec<usize> = span.pieces(stripe, k).collect();
            extents.plans.get(extent, &extent.pieces_of(&self.lost), &wanted).is_none()
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Suspect {
    pub(crate) extent: ExtentId,
    pub(crate) file: FileId,
    pub(crate) disk: DiskId,
    pub(crate) miss: Miss,
}

impl Suspect {
    /// A host that wakes after its lease may look for files that the others have rightly removed.
    /// Only a commit can tell.
    fn may_be_removed(&self, extents: &Extents) -> bool {
        self.miss == Miss::Unreadable && extents.coordinator.is_shared()
    }

    fn announce(&self) {
        let Self { disk, extent, miss, .. } = self;
        tracing::warn!(%disk, %extent, ?miss, "a fragment is damaged");
    }
}

/// A rebuild that could not finish. It is not tried again until a disk comes or goes, or a scrub
/// starts.
struct Stuck {
    holes: Arc<[Hole]>,
    /// The disks' count of changes when it was tried, unless it is due again.
    tried_at: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Damage {
    /// Files with a bad block, until the catalog records them as damaged.
    suspects: RwLock<BTreeMap<(ExtentId, FileId), Suspect>>,

    holes: RwLock<BTreeMap<ExtentId, Stuck>>,
    /// Those that other hosts have met.
    elsewhere: RwLock<BTreeMap<ExtentId, Vec<Hole>>>,
    pub(crate) changed: Signal,
}

impl Damage {
    pub(crate) fn changes(&self) -> u64 {
        self.changed.count()
    }

    pub(crate) fn suspects(&self, extent: ExtentId, file: FileId) -> bool {
        self.suspects.read().contains_key(&(extent, file))
    }

    pub(crate) fn all_suspects(&self) -> Vec<Suspect> {
        self.suspects.read().values().copied().collect()
    }

    fn clear(&self, cleared: &[Suspect]) {
        let mut suspects = self.suspects.write();
        for suspect in cleared {
            suspects.remove(&(suspect.extent, suspect.file));
        }
    }

    pub(crate) fn holes(&self, extent: ExtentId) -> Option<Arc<[Hole]>> {
        self.holes.read().get(&extent).map(|stuck| stuck.holes.clone())
    }

    /// Also those that only another host has met.
    pub(crate) fn known_holes(&self, extent: ExtentId) -> Option<Arc<[Hole]>> {
        self.holes(extent).or_else(|| Some(self.elsewhere.read().get(&extent)?[..].into()))
    }

    /// Forgets those of extents that another host has removed.
    pub(crate) fn own_holes(
        &self,
        exists: impl Fn(ExtentId) -> bool,
    ) -> BTreeMap<ExtentId, Vec<Hole>> {
        let known = Vec::from_iter(self.holes.read().keys().copied());
        known
            .into_iter()
            .filter(|&extent| !exists(extent))
            .for_each(|extent| self.clear_holes(extent));
        self.holes.read().iter().map(|(&extent, stuck)| (extent, stuck.holes.to_vec())).collect()
    }

    pub(crate) fn set_elsewhere(&self, holes: BTreeMap<ExtentId, Vec<Hole>>) {
        if *self.elsewhere.read() != holes {
            *self.elsewhere.write() = holes;
            self.changed.raise();
        }
    }

    pub(crate) fn is_stuck(&self, extent: ExtentId, disk_changes: u64) -> bool {
        self.holes.read().get(&extent).is_some_and(|stuck| stuck.tried_at == Some(disk_changes))
    }

    pub(crate) fn set_holes(&self, extent: ExtentId, disk_changes: u64, holes: Vec<Hole>) {
        self.holes
            .write()
            .insert(extent, Stuck { holes: holes.into(), tried_at: Some(disk_changes) });
        self.changed.raise();
    }

    pub(crate) fn clear_holes(&self, extent: ExtentId) {
        if self.holes.write().remove(&extent).is_some() {
            self.changed.raise();
        }
    }

    /// Lets repair try the stuck extents again: a sector that failed once may read now.
    pub(crate) fn retry_holes(&self) {
        self.holes.write().values_mut().for_each(|stuck| stuck.tried_at = None);
        self.changed.raise();
    }
}

impl Extents {
    /// Queues the repair of a file that should have been whole and was not. Says if that is news.
    pub(crate) fn note_miss(&self, extent: ExtentId, file: &FragmentFile, miss: Miss) -> bool {
        let stored = self.catalog.state().extents.get(&extent).cloned();
        let expected = stored.is_some_and(|stored| {
            let mut files = stored.extent.row.files.iter();
            files.any(|now| now.id == file.id && self.reach_of_file(extent, now).is_whole())
        });
        let suspect = Suspect { extent, file: file.id, disk: file.disk, miss };
        let news = expected
            && miss != Miss::Unreachable
            && self.damage.suspects.write().insert((extent, file.id), suspect).is_none();
        if news {
            if !suspect.may_be_removed(self) {
                suspect.announce();
            }
            self.disks.count_corrupt(file.disk, (miss == Miss::Corrupt).into());
            self.damage.changed.raise();
        }
        news
    }

    /// Records damage in the catalog, so that a restart does not forget it.
    pub(crate) async fn record_suspects(&self) -> Result<()> {
        let mut suspects = self.damage.all_suspects();
        // Reads fail in the moment before a disk is seen to be gone. That says nothing of its files,
        // which are listed again if it returns.
        let disks: BTreeSet<DiskId> = suspects.iter().map(|suspect| suspect.disk).collect();
        let disks: Vec<_> = disks.into_iter().filter_map(|disk| self.disks.online(disk)).collect();
        // A disk that hangs must not hold up repair.
        let _ =
            timeout(PROBE_LIMIT, join_all(disks.iter().map(|disk| disk.probe(LABEL_FILES)))).await;
        let is_gone = |disk| self.disks.with(disk, |member| member.readable().map(drop)).is_none();
        let innocent: Vec<_> = suspects
            .extract_if(.., |suspect| suspect.miss == Miss::Unreadable && is_gone(suspect.disk))
            .collect();
        self.damage.clear(&innocent);

        for batch in suspects.chunks(256) {
            let damaged = batch.to_vec();
            let record = self.catalog.commit(move |txn| {
                let mut recorded = Vec::new();
                for suspect in damaged {
                    let Some(mut row) = txn.get(&keys::extent(suspect.extent))? else { continue };
                    let is_new = |file: &&mut FragmentFile| {
                        file.id == suspect.file && file.condition != Condition::Damaged
                    };
                    if let Some(file) = row.files.iter_mut().find(is_new) {
                        file.condition = Condition::Damaged;
                        txn.put(&keys::extent(suspect.extent), &row);
                        recorded.push(suspect);
                    }
                }
                Ok(recorded)
            });
            for suspect in record.await? {
                if suspect.may_be_removed(self) {
                    suspect.announce();
                }
                // A block that failed its checksum was counted when it was met.
                let lost = u64::from(suspect.miss == Miss::Unreadable);
                self.disks.health(suspect.disk).note(|news| news.strikes.bad_blocks += lost);
            }
            self.damage.clear(batch);
        }
        Ok(())
    }
}
