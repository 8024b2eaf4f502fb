//! Holds background work to a rate.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

/// Shorter debts are carried forward, since the timer can't sleep for less.
const SHORTEST_SLEEP: Duration = Duration::from_millis(10);
/// The most that a pause in the work can be made up for.
const MAX_CREDIT: Duration = Duration::from_millis(100);

/// Work goes on for this long before it gives way, which is about the longest that it delays a client.
const TURN: Duration = Duration::from_millis(1);
/// The size of a read or write while clients are active. A call can't give way part of the way through.
pub(crate) const CONTENDED_BYTES: usize = 256 << 10;
/// A step that took longer was waiting for something, not working.
const MAX_TURN: Duration = Duration::from_millis(500);

pub(crate) struct Throttle {
    /// When the work so far would have finished at the allowed rate.
    due: Instant,
    /// When the work last went on after giving way.
    resumed: Instant,
}

impl Throttle {
    pub(crate) fn new() -> Self {
        Self { due: Instant::now(), resumed: Instant::now() }
    }

    /// If `contended`, rests for twice as long as the work has run since it last rested.
    pub(crate) async fn give_way(&mut self, contended: bool) {
        let worked = self.resumed.elapsed();
        if contended && worked < TURN {
            return;
        }
        if contended {
            sleep(2 * worked.min(MAX_TURN)).await;
        }
        self.resumed = Instant::now();
    }

    /// Accounts for `bytes` of work, and waits if it is ahead. A rate of zero means no limit, and
    /// ends a wait that has begun.
    pub(crate) async fn pace(&mut self, bytes: u64, bytes_per_second: impl Fn() -> u64) {
        let (now, rate) = (Instant::now(), bytes_per_second());
        if rate == 0 {
            self.due = now;
            return tokio::task::consume_budget().await;
        }
        if now > self.due + MAX_CREDIT {
            self.due = now - MAX_CREDIT;
        }
        self.due += Duration::from_secs_f64(bytes as f64 / rate as f64);
        while self.due > Instant::now() + SHORTEST_SLEEP && bytes_per_second() > 0 {
            sleep_until(self.due.min(Instant::now() + MAX_CREDIT)).await;
            self.resumed = Instant::now();
        }
    }
}
