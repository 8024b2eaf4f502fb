//! The journal: every change to the catalog, on several disks. Its sync is the commit.
//!
//! - A commit is acknowledged once it is synced on every holder of the open segment, so any one
//!   holder has all that was acknowledged.
//! - When a holder fails, the segment is sealed at its last acknowledged frame and a new one is
//!   opened on healthy disks. Nothing is ever appended to a segment of an earlier run.
//! - The manifest names the segments. It goes to every online disk, and counts once a majority
//!   has it. So a majority of the disks always knows the newest, and a minority can't prove it.
//! - A manifest that reached no majority may still be found after a restart. Until a later one
//!   succeeds the journal is unsettled: it acknowledges nothing, and nothing may be deleted.
//! - Stamps order the manifests of one history only. Disks that were copied or restored are found
//!   out by their [lineage], and are never written to.

mod append;
mod ballot;
mod copy;
mod election;
pub(crate) mod frame;
mod histories;
mod lineage;
pub(crate) mod manifest;
mod merge;
mod padding;
mod publish;
mod read;
mod recover;
mod snapshot;
mod tidy;
mod witness;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use self::ballot::Ballot;
pub(crate) use self::copy::Shortfall;
pub(crate) use self::frame::MAX_FRAME_BYTES;
use self::histories::Choice;
pub(crate) use self::lineage::{Kinship, Point, Trace};
use self::manifest::Segment;
pub(crate) use self::manifest::{Manifest, segment_of_name};
pub(crate) use self::recover::{IndexTestimony, Recovered};
use crate::api::History;
use crate::base::{DiskId, EpochId, Error, Format, Meters, PoolId, SegmentId, Signal, Stamp};
use crate::disk::{Disks, OpenFile};
use crate::environment::Environment;

/// A place between two frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Position {
    pub(crate) segment: SegmentId,
    pub(crate) offset: u64,
}

pub(crate) struct Journal {
    pool: PoolId,
    environment: Arc<Environment>,
    disks: Arc<Disks>,
    pub(crate) meters: Arc<Meters>,
    /// The manifest in force, with the open segment's acknowledged length. Changed only while
    /// `writer` is held.
    manifest: Mutex<Manifest>,
    writer: tokio::sync::Mutex<Writer>,
    last_frame: Mutex<Option<LastFrame>>,
    /// Copies of segments that are known to be incomplete.
    damaged: Mutex<BTreeSet<(SegmentId, DiskId)>>,
    /// Raised by a new manifest, and when a copy is found to be damaged or is mended.
    pub(crate) changed: Signal,
    /// How many copies have been found to be damaged.
    damage_noted: AtomicU64,
    /// The damaged manifest last counted on each disk, which every search meets again.
    damaged_manifests: Mutex<BTreeMap<DiskId, Stamp>>,
    /// Snapshots that are being written, which no manifest names yet.
    making: Mutex<BTreeSet<SegmentId>>,
    /// Disks that the operator says will never return, until a manifest records it.
    given_up: Mutex<BTreeSet<DiskId>>,
    /// A disk that was found to be a cluster's, whose catalog has gone on without this journal.
    marked: Mutex<Option<DiskId>>,
    ignores_marks: AtomicBool,
    /// The histories that the last recovery could not decide between.
    dispute: Mutex<Vec<(Choice, History)>>,
    /// What each disk last showed, from when the disks are found to disagree until that is settled.
    disputants: Mutex<Vec<Ballot>>,
    choice: Mutex<Option<Choice>>,
    /// The disks of the histories that were not chosen, which are given up for as long as the choice
    /// stands.
    outvoted: Mutex<BTreeSet<DiskId>>,
    /// Disks that the operator says were only away.
    only_stale: Mutex<BTreeSet<DiskId>>,
    /// How far the notes have shown each open segment that recovery met to reach.
    witnessed: Mutex<BTreeMap<SegmentId, u64>>,
    /// Tells the witnesses of a commit.
    appended: tokio::sync::Notify,
    /// Held while copies are made that no manifest names yet, and while such files are removed.
    copying: tokio::sync::Mutex<()>,
}

/// The last frame that recovery found, unless a manifest vouches for it. A crash may have left it on
/// one holder only, and losing it there must not make a gap.
#[derive(Clone)]
struct LastFrame {
    at: Position,
    payload: Bytes,
    /// The holders that are present and lack it.
    lacking: Vec<DiskId>,
}

#[derive(Default)]
struct Writer {
    /// The last stamp used, once a majority has granted this run a term.
    stamp: Option<Stamp>,
    /// The epoch that goes with that term.
    epoch: EpochId,
    /// Whether this run has brought the manifest in force to a majority.
    has_published: bool,
    /// Where the history that this run goes on from ended, if that is past the manifest's own end.
    inherited_end: Option<Point>,
    /// The highest term seen on any disk.
    highest_term: u64,
    /// The copies of the open segment. Empty while the journal is unsettled.
    files: Vec<OpenFile>,
    /// How far those have been written, with frames or with zeros.
    written: u64,
    /// The disks' count of changes when the holders were last reviewed.
    reviewed: u64,
}

impl Writer {
    fn after(highest_term: u64) -> Self {
        Self { highest_term, ..Self::default() }
    }
}

impl Journal {
    pub(crate) fn new(
        pool: PoolId,
        environment: Arc<Environment>,
        disks: Arc<Disks>,
        meters: Arc<Meters>,
    ) -> Self {
        Self {
            pool,
            environment,
            disks,
            meters,
            manifest: Mutex::default(),
            writer: tokio::sync::Mutex::default(),
            last_frame: Mutex::default(),
            damaged: Mutex::default(),
            changed: Signal::default(),
            damage_noted: AtomicU64::new(0),
            damaged_manifests: Mutex::default(),
            making: Mutex::default(),
            given_up: Mutex::default(),
            marked: Mutex::default(),
            ignores_marks: AtomicBool::new(false),
            dispute: Mutex::default(),
            disputants: Mutex::default(),
            choice: Mutex::default(),
            outvoted: Mutex::default(),
            only_stale: Mutex::default(),
            witnessed: Mutex::default(),
            appended: tokio::sync::Notify::new(),
            copying: tokio::sync::Mutex::default(),
        }
    }

    pub(crate) fn manifest(&self) -> Manifest {
        self.manifest.lock().clone()
    }

    pub(crate) fn stamp(&self) -> Stamp {
        self.manifest.lock().stamp
    }

    /// The end of the last acknowledged frame.
    pub(crate) fn end(&self) -> Option<Position> {
        let manifest = self.manifest.lock();
        manifest.segments.last().map(|last| Position { segment: last.id, offset: last.length })
    }

    /// The same place, in the pool's lineage.
    pub(crate) fn tip(&self) -> Option<Point> {
        self.manifest.lock().tip()
    }

    pub(crate) fn format(&self) -> Format {
        self.manifest.lock().format
    }

    /// The size of one copy.
    pub(crate) fn bytes(&self) -> u64 {
        self.manifest.lock().segments.iter().map(|segment| segment.length).sum()
    }

    pub(crate) fn bytes_on(&self, disk: DiskId) -> u64 {
        let manifest = self.manifest.lock();
        let held = manifest.segments.iter().filter(|segment| segment.holders.contains(&disk));
        held.map(|segment| segment.length).sum()
    }

    pub(crate) fn damage_noted(&self) -> u64 {
        self.damage_noted.load(Relaxed)
    }

    pub(crate) fn damaged_copies(&self) -> usize {
        self.damaged.lock().len()
    }

    /// Whether `disk` is online with a copy of the segment that is not known to be damaged.
    pub(crate) fn is_in_place(&self, segment: &Segment, disk: DiskId) -> bool {
        self.disks.online(disk).is_some() && !self.damaged.lock().contains(&(segment.id, disk))
    }

    /// Takes a disk's vote away on the operator's word.
    pub(crate) fn give_up(&self, disk: DiskId) {
        self.given_up.lock().insert(disk);
    }

    pub(crate) fn take_back(&self, disk: DiskId) {
        self.given_up.lock().remove(&disk);
    }

    /// Why the journal is no longer the pool's catalog, if it is not.
    pub(crate) fn ceded(&self) -> Option<Error> {
        let marked = (*self.marked.lock()).filter(|_| !self.ignores_marks.load(Relaxed))?;
        Some(Error::Unavailable(format!(
            "disk {} belongs to a cluster: start with its [cluster] section",
            self.paths([marked])
        )))
    }

    /// For a migration, which may be taking up one that was cut short.
    pub(crate) fn ignore_marks(&self) {
        self.ignores_marks.store(true, Relaxed);
    }

    fn paths(&self, disks: impl IntoIterator<Item = DiskId>) -> String {
        let path =
            |id| self.disks.with(id, |member| Some(member.options.path.display().to_string()));
        disks.into_iter().filter_map(path).collect::<Vec<_>>().join(", ")
    }

    fn gap(&self, segment: &Segment) -> Error {
        Error::Unavailable(format!(
            "part of the journal can't be read from any of its disks ({}): bring one of them back, \
             or start with `--salvage` to read what is left",
            self.paths(segment.holders.iter().copied())
        ))
    }
}
