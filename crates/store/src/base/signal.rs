//! The events that wake background work.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use tokio::sync::Notify;

/// A count of changes that tasks can wait on. Clones share it.
///
/// Tokio's `watch` would do, but it wakes its receivers in a random order, and a simulated run could
/// then not be replayed.
#[derive(Clone, Default)]
pub(crate) struct Signal(Arc<(AtomicU64, Notify)>);

impl Signal {
    /// To be called once the change can be seen.
    pub(crate) fn raise(&self) {
        self.0.0.fetch_add(1, SeqCst);
        self.0.1.notify_waiters();
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.0.load(SeqCst)
    }

    /// Returns once the count is no longer `seen`.
    pub(crate) async fn raised_since(&self, seen: u64) {
        loop {
            // Made before the count is read, so that it catches a raise that comes between the two.
            let raised = self.0.1.notified();
            if self.count() != seen {
                return;
            }
            // This may be the late wake-up of a raise that `seen` already counts.
            raised.await;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::task::{Context, Waker};

    use super::*;

    #[test]
    fn wake_up_for_a_raise_that_was_already_seen_does_not_end_the_wait() {
        let (signal, mut context) = (Signal::default(), Context::from_waker(Waker::noop()));
        // The two halves of a raise on another thread, with the wait starting between them.
        signal.0.0.fetch_add(1, SeqCst);
        let mut wait = std::pin::pin!(signal.raised_since(1));
        assert!(wait.as_mut().poll(&mut context).is_pending());
        signal.0.1.notify_waiters();
        assert!(wait.as_mut().poll(&mut context).is_pending());
        signal.raise();
        assert!(wait.as_mut().poll(&mut context).is_ready());
    }
}
