//! Merges old segments into snapshots, so that the journal's size follows what is stored.
//!
//! Snapshots are made from the journal itself and not from the index, so a fault in the index
//! can't become permanent. They are merged again when of like size, which writes each change a
//! logarithmic number of times.

use super::Journal;
use super::copy::has_room;
use super::lineage::Point;
use super::manifest::{Kind, Manifest, Segment};
use super::merge::MAX_LOG_SEGMENTS;
use super::write::SnapshotWriter;
use crate::base::{Change, Error, Result};

/// Each start and each change of holders leaves a short log. This many are worth a merge.
const MAX_SHORT_LOGS: usize = 8;

impl Journal {
    /// The run of segments that is due to be merged.
    fn due(&self, segments: &[Segment]) -> Option<std::ops::Range<usize>> {
        let full = self.environment.journal_segment_bytes;
        let mut start = segments.iter().position(|segment| segment.kind == Kind::Log)?;
        let (mut end, mut bytes) = (start, 0);
        while end + 1 < segments.len() && bytes < MAX_LOG_SEGMENTS * full {
            bytes += segments[end].length;
            end += 1;
        }
        if bytes < full && end - start < MAX_SHORT_LOGS {
            return None;
        }
        while start > 0 && segments[start - 1].length <= 2 * bytes {
            start -= 1;
            bytes += segments[start].length;
        }
        Some(start..end)
    }

    /// Makes one snapshot if one is due.
    pub(crate) async fn snapshot(&self) -> Result<()> {
        let segments = self.manifest().segments;
        match self.due(&segments) {
            Some(range) => self.merge_into_snapshot(&segments, range).await,
            None => Ok(()),
        }
    }

    /// Merges as much as can be merged at once, from the oldest segment on. Only that gives back the
    /// room of rows that have been deleted.
    pub(crate) async fn shrink(&self) -> Result<()> {
        self.start_segment().await?;
        let segments = self.manifest().segments;
        let first_run = self.runs(&segments[..segments.len() - 1]).next().map_or(0, <[_]>::len);
        self.merge_into_snapshot(&segments, 0..first_run).await
    }

    async fn merge_into_snapshot(
        &self,
        segments: &[Segment],
        range: std::ops::Range<usize>,
    ) -> Result<()> {
        let (is_first, inputs) = (range.start == 0, &segments[range]);

        // One that can't fit would fill its disks, and keep commits off them, before it failed.
        let (manifest, max_bytes) = (self.manifest(), inputs.iter().map(|it| it.length).sum());
        if self.best_holders(&manifest).iter().any(|disk| !has_room(disk, max_bytes)) {
            return Err(Error::NoSpace);
        }
        let mut merge = self.merge(inputs).await?;
        let mut writer = SnapshotWriter::new(self).await;
        while let Some(Change { key, value }) = merge.next().await? {
            // A deletion matters only while an older segment may hold the key.
            if value.is_some() || !is_first {
                writer.push(&key, value.as_deref()).await?;
            }
        }
        let snapshot = writer.finish().await?;
        self.amend(|manifest| {
            // The journal may have been written anew from the index meanwhile.
            if let Some(at) =
                manifest.segments.iter().position(|segment| segment.id == inputs[0].id)
            {
                manifest.segments.splice(at..at + inputs.len(), [snapshot]);
            }
        })
        .await
    }

    /// Starts a snapshot that is to replace the whole journal.
    pub(crate) async fn begin_rewrite(&self) -> Result<SnapshotWriter<'_>> {
        self.check_majority()?;
        self.relabel().await;
        Ok(SnapshotWriter::new(self).await)
    }

    /// Replaces the whole journal. Nothing may have been appended since `begin_rewrite`. `end` is
    /// the last commit that the snapshot holds.
    pub(crate) async fn finish_rewrite(
        &self,
        mut snapshot: SnapshotWriter<'_>,
        end: Option<Point>,
    ) -> Result<()> {
        let segments = vec![snapshot.finish().await?];
        let mut writer = self.writer.lock().await;
        writer.inherited_end = end;
        self.roll(&mut writer, Manifest { segments, ..self.manifest() }).await?;
        self.forget_choices();
        Ok(())
    }
}
