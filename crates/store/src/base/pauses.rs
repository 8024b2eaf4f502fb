//! Time in which the process did not run, as under SIGSTOP or in a paused container or virtual
//! machine. The monotonic clock counts it, but nothing could answer in it, so no limit may.

use std::collections::VecDeque;
use std::pin::{Pin, pin};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::error::Result;

const BEAT: Duration = Duration::from_millis(500);
/// A longer gap between two beats is a pause.
const MAX_GAP: Duration = Duration::from_secs(1);
const MAX_PAUSES: usize = 256;

/// Waits for `work` for a small part of `limit`. If it is not done by then, gives the time to count
/// against the limit. A wait that ends late has met a pause, and counts for little, but not for
/// nothing: on a machine that is always late, a call that hangs must still time out.
pub(crate) async fn wait_a_while<F: Future>(
    limit: Duration,
    work: Pin<&mut F>,
) -> Result<F::Output, Duration> {
    let (started, slice) = (Instant::now(), (limit / 4).min(Duration::from_secs(1)));
    tokio::time::timeout(slice, work).await.map_err(|_| {
        let took = started.elapsed();
        if took > slice + slice / 2 { slice / 8 } else { took }
    })
}

/// Gives up on `work` once the process has run for `limit`.
pub(crate) async fn timeout<F: Future>(limit: Duration, work: F) -> Option<F::Output> {
    let (mut work, mut waited) = (pin!(work), Duration::ZERO);
    loop {
        match wait_a_while(limit, work.as_mut()).await {
            Ok(output) => return Some(output),
            Err(time) => waited += time,
        }
        if waited >= limit {
            return None;
        }
    }
}

/// The latest pauses, for limits that no one task waits out.
#[derive(Default)]
pub(crate) struct Pauses(Mutex<Beats>);

#[derive(Default)]
struct Beats {
    last: Option<Instant>,
    /// When each began and ended.
    pauses: VecDeque<(Instant, Instant)>,
}

impl Beats {
    /// The pause that no beat has followed yet.
    fn present(&self, now: Instant) -> Option<(Instant, Instant)> {
        self.last.filter(|&last| now - last > MAX_GAP).map(|last| (last + BEAT, now))
    }
}

impl Pauses {
    /// Never returns.
    pub(crate) async fn watch(&self) {
        loop {
            self.beat();
            sleep(BEAT).await;
        }
    }

    fn beat(&self) {
        let (mut beats, now) = (self.0.lock(), Instant::now());
        if let Some(pause) = beats.present(now) {
            if beats.pauses.len() == MAX_PAUSES {
                beats.pauses.pop_front();
            }
            beats.pauses.push_back(pause);
        }
        beats.last = Some(now);
    }

    /// How long the process has run since then.
    pub(crate) fn running_since(&self, then: Instant) -> Duration {
        let (beats, now) = (self.0.lock(), Instant::now());
        let pauses = beats.pauses.iter().copied().chain(beats.present(now));
        let paused = pauses.map(|(began, ended)| ended.saturating_duration_since(began.max(then)));
        (now - then).saturating_sub(paused.sum())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tokio::time::advance;

    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[tokio::test(start_paused = true)]
    async fn pauses_do_not_use_up_a_time_out() {
        let limit = Duration::from_secs(4);
        let waiting = tokio::spawn(timeout(limit, std::future::pending::<()>()));
        for _ in 0..8 {
            sleep(Duration::from_millis(5)).await;
            advance(HOUR).await;
        }
        let resumed = Instant::now();
        assert_eq!(waiting.await.unwrap(), None);
        assert!((2500..=4000).contains(&resumed.elapsed().as_millis()), "{:?}", resumed.elapsed());
    }

    #[tokio::test(start_paused = true)]
    async fn pause_is_left_out_of_the_running_time() {
        let (pauses, started) = (Arc::new(Pauses::default()), Instant::now());
        let watching = pauses.clone();
        tokio::spawn(async move { watching.watch().await });
        sleep(Duration::from_secs(5)).await;
        advance(HOUR).await;
        assert_eq!(pauses.running_since(started).as_secs(), 5);
        let resumed = Instant::now();
        sleep(Duration::from_secs(7)).await;
        assert_eq!(pauses.running_since(started).as_secs(), 12);
        assert_eq!(pauses.running_since(resumed).as_secs(), 7);
    }
}
