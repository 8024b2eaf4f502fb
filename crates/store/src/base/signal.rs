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
        // Made before the count is read, so that it catches a raise that comes between the two.
        let raised = self.0.1.notified();
        if self.count() == seen {
            raised.await;
        }
    }
}
