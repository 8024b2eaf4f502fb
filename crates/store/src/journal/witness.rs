//! Notes how far the open segment has been acknowledged, on its holders and on two other disks.
//!
//! A holder that was set back to an image looks just like one that saw no more commits. If the other
//! holders are away, only the notes on other disks show that commits are missing. A holder's own note
//! shows that its last frame was acknowledged, and is not one that a crash cut short. They are written after the
//! commit and never synced, so they cost no flush, and a note that is lost only proves less.
//!
//! ```text
//! file journal/reached: one block, keyed like the segment at offset 2^40 - 1
//! 20..28  the segment's acknowledged length, little-endian
//! ```

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;

use super::Journal;
use super::manifest::Segment;
use crate::base::{Result, Worker};
use crate::disk::{Attached, Chain, DiskError, HEADER_BYTES};

const FILE: &str = "journal/reached";
/// No frame is ever at this address.
const OFFSET: u64 = (1 << 40) - 1;
/// With two, the evidence outlasts one more fault.
const WITNESSES: usize = 2;
/// Commits that follow each other more closely share a note.
const NOTE_PAUSE: Duration = Duration::from_millis(10);

impl Journal {
    /// Runs for as long as the pool is open.
    pub(crate) async fn keep_witnesses(&self, worker: Worker) {
        loop {
            worker.idle(self.appended.notified()).await;
            let Some(open) = self.manifest.lock().segments.last().cloned() else { continue };
            let note = Chain::segment(self.pool, open.id).seal(OFFSET, &open.length.to_le_bytes());
            let online =
                self.disks.readable().into_iter().filter_map(|it| self.disks.online(it.id));
            let (holders, others): (Vec<_>, _) =
                online.partition(|it| open.holders.contains(&it.id));
            let write = async |disk: &Arc<Attached>| -> Result<(), DiskError> {
                disk.create(FILE).await?.write_at(0, note.clone(), &self.meters.journal).await
            };
            join_all(holders.iter().chain(others.iter().take(WITNESSES)).map(write)).await;
            tokio::time::sleep(NOTE_PAUSE).await;
        }
    }

    pub(super) async fn noted_length(&self, disk: &Attached, segment: &Segment) -> Option<u64> {
        let note = disk.read(FILE, 0, HEADER_BYTES + 8, &self.meters.journal_copy).await.ok()?;
        let length = Chain::segment(self.pool, segment.id).open(OFFSET, &note)?;
        Some(u64::from_le_bytes(*length.first_chunk()?))
    }

    /// The greatest length that any disk has shown the segment to reach, even one that has since gone.
    pub(super) async fn witnessed_length(&self, segment: &Segment) -> u64 {
        let disks = self.disks.readable();
        let noted = join_all(disks.iter().map(|disk| self.noted_length(disk, segment))).await;
        let mut witnessed = self.witnessed.lock();
        let length = witnessed.entry(segment.id).or_default();
        *length = noted.into_iter().flatten().fold(*length, u64::max);
        *length
    }
}
