//! Holds background work to a rate.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, sleep_until};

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
/// While clients are active, one in this many of the pieces of work that share a throttle go on. Resting
/// is not enough on hard disks, which would still have a long read queued for each.
const CONTENDED_SHARE: usize = 4;

/// Several pieces of work may share one, and then rest together.
pub(crate) struct Throttle {
    /// When the work so far would have finished at the allowed rate.
    due: Mutex<Instant>,
    /// When the work last went on after giving way or, while it rests, when it will.
    resumed: Mutex<Instant>,
    turns: Semaphore,
}

impl Throttle {
    pub(crate) fn new() -> Self {
        Self::shared_by(1)
    }

    pub(crate) fn shared_by(pieces: usize) -> Self {
        let turns = Semaphore::new(pieces.div_ceil(CONTENDED_SHARE));
        Self { due: Instant::now().into(), resumed: Instant::now().into(), turns }
    }

    /// Waits for a `turn` if the work is `contended` and has none. It is given back when the work is not.
    pub(crate) async fn take_turn<'a>(
        &'a self,
        turn: &mut Option<SemaphorePermit<'a>>,
        contended: bool,
    ) {
        match (contended, &turn) {
            (true, None) => *turn = self.turns.acquire().await.ok(),
            (true, Some(_)) => {}
            (false, _) => *turn = None,
        }
    }

    /// If `contended`, rests for twice as long as the work has run since it last rested.
    pub(crate) async fn give_way(&self, contended: bool) {
        let (now, resumed) = (Instant::now(), *self.resumed.lock());
        if contended && resumed <= now && now - resumed < TURN {
            return;
        }
        if contended {
            let until = resumed.max(now + 2 * (now - resumed).min(MAX_TURN));
            *self.resumed.lock() = until;
            sleep_until(until).await;
        }
        self.resume();
    }

    fn resume(&self) {
        let mut resumed = self.resumed.lock();
        *resumed = Instant::now().max(*resumed);
    }

    /// Accounts for `bytes` of work, and waits if it is ahead. A rate of zero means no limit, and
    /// ends a wait that has begun.
    pub(crate) async fn pace(&self, bytes: u64, bytes_per_second: impl Fn() -> u64) {
        let (now, rate, mut due) = (Instant::now(), bytes_per_second(), *self.due.lock());
        if rate == 0 {
            *self.due.lock() = now;
            return tokio::task::consume_budget().await;
        }
        if now > due + MAX_CREDIT {
            due = now - MAX_CREDIT;
        }
        due += Duration::from_secs_f64(bytes as f64 / rate as f64);
        *self.due.lock() = due;
        while due > Instant::now() + SHORTEST_SLEEP && bytes_per_second() > 0 {
            sleep_until(due.min(Instant::now() + MAX_CREDIT)).await;
            self.resume();
        }
    }
}
