//! Spaces out the tries of work that keeps failing.

use std::time::Duration;

use tokio::time::Instant;

/// A wait that doubles with each failure, up to a limit.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    first: Duration,
    last: Duration,
    /// The wait after the latest failure, and when it ends.
    waiting: Option<(Duration, Instant)>,
}

impl Backoff {
    pub(crate) const fn new(first: Duration, last: Duration) -> Self {
        Self { first, last, waiting: None }
    }

    pub(crate) fn fail(&mut self) {
        let wait = self.waiting.map_or(self.first, |(wait, _)| self.last.min(2 * wait));
        self.waiting = Some((wait, Instant::now() + wait));
    }

    pub(crate) fn reset(&mut self) {
        self.waiting = None;
    }

    /// Resets it after a time with no failure, which `quiet` works out from the latest wait.
    pub(crate) fn forgive(&mut self, quiet: impl FnOnce(Duration) -> Duration) {
        self.waiting.take_if(|(wait, end)| end.elapsed() >= quiet(*wait));
    }

    /// When the next try is due, unless there has been no failure.
    pub(crate) fn end(&self) -> Option<Instant> {
        self.waiting.map(|(_, end)| end)
    }

    pub(crate) fn is_over(&self) -> bool {
        self.end().is_none_or(|end| Instant::now() >= end)
    }
}
