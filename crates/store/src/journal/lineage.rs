//! The ancestry of a history, by which an older state of this pool is told from a copy of the pool
//! that has gone its own way.
//!
//! Each opening for writing starts an epoch with a random id, and each manifest lists the epochs
//! that led to it. What is compared is always a point that was acknowledged, since a crash may leave
//! a manifest or a frame on a few disks that the pool then rightly goes on without.
//!
//! The first release wrote no lineage. Its manifests are compared by the ids of their segments, which
//! works until a snapshot has replaced the segments that two histories share.

use serde::{Deserialize, Serialize};

use super::Position;
use super::manifest::{Kind, Manifest, Segment};
use crate::base::{EpochId, SegmentId, Stamp};
use crate::disk::HEADER_BYTES;

/// Keeps a manifest under 16 KiB of lineage. A disk that has missed more openings is `Unknown`.
const MAX_EPOCHS: usize = 400;

/// A place in a history: a manifest, and a length of its last segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Point {
    pub(crate) epoch: EpochId,
    pub(crate) stamp: Stamp,
    pub(crate) offset: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Lineage {
    /// The segments of the manifest without a lineage that the first epoch went on from.
    inherited: Vec<Position>,
    /// Where this history left each earlier epoch, oldest first.
    earlier: Vec<Point>,
    /// `None` in a manifest of the first release, and before a new pool's first opening.
    epoch: Option<EpochId>,
    /// When the epoch began. It is only shown to the operator.
    pub(super) opened_millis: u64,
    /// The latest point that the manifest's writer knew a majority of the disks to have.
    pub(super) settled: Option<Point>,
}

/// What a disk or an index shows of the history that it was last used in.
#[derive(Debug, Clone, Default)]
pub(crate) struct Trace {
    pub(crate) stamp: Stamp,
    pub(crate) settled: Option<Point>,
    /// For want of a lineage: a history that holds any of these holds all that was acknowledged.
    pub(crate) ends: Vec<Position>,
    /// For want of a lineage: the logs that it knows of.
    pub(crate) logs: Vec<SegmentId>,
}

/// How a trace stands to a history.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kinship {
    /// The history holds everything that was acknowledged there.
    Ancestor,
    /// It is older than anything that the history remembers.
    Unknown,
    /// Something was acknowledged there that the history lacks.
    Foreign,
}

fn end_of(segment: &Segment) -> Position {
    Position { segment: segment.id, offset: segment.length }
}

impl Manifest {
    /// The end of its history, unless it has no lineage.
    pub(crate) fn tip(&self) -> Option<Point> {
        let offset = self.segments.last().map_or(0, |last| last.length);
        Some(Point { epoch: self.lineage.epoch?, stamp: self.stamp, offset })
    }

    /// The lineage of the manifest that follows this one, in `epoch`. `end` is where this one's
    /// epoch ended, if that is past its own tip.
    pub(super) fn lineage_after(
        &self,
        epoch: EpochId,
        end: Option<Point>,
        now_millis: u64,
    ) -> Lineage {
        let mut lineage = self.lineage.clone();
        if lineage.epoch != Some(epoch) {
            match self.tip() {
                Some(tip) => {
                    lineage.earlier.push(end.filter(|it| it.epoch == tip.epoch).unwrap_or(tip))
                }
                None => lineage.inherited = self.segments.iter().map(end_of).collect(),
            }
            lineage.earlier.drain(..lineage.earlier.len().saturating_sub(MAX_EPOCHS));
            (lineage.epoch, lineage.opened_millis) = (Some(epoch), now_millis);
        }
        lineage
    }

    /// The same history, with an open segment that may turn out to be of any length.
    pub(super) fn open_ended(&self) -> Self {
        let mut manifest = self.clone();
        manifest.open_segment().into_iter().for_each(|open| open.length = u64::MAX);
        manifest
    }

    /// Whether this history has come past the manifest of `point`.
    pub(super) fn knows_of(&self, point: Point) -> bool {
        self.end_of_epoch(point.epoch).is_some_and(|end| end.stamp >= point.stamp)
    }

    /// The last manifest of a term, if this history went through that term and remembers it.
    pub(super) fn last_stamp_in(&self, term: u64) -> Option<Stamp> {
        let ends = self.lineage.earlier.iter().map(|end| end.stamp).chain([self.stamp]);
        ends.into_iter().find(|stamp| stamp.term == term)
    }

    /// The stamp from which on the manifest knows every step of its history.
    pub(super) fn first_remembered(&self) -> Stamp {
        let first = self.lineage.earlier.first().copied().or(self.tip());
        first.map_or(self.stamp, |first| Stamp { serial: 0, ..first.stamp })
    }

    fn end_of_epoch(&self, epoch: EpochId) -> Option<Point> {
        self.lineage.earlier.iter().copied().chain(self.tip()).find(|end| end.epoch == epoch)
    }

    /// The trace of a disk that has this manifest. If it holds the open segment and has taken
    /// commits since, `acknowledged` is how much of that segment is sure to have been acknowledged.
    pub(super) fn trace(&self, acknowledged: Option<u64>) -> Trace {
        let logs = self.segments.iter().filter(|segment| segment.kind != Kind::Snapshot);
        let mut trace = Trace {
            stamp: self.stamp,
            settled: self.lineage.settled,
            ends: Vec::new(),
            logs: logs.map(|segment| segment.id).collect(),
        };
        let Some(last) = self.segments.last() else { return trace };
        if let Some(offset) = acknowledged {
            trace.settled = self.tip().map(|tip| Point { offset, ..tip });
            trace.ends.push(Position { segment: last.id, offset });
        } else if last.kind != Kind::Open {
            trace.ends.push(end_of(last));
        } else {
            // An opening that was cut short leaves a segment with no commits.
            let mut used = self.segments.iter().filter(|one| one.length > HEADER_BYTES as u64);
            trace.ends.extend(used.next_back().map(end_of));
            trace.ends.extend(trace.ends.first().map(|_| end_of(last)));
        }
        trace
    }

    pub(crate) fn kinship(&self, trace: &Trace) -> Kinship {
        let remembered = self.first_remembered();
        if let Some(point) = trace.settled {
            match self.end_of_epoch(point.epoch) {
                Some(end) if (point.stamp, point.offset) <= (end.stamp, end.offset) => {
                    return Kinship::Ancestor;
                }
                Some(_) => return Kinship::Foreign,
                None if self.tip().is_some() && point.stamp >= remembered => {
                    return Kinship::Foreign;
                }
                None => {}
            }
        }
        let known = || self.segments.iter().map(end_of).chain(self.lineage.inherited.clone());
        let is_held = |end: &Position| {
            known().any(|known| known.segment == end.segment && known.offset >= end.offset)
        };
        if trace.ends.iter().any(is_held) || (trace.ends.is_empty() && trace.settled.is_none()) {
            Kinship::Ancestor
        } else if trace.stamp >= remembered
            // A snapshot replaces the oldest logs, so a history with one of them has all later ones.
            || known().any(|known| trace.logs.contains(&known.segment))
        {
            Kinship::Foreign
        } else {
            Kinship::Unknown
        }
    }
}
