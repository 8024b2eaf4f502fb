//! Background work. Each worker has a name, sleeps until an event, and backs off when it fails.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, pending, select_all};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::backoff::Backoff;
use super::error::Result;
use super::signal::Signal;
use crate::api::{WorkerState, WorkerStatus};

/// The least time between two turns of most workers, so that a burst of events costs one turn.
pub(crate) const PAUSE: Duration = Duration::from_millis(100);

type Record = Arc<Mutex<WorkerStatus>>;

/// All the background work of one pool.
pub(crate) struct Workers {
    records: Mutex<BTreeMap<String, Record>>,
    /// A disk that comes or goes may have mended what failed, so it ends every back-off.
    disk_changes: Signal,
    tasks: TaskTracker,
    pub(crate) stop: CancellationToken,
}

impl Workers {
    pub(crate) fn new(disk_changes: Signal) -> Arc<Self> {
        let (records, tasks, stop) = Default::default();
        Arc::new(Self { records, disk_changes, tasks, stop })
    }

    /// A worker that any of `events` wakes, at most once in `pause`. Workers that have the same name
    /// are listed as one.
    pub(crate) fn worker(&self, name: &str, pause: Duration, events: &[&Signal]) -> Worker {
        let new = || Arc::new(Mutex::new(WorkerStatus { name: name.into(), ..Default::default() }));
        Worker {
            record: self.records.lock().entry(name.into()).or_insert_with(new).clone(),
            events: events.iter().map(|&event| (event.clone(), event.count())).collect(),
            pause,
            alarm: Some(Instant::now()),
            backoff: Backoff::new(Duration::from_secs(2), Duration::from_secs(600)),
            turn_began: Instant::now(),
            disk_changes: (self.disk_changes.clone(), self.disk_changes.count()),
        }
    }

    /// Runs work until the pool is closed, when it is cancelled wherever it is.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        // Boxed, so that Tokio's task code is compiled once and not for each kind of work.
        self.spawn_boxed(Box::pin(work));
    }

    fn spawn_boxed(&self, work: BoxFuture<'static, ()>) {
        let (work, stop) = (AssertUnwindSafe(work).catch_unwind(), self.stop.clone());
        self.tasks.spawn(async move {
            // A pool that went on taking writes with no repair behind them would report false health.
            if let Some(Err(_)) = stop.run_until_cancelled(work).await {
                tracing::error!("background work panicked, so the pool takes no more writes");
                stop.cancel();
            }
        });
    }

    pub(crate) async fn close(&self) {
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    pub(crate) fn status(&self) -> Vec<WorkerStatus> {
        self.records.lock().values().map(|record| record.lock().clone()).collect()
    }
}

/// What a worker's loop holds: `loop { worker.wait().await; worker.note(turn().await); }`.
pub(crate) struct Worker {
    record: Record,
    /// Each with its count at the start of the last turn, so that no event during a turn is missed.
    events: Vec<(Signal, u64)>,
    pause: Duration,
    alarm: Option<Instant>,
    backoff: Backoff,
    turn_began: Instant,
    /// With its count when the back-off began.
    disk_changes: (Signal, u64),
}

impl Worker {
    /// Replaces the usual back-off, which goes from 2 s to 10 min.
    pub(crate) fn with_backoff(self, backoff: Backoff) -> Self {
        Self { backoff, ..self }
    }

    /// Returns when the next turn is due: after an event, an alarm or a back-off. The first is due after
    /// one pause.
    pub(crate) async fn wait(&mut self) {
        self.rest();
        sleep(self.pause).await;
        // A back-off wakes the worker once, since the work may be gone by then.
        let retry = self.backoff.end().filter(|&end| end > self.turn_began);
        let alarm = self.alarm.into_iter().chain(retry).min();
        if alarm.is_none_or(|at| at > Instant::now()) {
            let alarm = alarm.map_or_else(|| pending().boxed(), |at| sleep_until(at).boxed());
            let events = self.events.iter().chain(retry.map(|_| &self.disk_changes));
            let events = events.map(|(event, seen)| event.raised_since(*seen).boxed());
            let (_, woken_by, _) = select_all([alarm].into_iter().chain(events)).await;
            // The first event of a burst, such as the deletion of a folder, is too soon to act on.
            if woken_by > 0 {
                sleep(self.pause / 2).await;
            }
        }
        self.events.iter_mut().for_each(|(event, seen)| *seen = event.count());
        (self.alarm, self.turn_began) = (None, Instant::now());

        if self.disk_changes.0.count() != self.disk_changes.1 {
            self.backoff.reset();
        }
        self.begin_turn();
    }

    /// Waits for work that does not come as an event, such as the next item of a queue.
    pub(crate) async fn idle<F: Future>(&self, next: F) -> F::Output {
        self.rest();
        next.inspect(|_| self.begin_turn()).await
    }

    /// Asks for the next turn after this long, even with no event.
    pub(crate) fn wake_in(&mut self, time: Duration) {
        // A time that the clock can't hold never comes.
        self.alarm = self.alarm.into_iter().chain(Instant::now().checked_add(time)).min();
    }

    /// Takes the outcome of some work. An error starts a back-off, or doubles it.
    pub(crate) fn note<T>(&mut self, outcome: Result<T>) -> Option<T> {
        let (disk_changes, seen) = &mut self.disk_changes;
        if std::mem::replace(seen, disk_changes.count()) != *seen || outcome.is_ok() {
            self.backoff.reset();
        }
        if outcome.is_err() {
            self.backoff.fail();
        }
        outcome.inspect_err(|error| self.report(error)).ok()
    }

    /// What is left of the back-off. Events still wake the worker, for work that has not failed.
    pub(crate) fn retry_in(&self) -> Duration {
        let end = self.backoff.end().filter(|_| self.disk_changes.0.count() == self.disk_changes.1);
        end.map_or(Duration::ZERO, |end| end.saturating_duration_since(Instant::now()))
    }

    pub(crate) fn may_retry(&self) -> bool {
        self.retry_in().is_zero()
    }

    /// Asks for the next turn after the pause alone.
    pub(crate) fn again(&mut self) {
        self.wake_in(Duration::ZERO);
    }

    /// Shows an error in the status, with no back-off.
    pub(crate) fn report(&self, error: &dyn std::fmt::Display) {
        let mut record = self.record.lock();
        tracing::debug!(worker = record.name, %error, "background work failed");
        (record.last_error, record.errors) = (Some(error.to_string()), record.errors + 1);
    }

    /// Counts the items of the pass under way, such as extents.
    pub(crate) fn progress(&self, done: usize, total: usize) {
        let mut record = self.record.lock();
        (record.done, record.total) = (done as u64, total as u64);
    }

    pub(crate) fn set_state(&self, state: WorkerState) {
        self.record.lock().state = state;
    }

    pub(crate) fn rest(&self) {
        self.set_state(if self.may_retry() { WorkerState::Idle } else { WorkerState::Retrying });
    }

    pub(crate) fn begin_turn(&self) {
        let mut record = self.record.lock();
        (record.state, record.turns) = (WorkerState::Busy, record.turns + 1);
    }
}

/// Waits for a task and passes its panic on. A task is only cancelled when its runtime is
/// stopping, and then so is the caller.
pub(crate) async fn joined<T>(task: impl Future<Output = Result<T, tokio::task::JoinError>>) -> T {
    match task.await {
        Ok(value) => value,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        Err(_) => std::future::pending().await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Error;

    async fn waits(worker: &mut Worker) -> Option<Duration> {
        let started = Instant::now();
        tokio::time::timeout(Duration::from_secs(3600), worker.wait()).await.ok()?;
        Some(started.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn worker_runs_once_for_a_burst_of_events_and_never_without_one() {
        let event = Signal::default();
        let mut worker = Workers::new(Signal::default()).worker("test", PAUSE, &[&event]);
        assert_eq!(waits(&mut worker).await, Some(PAUSE));
        (0..3).for_each(|_| event.raise());
        assert_eq!(waits(&mut worker).await, Some(PAUSE + PAUSE / 2));
        assert_eq!(waits(&mut worker).await, None);
        tokio::spawn(async move { sleep(10 * PAUSE).map(|()| event.raise()).await });
        assert_eq!(waits(&mut worker).await, Some(10 * PAUSE + PAUSE / 2));
    }

    #[tokio::test(start_paused = true)]
    async fn back_off_doubles_until_a_disk_changes() {
        let disks = Signal::default();
        let mut worker = Workers::new(disks.clone()).worker("test", PAUSE, &[]);
        worker.wait().await;
        for seconds in [2, 4, 8] {
            worker.note::<()>(Err(Error::NoSpace));
            assert_eq!(waits(&mut worker).await, Some(Duration::from_secs(seconds)));
        }
        worker.note::<()>(Err(Error::NoSpace));
        assert!(!worker.may_retry());
        disks.raise();
        assert_eq!((waits(&mut worker).await, worker.may_retry()), (Some(PAUSE * 3 / 2), true));
        worker.note::<()>(Err(Error::NoSpace));
        assert_eq!(worker.retry_in(), Duration::from_secs(2));
    }
}
