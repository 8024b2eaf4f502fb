//! One stay of a disk in the pool: its I/O, with time limits, byte counts and a verdict on errors.
//!
//! A failed write or sync ends the stay for writing, for good. The kernel may have dropped the
//! dirty pages, so a second sync could report success for bytes that are gone. A disk that
//! recovers gets a new `Attached`, and no file of the old one is written again.

use std::io;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use parking_lot::Mutex;
use rustix::io::Errno;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout};

use super::health::{Errors, Health};
use super::slowness::{PATIENCE, Slowness};
use crate::base::{Cause, DiskId, Format, Meter, Result, Signal, wait_a_while};
use crate::environment::{Disk, DiskFile, Entry, Identity, Run, Space};

/// A call may queue behind others that do finish for this many time-outs.
const MAX_TIMEOUTS: u32 = 6;

#[derive(Debug, Clone, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub(crate) enum DiskError {
    #[error("it is full")]
    Full,
    /// The process's trouble, not the disk's.
    #[error("the process is out of memory or file descriptors")]
    Exhausted,
    #[error("a file is missing")]
    NotFound,
    #[error("it is offline")]
    Offline,
    #[error("{0}")]
    Io(#[source] Cause),
}

impl From<io::Error> for DiskError {
    fn from(error: io::Error) -> Self {
        match (error.kind(), Errno::from_io_error(&error)) {
            (io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded, _) => Self::Full,
            (io::ErrorKind::NotFound, _) => Self::NotFound,
            (io::ErrorKind::NotConnected, _) => Self::Offline,
            (_, Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM)) => Self::Exhausted,
            _ => Self::Io(error.into()),
        }
    }
}

impl DiskError {
    /// Whether the disk stays in service after a write fails this way.
    pub(crate) fn spares_disk(&self) -> bool {
        matches!(self, Self::Full | Self::Exhausted)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Fault {
    pub(crate) since: Instant,
    pub(crate) reason: String,
}

#[derive(Clone, Copy)]
enum Access {
    Read,
    Write,
    Probe,
    /// A whole listing by another host, which times each page of it. Probes find out if that host
    /// is gone.
    RemoteListing,
}

/// Where a stay reports to.
#[derive(Default)]
pub(crate) struct Observers {
    /// The table's fields of the same names.
    pub(super) changed: Signal,
    pub(super) drift: Signal,
    pub(super) shortages: Arc<AtomicU64>,
    pub(super) health: Arc<Health>,
}

pub(crate) struct Attached {
    pub(crate) id: DiskId,
    pub(crate) path: PathBuf,
    disk: Arc<dyn Disk>,
    limit: Duration,
    observers: Arc<Observers>,
    /// Why it takes no more writes. It may still be read, as a last resort.
    fault: OnceLock<Fault>,
    /// Set when it can't be read either.
    gone: OnceLock<()>,
    has_hung: AtomicBool,
    /// How many calls of each kind have returned.
    answers: [AtomicU64; 4],
    /// Set when it takes no writes because it is of another history.
    aside: OnceLock<&'static str>,
    /// The format that it is labelled with.
    format: Mutex<Format>,
    slowness: Slowness,
    space: Mutex<Space>,
}

impl Attached {
    pub(crate) fn new(
        id: DiskId,
        path: &Path,
        disk: Arc<dyn Disk>,
        limit: Duration,
        observers: Arc<Observers>,
    ) -> Arc<Self> {
        Arc::new(Self {
            id,
            path: path.into(),
            disk,
            limit,
            observers,
            fault: OnceLock::new(),
            gone: OnceLock::new(),
            has_hung: AtomicBool::new(false),
            answers: Default::default(),
            slowness: Slowness::new(),
            aside: OnceLock::new(),
            format: Mutex::default(),
            space: Mutex::default(),
        })
    }

    pub(crate) fn fault(&self) -> Option<&Fault> {
        self.fault.get()
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.fault.get().is_none()
    }

    pub(crate) fn is_readable(&self) -> bool {
        self.gone.get().is_none()
    }

    /// Whether a call that never returned has ended this stay.
    pub(crate) fn has_hung(&self) -> bool {
        self.has_hung.load(Relaxed)
    }

    pub(crate) fn is_slow(&self) -> bool {
        self.slowness.is_slow()
    }

    /// For a read that has waited since `asked_at`. If this is true, reads go around the disk for a while.
    pub(crate) fn proves_slow(&self, asked_at: Instant) -> bool {
        self.slowness.judge(asked_at)
    }

    /// Waits for a read of this disk, and gives it up if the disk proves slow.
    pub(crate) async fn unless_slow(&self, read: impl Future<Output = ()>) {
        let (mut read, asked_at) = (pin!(read), Instant::now());
        while timeout(PATIENCE, read.as_mut()).await.is_err() && !self.proves_slow(asked_at) {}
    }

    pub(crate) fn identity(&self) -> Identity {
        self.disk.identity()
    }

    pub(crate) fn devices(&self) -> Option<&[String]> {
        self.disk.devices()
    }

    pub(crate) fn is_remote(&self) -> bool {
        self.disk.is_remote()
    }

    pub(crate) fn confine(&self) {
        self.disk.confine();
    }

    /// The room at the last probe, less what has been written since.
    pub(crate) fn space(&self) -> Space {
        *self.space.lock()
    }

    pub(super) fn set_space(&self, space: Space) {
        *self.space.lock() = space;
    }

    pub(crate) fn stop_writes(&self, reason: String) {
        if self.fault.set(Fault { since: Instant::now(), reason }).is_ok() {
            self.observers.changed.raise();
        }
    }

    pub(crate) fn detach(&self, reason: String) {
        self.stop_writes(reason);
        if self.gone.set(()).is_ok() {
            self.observers.changed.raise();
        }
    }

    pub(crate) fn set_aside(&self, reason: &'static str) {
        let _ = self.aside.set(reason);
        self.stop_writes(reason.into());
    }

    pub(crate) fn why_set_aside(&self) -> Option<&'static str> {
        self.aside.get().copied()
    }

    pub(crate) fn is_set_aside(&self) -> bool {
        self.aside.get().is_some()
    }

    pub(super) fn directory(&self) -> Arc<dyn Disk> {
        self.disk.clone()
    }

    pub(crate) fn format(&self) -> Format {
        *self.format.lock()
    }

    pub(crate) fn set_format(&self, format: Format) {
        *self.format.lock() = format;
    }

    pub(crate) fn unlock(&self) {
        self.disk.unlock();
    }

    fn allows(&self, access: Access) -> bool {
        match access {
            Access::Read | Access::Probe | Access::RemoteListing => self.is_readable(),
            Access::Write => self.is_writable(),
        }
    }

    async fn call<T>(
        &self,
        access: Access,
        call: impl Future<Output = io::Result<T>>,
    ) -> Result<T, DiskError> {
        self.call_or(access, call, || {}).await
    }

    /// Runs `if_hung` if it is this call that takes the disk out.
    async fn call_or<T>(
        &self,
        access: Access,
        call: impl Future<Output = io::Result<T>>,
        if_hung: impl FnOnce(),
    ) -> Result<T, DiskError> {
        let (mut call, answers) = (pin!(call), &self.answers[access as usize]);
        let (mut seen, mut waited, mut quiet) =
            (answers.load(Relaxed), Duration::ZERO, Duration::ZERO);
        while self.allows(access) {
            if quiet >= self.limit || waited / MAX_TIMEOUTS >= self.limit {
                self.give_up(access, waited);
                if self.has_hung() {
                    if_hung();
                }
                break;
            }
            let time = match wait_a_while(self.limit, call.as_mut()).await {
                Ok(result) => {
                    answers.fetch_add(1, Relaxed);
                    if matches!(access, Access::Read) {
                        self.slowness.note_answer();
                    }
                    return result.map_err(|error| self.judge(access, error));
                }
                Err(_) if matches!(access, Access::RemoteListing) => continue,
                Err(time) => time,
            };
            let now = answers.load(Relaxed);
            let is_quiet = std::mem::replace(&mut seen, now) == now;
            (waited, quiet) = (waited + time, if is_quiet { quiet + time } else { Duration::ZERO });
        }
        Err(DiskError::Offline)
    }

    fn give_up(&self, access: Access, waited: Duration) {
        self.count(|errors| errors.timeout += 1);
        // Another host's silence may be the network's.
        self.has_hung.store(!self.is_remote(), Relaxed);
        let seconds = waited.as_secs();
        match access {
            Access::Write => self.stop_writes(format!("a write hung for {seconds} s")),
            _ => self.detach(format!("it gave no answer for {seconds} s")),
        }
    }

    /// Another host counts the errors of its own disks, whoever made the call.
    fn count(&self, error: impl FnOnce(&mut Errors)) {
        if !self.is_remote() {
            self.observers.health.note(|news| error(&mut news.errors));
        }
    }

    fn judge(&self, access: Access, error: io::Error) -> DiskError {
        let text = error.to_string();
        let error = DiskError::from(error);
        match (access, &error) {
            (Access::Read, DiskError::Io(_)) => self.count(|errors| errors.read += 1),
            (Access::Write, DiskError::Io(_)) => self.count(|errors| errors.write += 1),
            (_, DiskError::Exhausted) => _ = self.observers.shortages.fetch_add(1, Relaxed),
            _ => {}
        }
        match (access, &error) {
            (_, DiskError::Full) => self.space.lock().available_bytes = 0,
            (_, DiskError::Offline) => self.detach(text),
            (_, DiskError::Exhausted) | (Access::Read | Access::RemoteListing, _) => {}
            (Access::Write, _) => self.stop_writes(format!("a write failed: {text}")),
            (Access::Probe, DiskError::NotFound) => {
                self.detach("its directory, or what it held, is gone".into())
            }
            (Access::Probe, _) => self.detach(text),
        }
        error
    }

    /// Detaches the disk unless it is still there, and refreshes its free space.
    pub(crate) async fn probe(&self, witnesses: &'static [&'static str]) -> Result<(), DiskError> {
        let space = self.call(Access::Probe, self.disk.probe(witnesses)).await?;
        if std::mem::replace(&mut *self.space.lock(), space).available_bytes
            != space.available_bytes
        {
            self.observers.drift.raise();
        }
        Ok(())
    }

    pub(crate) async fn list(&self, dir: &str) -> Result<Vec<Entry>, DiskError> {
        if self.is_remote() {
            return self.call(Access::RemoteListing, self.disk.list(dir)).await;
        }
        let Some(mut listing) = self.call(Access::Read, self.disk.list_in_pages(dir)).await? else {
            return self.call(Access::Read, self.disk.list(dir)).await;
        };
        let mut entries = Vec::new();
        while let Some(page) = self.call(Access::Read, listing.next_page()).await? {
            entries.extend(page);
        }
        Ok(entries)
    }

    pub(crate) async fn read(
        &self,
        file: &str,
        offset: u64,
        length: usize,
        meter: &Meter,
    ) -> Result<Bytes, DiskError> {
        let read = self.disk.read(file, offset, length);
        let blame_file = || self.observers.health.note_hung(file);
        let bytes = self.call_or(Access::Read, read, blame_file).await?;
        meter.add_read(bytes.len() as u64, self.is_remote());
        Ok(bytes)
    }

    /// Only a hint: the reads that follow meet any error, and are the ones that count.
    pub(crate) async fn prefetch(&self, file: &str, offset: u64, length: u64) {
        let prefetch = self.disk.prefetch(file, offset, length).map(|_| Ok(()));
        let _ =
            self.call_or(Access::Read, prefetch, || self.observers.health.note_hung(file)).await;
    }

    pub(crate) async fn uncache(&self, file: &str) {
        // Only a hint: the read that follows meets any real trouble.
        let _ = self.call(Access::Read, self.disk.uncache(file)).await;
    }

    pub(crate) async fn make_dir(&self, dir: &str) -> Result<(), DiskError> {
        self.call(Access::Write, self.disk.make_dir(dir)).await
    }

    pub(crate) async fn sync_dir(&self, dir: &str) -> Result<(), DiskError> {
        self.call(Access::Write, self.disk.sync_dir(dir)).await
    }

    pub(crate) async fn create(self: &Arc<Self>, file: &str) -> Result<OpenFile, DiskError> {
        let file = self.call(Access::Write, self.disk.create(file)).await?;
        Ok(OpenFile { disk: self.clone(), file })
    }

    /// Creates a file whose name survives a power cut.
    pub(crate) async fn create_durable(
        self: &Arc<Self>,
        file: &str,
    ) -> Result<OpenFile, DiskError> {
        let created = self.create(file).await?;
        self.sync_dir(parent(file)).await?;
        Ok(created)
    }

    /// Writes a small file durably.
    pub(crate) async fn put(
        self: &Arc<Self>,
        file: &str,
        bytes: Bytes,
        meter: &Meter,
    ) -> Result<OpenFile, DiskError> {
        let created = self.create(file).await?;
        created.write_synced(vec![Run { offset: 0, pieces: vec![bytes] }], meter).await?;
        // Last, since most filesystems have then made the name durable already.
        self.sync_dir(parent(file)).await?;
        Ok(created)
    }

    pub(crate) async fn discard(
        &self,
        file: &str,
        offset: u64,
        length: u64,
    ) -> Result<(), DiskError> {
        self.call(Access::Write, absent_is_fine(self.disk.discard(file, offset, length))).await
    }

    pub(crate) async fn remove(&self, file: &str) -> Result<(), DiskError> {
        self.call(Access::Write, absent_is_fine(self.disk.remove(file))).await
    }
}

async fn absent_is_fine(call: impl Future<Output = io::Result<()>>) -> io::Result<()> {
    match call.await {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

fn parent(file: &str) -> &str {
    file.rsplit_once('/').map_or(".", |(dir, _)| dir)
}

#[derive(Clone)]
pub(crate) struct OpenFile {
    pub(crate) disk: Arc<Attached>,
    file: Arc<dyn DiskFile>,
}

impl OpenFile {
    pub(crate) async fn write(&self, runs: Vec<Run>, meter: &Meter) -> Result<(), DiskError> {
        self.counted(runs.iter().map(Run::bytes).sum(), self.file.write(runs), meter).await
    }

    /// Writes, and makes this and all earlier writes durable.
    pub(crate) async fn write_synced(
        &self,
        runs: Vec<Run>,
        meter: &Meter,
    ) -> Result<(), DiskError> {
        self.counted(runs.iter().map(Run::bytes).sum(), self.file.write_synced(runs), meter).await
    }

    async fn counted(
        &self,
        bytes: u64,
        write: impl Future<Output = io::Result<()>>,
        meter: &Meter,
    ) -> Result<(), DiskError> {
        self.disk.call(Access::Write, write).await?;
        meter.add_written(bytes, self.disk.is_remote());
        let mut space = self.disk.space.lock();
        space.available_bytes = space.available_bytes.saturating_sub(bytes);
        Ok(())
    }

    pub(crate) async fn write_at(
        &self,
        offset: u64,
        bytes: Bytes,
        meter: &Meter,
    ) -> Result<(), DiskError> {
        self.write(vec![Run { offset, pieces: vec![bytes] }], meter).await
    }

    pub(crate) async fn sync(&self) -> Result<(), DiskError> {
        self.disk.call(Access::Write, self.file.sync()).await
    }
}
