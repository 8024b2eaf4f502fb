//! How much has been moved, how fast, and what is in the way.

use std::time::Duration;

use parking_lot::Mutex;

use crate::api::Progress;
use crate::base::Error;

/// The speed is that of about this much of the latest work.
const MEMORY_SECONDS: f64 = 60.0;

#[derive(Default)]
pub(crate) struct Tracker(Mutex<Record>);

#[derive(Default)]
struct Record {
    moved_bytes: u64,
    recent_bytes: f64,
    recent_seconds: f64,
    held_up: Option<String>,
}

impl Tracker {
    /// `time` includes the waits for the rate and for clients.
    pub(crate) fn moved(&self, bytes: u64, time: Duration) {
        let (mut record, seconds) = (self.0.lock(), time.as_secs_f64());
        let kept = (-seconds / MEMORY_SECONDS).exp();
        record.moved_bytes += bytes;
        record.recent_bytes = record.recent_bytes * kept + bytes as f64;
        record.recent_seconds = record.recent_seconds * kept + seconds;
        record.held_up = None;
    }

    pub(crate) fn hold_up(&self, error: Option<&Error>) {
        self.0.lock().held_up = error.map(Error::to_string);
    }

    pub(crate) fn report(&self, bytes_left: u64, read_only: Option<&String>) -> Progress {
        let record = self.0.lock();
        let held_up = read_only.or(record.held_up.as_ref()).filter(|_| bytes_left > 0).cloned();
        let is_timed = bytes_left > 0 && held_up.is_none() && record.recent_bytes > 0.0;
        let seconds = || bytes_left as f64 * record.recent_seconds / record.recent_bytes;
        Progress {
            bytes_left,
            bytes_moved: record.moved_bytes,
            seconds_left: is_timed.then(seconds),
            held_up,
        }
    }
}
