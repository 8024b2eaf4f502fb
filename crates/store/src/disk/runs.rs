//! Has a disk bring a file into the page cache in long runs, for one who reads it in order.

use std::ops::Range;
use std::sync::Arc;

use tokio_util::task::AbortOnDropHandle;

use super::attached::Attached;
use crate::base::joined;

/// A hard disk transfers for about nine tenths of its time if it reads this much between seeks.
pub(crate) const RUN_BYTES: u64 = 8 << 20;

pub(super) struct Runs {
    /// Where the last read ended, and where the last possible one does.
    range: Range<u64>,
    cached_until: u64,
    /// Whether a run is read while the one before it is still being used.
    overlaps: bool,
    /// That run, and where it ends.
    next: Option<(AbortOnDropHandle<()>, u64)>,
}

impl Runs {
    pub(super) fn new(range: Range<u64>, overlaps: bool) -> Self {
        Self { range, cached_until: 0, overlaps, next: None }
    }

    /// Runs end on multiples of their length, which is where a filesystem is likeliest to have broken
    /// the file up. None is very short.
    fn run_end(&self, start: u64) -> u64 {
        let end = (start + RUN_BYTES / 4).next_multiple_of(RUN_BYTES);
        if end + RUN_BYTES / 4 > self.range.end { self.range.end } else { end }
    }

    /// To be called before each read. One that does not follow the last gets no run.
    pub(super) async fn before(&mut self, disk: &Arc<Attached>, file: &str, read: Range<u64>) {
        let is_in_order = std::mem::replace(&mut self.range.start, read.end) == read.start;
        if !is_in_order || read.end <= self.cached_until {
            return;
        }
        if let Some((run, end)) = self.next.take() {
            joined(run).await;
            self.cached_until = end;
        }
        if read.end > self.cached_until {
            let start = read.start.max(self.cached_until);
            self.cached_until = self.run_end(start);
            if self.cached_until > read.end {
                disk.prefetch(file, start, self.cached_until - start).await;
            }
        }
        if self.overlaps && self.cached_until < self.range.end {
            let (disk, file, start) = (disk.clone(), file.to_owned(), self.cached_until);
            let end = self.run_end(start);
            let run = tokio::spawn(async move { disk.prefetch(&file, start, end - start).await });
            self.next = Some((AbortOnDropHandle::new(run), end));
        }
    }
}
