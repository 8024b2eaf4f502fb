//! A thread that makes calls to the system drive, so that a drive that stalls holds only that thread.

use std::any::Any;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// How long a call may take if the runtime, and perhaps the catalog's state, waits for it.
pub(super) const BRIEF: Duration = Duration::from_secs(3);
/// The same for one that writes a batch of a rebuild, or all that is buffered.
pub(super) const BULK: Duration = Duration::from_secs(10);
/// The same for one that reads or removes a whole database.
pub(super) const WHOLE: Duration = Duration::from_secs(600);
/// A wait is counted in these, so that a pause of the whole process counts as only one.
pub(super) const SLICE: Duration = Duration::from_millis(100);

type Answer = Box<dyn Any + Send>;

/// Runs calls in the order given, and ends once it is dropped and has run them all.
pub(super) struct Thread {
    calls: mpsc::Sender<Box<dyn FnOnce() + Send>>,
    /// Calls that were given up on, and have yet to return.
    overdue: Arc<AtomicUsize>,
}

pub(super) fn stalled() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "its drive gives no answer")
}

pub(super) fn slices(limit: Duration) -> std::ops::Range<u128> {
    0..limit.as_millis() / SLICE.as_millis()
}

impl Thread {
    pub(super) fn spawn(name: &str) -> io::Result<Self> {
        let (calls, queue) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        std::thread::Builder::new()
            .name(name.into())
            .spawn(move || queue.into_iter().for_each(|call| call()))?;
        Ok(Self { calls, overdue: Arc::default() })
    }

    pub(super) fn send(&self, call: impl FnOnce() + Send + 'static) {
        // If the thread has panicked the call is dropped, which whoever waits for it sees.
        let _ = self.calls.send(Box::new(call));
    }

    /// Fails at once while an earlier call is overdue.
    pub(super) fn call<T: Send + 'static>(
        &self,
        limit: Duration,
        call: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<T> {
        // Boxed, so that the channel's code is compiled once and not for each kind of answer.
        let answer = self.call_boxed(limit, Box::new(|| Box::new(call())))?;
        Ok(*answer.downcast().expect("the call made it"))
    }

    fn call_boxed(
        &self,
        limit: Duration,
        call: Box<dyn FnOnce() -> Answer + Send>,
    ) -> io::Result<Answer> {
        if self.overdue.load(Relaxed) > 0 {
            return Err(stalled());
        }
        let (reply, receipt) = mpsc::sync_channel(1);
        self.send(move || drop(reply.send(call())));
        for _ in slices(limit) {
            match receipt.recv_timeout(SLICE) {
                Ok(value) => return Ok(value),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(io::Error::other("it panicked")),
            }
        }
        let overdue = self.overdue.clone();
        overdue.fetch_add(1, Relaxed);
        self.send(move || _ = overdue.fetch_sub(1, Relaxed));
        Err(stalled())
    }
}
