//! Spaces out the tries of work that keeps failing.

use std::time::Duration;

use tokio::time::Instant;

use crate::Error;
use crate::pool::Pool;

const FIRST_WAIT: Duration = Duration::from_secs(2);
const LAST_WAIT: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(crate) struct Backoff(Option<Setback>);

struct Setback {
    at: Instant,
    wait: Duration,
    disk_changes: u64,
}

impl Backoff {
    /// A disk that comes or goes ends the wait.
    pub(crate) fn is_over(&mut self, pool: &Pool) -> bool {
        self.0.take_if(|setback| setback.disk_changes != pool.disks.changes());
        self.0.as_ref().is_none_or(|setback| setback.at.elapsed() >= setback.wait)
    }

    pub(crate) fn note<T>(&mut self, pool: &Pool, outcome: Result<T, Error>) -> Option<T> {
        let wait = self.0.take().map_or(FIRST_WAIT, |setback| LAST_WAIT.min(2 * setback.wait));
        if let Err(error) = &outcome {
            tracing::debug!(%error, ?wait, "a move will be tried again");
            self.0 = Some(Setback { at: Instant::now(), wait, disk_changes: pool.disks.changes() });
        }
        outcome.ok()
    }
}
