//! The only ways in which disks, the calendar and randomness enter the store.
//!
//! Elapsed time comes from `tokio::time`, which a simulator can pause. This module is public for
//! the simulator alone, and may change in any release.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::OpenError;
pub use crate::catalog::home::simulated::IndexDrive;
use crate::disk::directory::Directories;
use crate::disk::format::Format;
use crate::placement::room::MAX_RESERVE_BYTES;

/// Finds disks by path.
#[async_trait]
pub trait Backend: Send + Sync {
    /// Opens the directory that is at `path` now. The handle stays with that directory.
    async fn open(&self, path: &Path) -> io::Result<Arc<dyn Disk>>;
}

/// One directory tree. Names are relative to it, and `"."` is its root.
///
/// Nothing survives a power cut until it is synced: a file's bytes by [`DiskFile::sync`], its name
/// by [`Disk::sync_dir`].
#[async_trait]
pub trait Disk: Send + Sync {
    /// Which directory this is.
    fn identity(&self) -> Identity;
    /// Whether it is another host's.
    fn is_remote(&self) -> bool {
        false
    }

    /// From now on follows no link that leads out of the directory.
    fn confine(&self) {}

    /// Keeps other processes out, or fails with `WouldBlock` and the name of the holder.
    async fn lock(&self) -> io::Result<()>;
    /// Lets other processes in.
    fn unlock(&self);
    /// Checks that the directory is still at its path and, unless `witnesses` is empty, that one
    /// of those files opens. Reads no data, so that an idle disk can spin down.
    async fn probe(&self, witnesses: &'static [&'static str]) -> io::Result<Space>;
    /// The entries of a directory.
    async fn list(&self, dir: &str) -> io::Result<Vec<Entry>>;
    /// The same entries a page at a time, if the disk can give them so. Each page has a time limit
    /// of its own.
    async fn list_in_pages(&self, _dir: &str) -> io::Result<Option<Box<dyn Listing>>> {
        Ok(None)
    }
    /// Makes a directory, unless it exists.
    async fn make_dir(&self, dir: &str) -> io::Result<()>;
    /// Makes the names in a directory durable.
    async fn sync_dir(&self, dir: &str) -> io::Result<()>;
    /// Reads `length` bytes, or fewer where the file ends.
    async fn read(&self, file: &str, offset: u64, length: usize) -> io::Result<Bytes>;
    /// Drops what is cached of a file, so that the next read tests the medium.
    async fn uncache(&self, file: &str) -> io::Result<()>;
    /// Opens a file for writing, creating it if need be. Never truncates.
    async fn create(&self, file: &str) -> io::Result<Arc<dyn DiskFile>>;
    /// Gives back the room of a range, which then reads as zeros, if the filesystem can.
    async fn discard(&self, file: &str, offset: u64, length: u64) -> io::Result<()>;
    /// Removes a file.
    async fn remove(&self, file: &str) -> io::Result<()>;
}

/// A directory that is being listed.
#[async_trait]
pub trait Listing: Send {
    /// Some more entries, or `None` after the last.
    async fn next_page(&mut self) -> io::Result<Option<Vec<Entry>>>;
}

/// A file open for writing.
#[async_trait]
pub trait DiskFile: Send + Sync {
    /// Writes each run at its offset.
    async fn write(&self, runs: Vec<Run>) -> io::Result<()>;
    /// Makes the bytes written durable. Fails if the file has been deleted meanwhile.
    async fn sync(&self) -> io::Result<()>;
    /// Writes and then syncs, which a disk may do in one trip.
    async fn write_synced(&self, runs: Vec<Run>) -> io::Result<()> {
        self.write(runs).await?;
        self.sync().await
    }
}

/// Buffers to be written one after another.
#[derive(Debug, Clone)]
pub struct Run {
    /// Where the first goes.
    pub offset: u64,
    /// The buffers.
    pub pieces: Vec<Bytes>,
}

/// Tells directories, and the devices under them, apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Identity {
    /// The filesystem's device.
    pub device: u64,
    /// The directory's number on it.
    pub inode: u64,
}

/// The room on a filesystem.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Space {
    /// Its size.
    pub total_bytes: u64,
    /// What can still be written: zero when it is out of inodes.
    pub available_bytes: u64,
}

/// A name in a directory.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entry {
    /// The name.
    pub name: String,
    /// The file's length.
    pub length: u64,
    /// The room that it takes, which holes make less than its length.
    pub allocated_bytes: u64,
}

/// The calendar.
pub trait Clock: Send + Sync {
    /// The time since 1970.
    fn now(&self) -> Duration;
}

struct SystemClock;

impl Clock for SystemClock {
    #[expect(clippy::disallowed_methods, reason = "this is the one way to the calendar")]
    fn now(&self) -> Duration {
        SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
    }
}

/// What a store runs on.
pub struct Environment {
    pub(crate) backend: Arc<dyn Backend>,
    clock: Arc<dyn Clock>,
    random: Mutex<ChaCha8Rng>,
    /// Whether long computations may leave the runtime's threads, which a replay can't allow.
    threaded: bool,
    /// The size at which the journal starts a new segment.
    pub journal_segment_bytes: u64,
    /// The size of the write that times a disk.
    pub speed_probe_bytes: usize,
    /// The most that a disk reserves for repair and compaction, unless its extents need more.
    pub max_reserve_bytes: u64,
    /// How long a cluster keeps a deletion on record. A host that is away for longer builds its
    /// index anew.
    pub purge_period: Duration,
    /// The least time between two runs of the reliability model.
    pub model_interval: Duration,
    /// Whether the model plays fatal sets out against the repair queue. Without that its figures are
    /// cheaper and more pessimistic, and the expected bytes lost leave all but the journal out.
    pub samples_repair_order: bool,
    /// Whether a leap in elapsed time is taken for a pause of the process. A life test leaps over
    /// time in which the process does run.
    pub notices_pauses: bool,
    /// Stands in for the index directory.
    pub index_drive: Option<IndexDrive>,
    /// The format that a pool is created in. With 1 it is made as the first release would.
    pub new_pool_format: u32,
}

impl Environment {
    /// Real directories, the system's clock and a random seed.
    #[expect(clippy::disallowed_methods, reason = "this is the one way to real randomness")]
    pub fn real() -> Result<Self, OpenError> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed)
            .map_err(|error| OpenError(format!("the system gives no random numbers: {error}")))?;
        let directories = Arc::new(Directories::default());
        Ok(Self {
            random: Mutex::new(ChaCha8Rng::from_seed(seed)),
            threaded: true,
            ..Self::simulated(directories, Arc::new(SystemClock), 0)
        })
    }

    /// Takes its random choices from `seed`, which must differ at each opening of a pool.
    pub fn seeded(self, seed: [u8; 32]) -> Self {
        Self { random: Mutex::new(ChaCha8Rng::from_seed(seed)), ..self }
    }

    /// Takes the calendar from `clock`.
    pub fn with_clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// Reaches its disks through what `wrap` puts around them, as a test does to add faults.
    pub fn wrapped(self, wrap: impl FnOnce(Arc<dyn Backend>) -> Arc<dyn Backend>) -> Self {
        Self { backend: wrap(self.backend), ..self }
    }

    /// An environment in which a run on a single-threaded runtime follows from `seed`.
    pub fn simulated(backend: Arc<dyn Backend>, clock: Arc<dyn Clock>, seed: u64) -> Self {
        Self {
            backend,
            clock,
            random: Mutex::new(ChaCha8Rng::seed_from_u64(seed)),
            threaded: false,
            journal_segment_bytes: 4 << 20,
            speed_probe_bytes: 2 << 20,
            max_reserve_bytes: MAX_RESERVE_BYTES,
            purge_period: Duration::from_secs(600),
            model_interval: Duration::ZERO,
            samples_repair_order: true,
            notices_pauses: true,
            index_drive: None,
            new_pool_format: Format::NEWEST.version.into(),
        }
    }

    pub(crate) fn unix_millis(&self) -> u64 {
        self.clock.now().as_millis() as u64
    }

    pub(crate) fn format_of_new_pool(&self) -> Format {
        if self.new_pool_format == 1 { Format::FIRST } else { Format::NEWEST }
    }

    pub(crate) fn random(&self) -> u64 {
        self.random.lock().next_u64()
    }

    pub(crate) fn rng(&self) -> ChaCha8Rng {
        ChaCha8Rng::seed_from_u64(self.random())
    }

    /// Runs work that may take long enough to hold up requests.
    pub(crate) async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        if !self.threaded {
            return work();
        }
        joined(tokio::task::spawn_blocking(work)).await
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
