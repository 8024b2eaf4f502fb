//! Serves small reads that the page cache can answer, many on one thread.
//!
//! Waking a thread costs several times as much as such a read. They still can't be made on the
//! runtime's own threads: even with `RWF_NOWAIT`, read-ahead may block on a disk that hangs.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::fs::OFlags;
use rustix::io::{Errno, ReadWriteFlags};
use tokio::sync::{Semaphore, oneshot};
use tokio::time::timeout;

use super::Root;

/// A longer read is worth a thread of its own.
const MAX_BYTES: usize = 80 << 10;
const THREADS: usize = 4;
/// The longest that one disk can hold up a read of another.
const PATIENCE: Duration = Duration::from_millis(5);

struct Request {
    root: Arc<Root>,
    name: String,
    offset: u64,
    length: usize,
    reply: oneshot::Sender<Bytes>,
}

/// Shared by all of a pool's directories.
pub(super) struct CachedReads {
    waiting: Mutex<Vec<Request>>,
    threads: Arc<Semaphore>,
}

impl Default for CachedReads {
    fn default() -> Self {
        Self { waiting: Mutex::default(), threads: Arc::new(Semaphore::new(THREADS)) }
    }
}

/// Sends off all that are waiting, even if the read that was first has been cancelled.
struct Batch<'a>(&'a CachedReads);

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        let batch = std::mem::take(&mut *self.0.waiting.lock());
        let runtime = tokio::runtime::Handle::try_current();
        if let (Ok(thread), Ok(runtime)) = (self.0.threads.clone().try_acquire_owned(), runtime) {
            runtime.spawn_blocking(move || {
                let _thread = thread;
                let answers = Vec::from_iter(batch.iter().map(Request::read));
                for (request, bytes) in batch.into_iter().zip(answers) {
                    let _ = bytes.map(|bytes| request.reply.send(bytes));
                }
            });
        }
    }
}

impl CachedReads {
    /// `None` unless all of the bytes were at hand. Any error is left for a plain read to meet.
    pub(super) async fn read(
        &self,
        root: &Arc<Root>,
        name: &str,
        offset: u64,
        length: usize,
    ) -> Option<Bytes> {
        if length > MAX_BYTES || root.always_waits.load(Relaxed) {
            return None;
        }
        let (reply, receipt) = oneshot::channel();
        let is_first = {
            let mut waiting = self.waiting.lock();
            waiting.push(Request { root: root.clone(), name: name.into(), offset, length, reply });
            waiting.len() == 1
        };
        if is_first {
            let _batch = Batch(self);
            // The other requests that are ready get as far as their reads.
            tokio::task::yield_now().await;
        }
        timeout(PATIENCE, receipt).await.ok()?.ok()
    }
}

impl Request {
    fn read(&self) -> Option<Bytes> {
        let (file, mut buffer) =
            (self.root.open(&self.name, OFlags::RDONLY).ok()?, vec![0; self.length]);
        let into = &mut [std::io::IoSliceMut::new(&mut buffer)];
        let read = rustix::io::preadv2(file, into, self.offset, ReadWriteFlags::NOWAIT);
        if let Err(Errno::OPNOTSUPP | Errno::NOSYS) = read {
            self.root.always_waits.store(true, Relaxed);
        }
        (read == Ok(self.length)).then(|| buffer.into())
    }
}
