//! Brings long runs of fragments into the page cache, for fetches to take a little at a time.
//!
//! A hard disk that serves several readers in small turns spends its time seeking. Runs make the turns
//! long, and take none of the process's memory.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use futures::future::join_all;

use super::{Extents, Reach};
use crate::catalog::{Extent, Span};
use crate::disk::Source;

/// A gap that is quicker to read than to seek over.
const MAX_GAP_BYTES: u64 = 1 << 20;

impl Extents {
    /// Whether reads should do without this piece, if the others will do.
    pub(super) fn is_avoided(&self, extent: &Extent, piece: usize) -> bool {
        let is_slow =
            |disk| self.disks.with(disk, |member| Some(member.readable()?.is_slow())) == Some(true);
        self.reach_of_piece(extent, piece) != Reach::InPlace
            || extent.file_of_piece(piece).is_some_and(|file| is_slow(file.disk))
    }

    /// The pieces that a fetch of the span is likely to read.
    pub(crate) fn pieces_read(&self, extent: &Extent, span: &Span) -> Vec<usize> {
        let k = extent.piecewise.k();
        // A second stripe is either the last or wanted whole, so two tell all.
        let mut wanted =
            Vec::from_iter((0..span.stripes(k).min(2)).flat_map(|it| span.pieces(it, k)));
        wanted.sort_unstable();
        wanted.dedup();
        let (decoded, mut read): (Vec<_>, Vec<_>) =
            wanted.into_iter().partition(|&piece| self.is_avoided(extent, piece));
        if !decoded.is_empty() {
            let avoided = Vec::from_iter(extent.pieces().filter(|&it| self.is_avoided(extent, it)));
            let lost = extent.pieces_of(&self.lost(extent));
            let plan = self.plans.avoiding(extent, &lost, &avoided, &decoded);
            read.extend(plan.iter().flat_map(|plan| plan.reads()));
            read.sort_unstable();
            read.dedup();
        }
        read
    }

    /// Returns when the spans' blocks are cached, or their disks have been found slow. It is only a
    /// hint: the fetches meet any trouble.
    pub(crate) async fn prefetch(self: Arc<Self>, spans: Vec<Span>) {
        let mut runs = BTreeMap::<_, Vec<(Source, Range<u64>)>>::new();
        for span in spans {
            let Ok(extent) = self.catalog.extent(span.extent) else { continue };
            let range = span.offset..span.end(extent.piecewise.k());
            for piece in self.pieces_read(&extent, &span) {
                let runs = runs.entry((extent.id, piece)).or_default();
                match runs.last_mut() {
                    Some((_, last))
                        if (last.start..last.end + MAX_GAP_BYTES).contains(&range.start) =>
                    {
                        last.end = last.end.max(range.end);
                    }
                    _ => runs.extend(self.source(&extent, piece).map(|it| (it, range.clone()))),
                }
            }
        }
        let read = async |(source, range): (Source, Range<u64>)| {
            let Source { disk, file, base, .. } = source;
            let run = disk.prefetch(&file, base + range.start, range.end - range.start);
            disk.unless_slow(run).await;
        };
        join_all(runs.into_values().flatten().map(read)).await;
    }
}
