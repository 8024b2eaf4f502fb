//! The simulated box: its drives, where each is mounted, and how each is misbehaving.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::filesystem::Filesystem;

pub(crate) type DriveId = usize;

/// How a drive is misbehaving now. Each rate is a chance for each call.
#[derive(Default, Clone, Copy)]
pub(crate) struct Mood {
    pub(crate) stalled: bool,
    /// Only writes hang, as on a frozen filesystem.
    pub(crate) frozen: bool,
    pub(crate) slow: bool,
    /// Something else has filled it, so that only what the store frees can be used.
    pub(crate) full_at: Option<u64>,
    pub(crate) read_error_rate: f64,
    pub(crate) write_error_rate: f64,
    /// A write is acknowledged, and lands somewhere else or nowhere.
    pub(crate) stray_write_rate: f64,
}

#[derive(Default)]
pub(crate) struct Drive {
    pub(crate) filesystem: Filesystem,
    pub(crate) mood: Mood,
    /// Raised when it is unplugged, which ends every handle on it.
    pub(crate) plugging: u64,
}

impl Drive {
    pub(crate) fn used_bytes(&self) -> u64 {
        self.filesystem.files().map(|(_, inode)| inode.cached.len() as u64).sum()
    }
}

pub(crate) struct Machine {
    pub(crate) drives: Vec<Drive>,
    pub(crate) mounts: BTreeMap<PathBuf, DriveId>,
    pub(crate) rng: ChaCha8Rng,
    /// Calls that change a drive, until the machine is to stop in the middle of whatever it is doing.
    pub(crate) fuse: Option<u64>,
    /// Instead of stopping the machine, the fuse unplugs the drive that the last call was for.
    pub(crate) fuse_unplugs: bool,
    pub(crate) blown: Arc<tokio::sync::Notify>,
    trace: DefaultHasher,
    pub(crate) counts: BTreeMap<&'static str, u64>,
}

pub(crate) type Shared = Arc<Mutex<Machine>>;

impl Machine {
    pub(crate) fn new(seed: u64) -> Shared {
        Arc::new(Mutex::new(Self {
            drives: Vec::new(),
            mounts: BTreeMap::new(),
            rng: ChaCha8Rng::seed_from_u64(seed),
            fuse: None,
            fuse_unplugs: false,
            blown: Arc::default(),
            trace: DefaultHasher::new(),
            counts: BTreeMap::new(),
        }))
    }

    pub(crate) fn mount_new(&mut self, path: &Path) -> DriveId {
        self.drives.push(Drive::default());
        self.mounts.insert(path.into(), self.drives.len() - 1);
        self.drives.len() - 1
    }

    /// Pulls a drive out, with the loss of whatever it had not synced.
    pub(crate) fn unplug(&mut self, id: DriveId) {
        self.mounts.retain(|_, mounted| *mounted != id);
        self.drives[id].plugging += 1;
        self.drives[id].filesystem.lose_power(&mut self.rng);
    }

    pub(crate) fn lose_power(&mut self) {
        self.drives.iter_mut().for_each(|drive| drive.filesystem.lose_power(&mut self.rng));
    }

    pub(crate) fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    pub(crate) fn record(&mut self, event: impl Hash) {
        event.hash(&mut self.trace);
    }

    /// A digest of every call made so far, and of when it was made.
    pub(crate) fn trace(&self) -> u64 {
        self.trace.finish()
    }
}
