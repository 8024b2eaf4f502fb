//! Tells whether a disk's reads have lately been slow, as a hard disk's are. A fast disk, or data that is
//! cached, gains nothing from long runs, and does better with the kernel's own read-ahead.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// No hard disk reads this fast.
const FAST_BYTES_PER_SECOND: f64 = 300e6;
/// The bytes over which the past fades.
const MEMORY_BYTES: f64 = 64e6;

/// Seconds and bytes, both fading. A disk that has not been read counts as slow.
#[derive(Default)]
pub(super) struct ReadSpeed(Mutex<(f64, f64)>);

impl ReadSpeed {
    pub(super) fn is_slow(&self) -> bool {
        let (seconds, bytes) = *self.0.lock();
        seconds * FAST_BYTES_PER_SECOND >= bytes
    }

    pub(super) fn timed<T>(&self, bytes: u64, read: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let outcome = read();
        self.note(bytes as f64, started.elapsed());
        outcome
    }

    fn note(&self, bytes: f64, time: Duration) {
        let (mut sums, kept) = (self.0.lock(), (-bytes / MEMORY_BYTES).exp());
        *sums = (sums.0 * kept + time.as_secs_f64(), sums.1 * kept + bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cached_reads_hide_a_hard_disk_only_until_it_seeks_again() {
        let speed = ReadSpeed::default();
        let is_slow_after = |reads, micros| {
            (0..reads).for_each(|_| speed.note(256e3, Duration::from_micros(micros)));
            speed.is_slow()
        };
        let verdicts = [(0, 0), (5_000, 100), (1, 15_000), (15, 15_000)];
        assert_eq!(
            verdicts.map(|(reads, micros)| is_slow_after(reads, micros)),
            [true, false, false, true]
        );
    }
}
