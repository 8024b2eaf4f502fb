//! How far ahead of its reader a stream may work. That follows how fast the reader is, and how many
//! streams there are, so that slow downloads can't use up the memory or the disks' time.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::Instant;

use crate::disk::RUN_BYTES;
use crate::extent::FETCH_BYTES;

/// A reader is fast once it has taken more than a socket's buffers hold, at this rate or better.
const PROOF_BYTES: u64 = 6 << 20;
const FAST_BYTES_PER_SECOND: f64 = 4e6;
/// The run on each disk for any other reader.
const SHORT_RUN_BYTES: u64 = 2 << 20;
const MIN_RUN_BYTES: u64 = 256 << 10;
/// The page cache that fast streams share, and as much again for the others.
const CACHE_BYTES: u64 = 1 << 30;
/// With more streams of its kind, a stream fetches little at a time, and only when asked.
const MAX_EAGER_STREAMS: u64 = 24;
const FETCHES_AHEAD: usize = 2;

/// How many streams are open: those not known to be fast, and those that are.
#[derive(Default)]
pub(super) struct Streams([AtomicU64; 2]);

pub(super) struct Pace {
    streams: Arc<Streams>,
    is_fast: bool,
    delivered: u64,
    /// The time that the reader has taken over those bytes.
    reading: Duration,
    delivered_at: Option<Instant>,
}

impl Pace {
    pub(super) fn new(streams: Arc<Streams>) -> Self {
        streams.0[0].fetch_add(1, Relaxed);
        Self { streams, is_fast: false, delivered: 0, reading: Duration::ZERO, delivered_at: None }
    }

    fn peers(&self) -> &AtomicU64 {
        &self.streams.0[usize::from(self.is_fast)]
    }

    /// The reader has been given more.
    pub(super) fn deliver(&mut self, bytes: u64) {
        (self.delivered, self.delivered_at) = (self.delivered + bytes, Some(Instant::now()));
    }

    /// The reader has taken all that it was given.
    pub(super) fn drained(&mut self) {
        let Some(since) = self.delivered_at.take() else { return };
        self.reading += since.elapsed();
        self.peers().fetch_sub(1, Relaxed);
        self.is_fast = self.delivered >= PROOF_BYTES
            && self.delivered as f64 >= FAST_BYTES_PER_SECOND * self.reading.as_secs_f64();
        self.peers().fetch_add(1, Relaxed);
    }

    fn is_eager(&self) -> bool {
        self.peers().load(Relaxed) <= MAX_EAGER_STREAMS
    }

    pub(super) fn fetch_bytes(&self) -> u64 {
        if self.is_eager() { FETCH_BYTES } else { FETCH_BYTES / 4 }
    }

    /// The fetches to have under way while the reader has bytes at hand.
    pub(super) fn fetches_ahead(&self) -> usize {
        if self.is_eager() { FETCHES_AHEAD } else { 0 }
    }

    /// How much of an object to prefetch at once, if it lies on `width` disks.
    pub(super) fn run_bytes(&self, width: u64) -> u64 {
        let usual = if self.is_fast { RUN_BYTES } else { SHORT_RUN_BYTES };
        // A fast stream has two runs in the cache.
        let share = (CACHE_BYTES / self.peers().load(Relaxed)) >> u32::from(self.is_fast);
        share.clamp(MIN_RUN_BYTES * width, (usual * width).max(2 * SHORT_RUN_BYTES))
    }

    /// Whether the next run should be read while this one is still being delivered.
    pub(super) fn overlaps_runs(&self) -> bool {
        self.is_fast
    }
}

impl Drop for Pace {
    fn drop(&mut self) {
        self.peers().fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn after_reading(streams: &Arc<Streams>, bytes: u64, seconds: u64) -> Pace {
        let mut pace = Pace::new(streams.clone());
        pace.deliver(bytes);
        tokio::time::advance(Duration::from_secs(seconds)).await;
        pace.drained();
        pace
    }

    #[tokio::test(start_paused = true)]
    async fn slow_readers_get_little_and_take_nothing_from_a_fast_one() {
        let (streams, mut slow) = (Arc::default(), Vec::new());
        for _ in 0..512 {
            slow.push(after_reading(&streams, 8 << 20, 32).await);
        }
        let fast = after_reading(&streams, 8 << 20, 1).await;
        let allowed =
            |it: &Pace| (it.run_bytes(4) >> 20, it.fetch_bytes() >> 10, it.fetches_ahead());
        assert_eq!([&slow[0], &fast].map(allowed), [(2, 256, 0), (32, 1024, 2)]);
        slow.truncate(1);
        assert_eq!(allowed(&slow[0]), (8, 1024, 2));
    }
}
