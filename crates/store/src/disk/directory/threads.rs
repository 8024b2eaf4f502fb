//! Bounds the threads that one directory can hold.

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::environment::joined;

/// A share of the blocking threads.
#[derive(Clone)]
pub(super) struct Threads(Arc<Semaphore>);

impl Threads {
    pub(super) fn new(count: usize) -> Self {
        Self(Arc::new(Semaphore::new(count)))
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        // The permit goes with the call, so one that its caller has given up on still counts.
        let permit = self.0.clone().acquire_owned().await;
        joined(tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work()
        }))
        .await
    }
}
