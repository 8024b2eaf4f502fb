//! Tells a disk that is slow from one that is only busy.
//!
//! A read may wait long in a hard disk's queue. Going around that disk would only lengthen the other
//! disks' queues, so it counts as slow only if it has also stopped answering.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// How long a read waits for a disk that answers nothing.
pub(crate) const PATIENCE: Duration = Duration::from_millis(500);
/// How long it waits for one that answers others.
const MAX_QUEUEING: Duration = Duration::from_secs(4);
/// How long reads then go around the disk.
const SLOW_SPELL: Duration = Duration::from_secs(5);

pub(super) struct Slowness {
    answered_at: Mutex<Instant>,
    slow_until: Mutex<Instant>,
}

impl Slowness {
    pub(super) fn new() -> Self {
        Self { answered_at: Instant::now().into(), slow_until: Instant::now().into() }
    }

    pub(super) fn note_answer(&self) {
        *self.answered_at.lock() = Instant::now();
    }

    pub(super) fn is_slow(&self) -> bool {
        Instant::now() < *self.slow_until.lock()
    }

    /// Judges a disk that has kept a read waiting since `asked_at`, and says whether it is slow.
    pub(super) fn judge(&self, asked_at: Instant) -> bool {
        let is_slow =
            self.answered_at.lock().elapsed() >= PATIENCE || asked_at.elapsed() >= MAX_QUEUEING;
        if is_slow {
            *self.slow_until.lock() = Instant::now() + SLOW_SPELL;
        }
        is_slow
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn disk_that_answers_others_is_waited_for_but_not_for_ever() {
        let (busy, silent, asked_at) = (Slowness::new(), Slowness::new(), Instant::now());
        advance(PATIENCE).await;
        busy.note_answer();
        assert_eq!([&busy, &silent].map(|disk| disk.judge(asked_at)), [false, true]);
        assert_eq!([&busy, &silent].map(Slowness::is_slow), [false, true]);
        advance(SLOW_SPELL).await;
        busy.note_answer();
        assert!(busy.judge(asked_at) && !silent.is_slow());
    }
}
