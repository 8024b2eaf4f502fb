//! Reads a run of segments as one: the last change to each key, in key order.

use std::collections::{BTreeMap, VecDeque};

use super::Journal;
use super::manifest::{Kind, Segment};
use super::read::SegmentReader;
use crate::base::{Change, Result};

/// Logs are sorted in memory, so only this many segments' worth are taken at once.
pub(super) const MAX_LOG_SEGMENTS: u64 = 3;

/// Changes in key order.
struct Sorted<'a> {
    ready: VecDeque<Change>,
    rest: Option<SegmentReader<'a>>,
}

impl Sorted<'_> {
    async fn refill(&mut self) -> Result<()> {
        while let (true, Some(reader)) = (self.ready.is_empty(), &mut self.rest) {
            match reader.next().await? {
                Some(changes) => self.ready = changes.into(),
                None => self.rest = None,
            }
        }
        Ok(())
    }
}

/// Its sources are oldest first.
pub(crate) struct Merge<'a>(Vec<Sorted<'a>>);

impl Merge<'_> {
    pub(crate) async fn next(&mut self) -> Result<Option<Change>> {
        for source in &mut self.0 {
            source.refill().await?;
        }
        let heads = self.0.iter().filter_map(|source| source.ready.front());
        let Some(key) = heads.map(|change| &change.key).min().cloned() else { return Ok(None) };
        let take = |source: &mut Sorted| source.ready.pop_front_if(|change| change.key == key);
        Ok(self.0.iter_mut().filter_map(take).reduce(|_, newer| newer))
    }
}

impl Journal {
    /// Snapshots come before logs, in `segments` as in any manifest.
    pub(crate) async fn merge(&self, segments: &[Segment]) -> Result<Merge<'_>> {
        let (mut sources, mut logged) = (Vec::new(), BTreeMap::new());
        for segment in segments {
            let mut reader = self.read(segment, 0);
            if segment.kind == Kind::Snapshot {
                sources.push(Sorted { ready: VecDeque::new(), rest: Some(reader) });
                continue;
            }
            while let Some(changes) = reader.next().await? {
                logged.extend(changes.into_iter().map(|change| (change.key, change.value)));
            }
        }
        let ready = logged.into_iter().map(|(key, value)| Change { key, value }).collect();
        sources.push(Sorted { ready, rest: None });
        Ok(Merge(sources))
    }

    /// Cuts segments into runs that can each be merged in bounded memory.
    pub(crate) fn runs<'a>(
        &self,
        segments: &'a [Segment],
    ) -> impl Iterator<Item = &'a [Segment]> + use<'a> {
        let (most, mut bytes) = (MAX_LOG_SEGMENTS * self.environment.journal_segment_bytes, 0);
        segments.split_inclusive(move |segment| {
            bytes += if segment.kind == Kind::Snapshot { 0 } else { segment.length };
            let is_full = bytes >= most;
            if is_full {
                bytes = 0;
            }
            is_full
        })
    }
}
