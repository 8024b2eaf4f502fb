//! The only ways in which disks, the calendar and randomness enter the store.
//!
//! Elapsed time comes from `tokio::time`, which a simulator can pause. This module is public for
//! the simulator alone, and may change in any release.

pub(crate) mod directory;
mod disk;
mod index_drive;
mod tree;

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::directory::Directories;
pub use self::disk::{Backend, Disk, DiskFile, Entry, Identity, Listing, Run, Space};
pub(crate) use self::index_drive::Drive;
pub use self::index_drive::IndexDrive;
pub(crate) use self::tree::{IndexError, MemoryTree, Tree, Visit};
use crate::api::OpenError;
use crate::base::{Format, HistoryId, PoolId, Result, joined};

pub(crate) const MAX_RESERVE_BYTES: u64 = 512 << 20;
/// How full disks are taken to get.
pub(crate) const PLANNED_FILL: f64 = 0.8;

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
    /// The most data of small writes that the journal holds while their fragments are not yet synced.
    /// With zero, every write waits for its fragments.
    pub max_logged_bytes: u64,
    /// The longest write that is held in memory and packed with others.
    pub max_packed_bytes: usize,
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
    /// The fill that the figures for the full pool are forecast at. With zero, as in a simulation,
    /// they are those of the pool as it is.
    pub planned_fill: f64,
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
            planned_fill: PLANNED_FILL,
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
            max_logged_bytes: 8 << 20,
            max_packed_bytes: 4 << 20,
            speed_probe_bytes: 2 << 20,
            max_reserve_bytes: MAX_RESERVE_BYTES,
            purge_period: Duration::from_secs(600),
            model_interval: Duration::ZERO,
            samples_repair_order: true,
            planned_fill: 0.0,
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

    pub(crate) fn new_pool_id(&self) -> PoolId {
        PoolId(u128::from(self.random()) << 64 | u128::from(self.random()))
    }

    /// The time keeps it above those that the caller does not know of.
    pub(crate) fn history_after(&self, last: Option<HistoryId>) -> HistoryId {
        HistoryId(self.unix_millis().max(last.map_or(0, |last| last.0 + 1)))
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
        // Boxed, so that Tokio's task code is compiled once and not for each kind of work.
        let work: Box<dyn FnOnce() -> Box<dyn Any + Send> + Send> = Box::new(|| Box::new(work()));
        *joined(tokio::task::spawn_blocking(work)).await.downcast().expect("the work made it")
    }
}
