//! The simulated box: its drives, where each is mounted, and how each is misbehaving.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::filesystem::{Filesystem, Inode};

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

/// A fault that never ends. It spares the labels, so that the drive does not look dead.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Flaw {
    /// Whether writes reach the medium with a flipped bit. Otherwise reads fail.
    pub(crate) rots: bool,
    pub(crate) rate: f64,
    pub(crate) spares_journal: bool,
}

impl Flaw {
    pub(crate) fn affects(&self, file: &str) -> bool {
        file.starts_with("extents/") || !self.spares_journal && file.starts_with("journal/")
    }
}

#[derive(Default, Clone)]
pub(crate) struct Drive {
    pub(crate) filesystem: Filesystem,
    pub(crate) mood: Mood,
    pub(crate) flaw: Option<Flaw>,
    /// How often the store has met the flaw in a fragment.
    pub(crate) flaw_shown: u64,
    /// Calls that changed it, or would have.
    pub(crate) writes: u64,
    /// Raised when it is unplugged, which ends every handle on it.
    pub(crate) plugging: u64,
}

impl Drive {
    pub(crate) fn used_bytes(&self) -> u64 {
        self.filesystem.files().map(|(_, inode)| inode.cached.len() as u64).sum()
    }

    pub(crate) fn newest_manifest(&self) -> Option<(&String, &Inode)> {
        self.filesystem.files().filter(|(name, _)| name.contains("/manifest-")).last()
    }

    /// Whether its newest manifest can be read, and has the checksum that docs/format.md describes.
    pub(crate) fn can_show_manifest(&self) -> bool {
        let (Some((name, inode)), Some(pool)) = (self.newest_manifest(), self.filesystem.pool_id())
        else {
            return false;
        };
        let is_whole = |(sum, body): (&[u8; 32], &[u8])| {
            blake3::hash(&[pool, name.as_bytes(), body].concat()) == *sum
        };
        inode.cached.split_first_chunk().is_some_and(is_whole)
            && inode.unreadable.is_empty()
            && !self.flaw.is_some_and(|flaw| !flaw.rots && flaw.affects(name))
    }
}

/// The process is short of file descriptors.
#[derive(Clone, Copy)]
pub(crate) struct Exhaustion {
    /// The chance that a call fails for that.
    pub(crate) rate: f64,
    /// The shortage is brief, and only meets the files whose names start with this.
    pub(crate) prefix: &'static str,
}

/// How much a drive holds.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub(crate) total_bytes: u64,
    /// What the store can fill, if that is little enough to matter. Other files have the rest.
    pub(crate) room_bytes: Option<u64>,
}

impl Size {
    pub(crate) const AMPLE: Self = Self { total_bytes: 1 << 30, room_bytes: None };
}

#[derive(Clone)]
pub(crate) struct Machine {
    pub(crate) drive_size: Size,
    pub(crate) drives: Vec<Drive>,
    pub(crate) mounts: BTreeMap<PathBuf, DriveId>,
    pub(crate) rng: ChaCha8Rng,
    /// Calls that change a drive, until the machine is to stop in the middle of whatever it is doing.
    pub(crate) fuse: Option<u64>,
    /// Instead of stopping the machine, the fuse unplugs the drive that the last call was for.
    pub(crate) fuse_unplugs: bool,
    pub(crate) blown: Arc<tokio::sync::Notify>,
    pub(crate) exhaustion: Option<Exhaustion>,
    /// The calendar at the start of this boot.
    pub(crate) calendar: Duration,
    /// How long the process is to be paused inside its next write.
    pub(crate) pause: Option<Duration>,
    pub(crate) pauses: u64,
    /// The journal segment that was last appended to.
    pub(crate) open_segment: String,
    trace: DefaultHasher,
    pub(crate) counts: BTreeMap<&'static str, u64>,
}

pub(crate) type Shared = Arc<Mutex<Machine>>;

impl Machine {
    pub(crate) fn new(seed: u64) -> Shared {
        Arc::new(Mutex::new(Self {
            drive_size: Size::AMPLE,
            drives: Vec::new(),
            mounts: BTreeMap::new(),
            rng: ChaCha8Rng::seed_from_u64(seed),
            fuse: None,
            fuse_unplugs: false,
            blown: Arc::default(),
            exhaustion: None,
            calendar: Duration::from_secs(1_800_000_000),
            pause: None,
            pauses: 0,
            open_segment: String::new(),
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

    pub(crate) fn holds_journal(&self, id: DriveId) -> bool {
        self.drives[id].filesystem.names.contains_key(&self.open_segment)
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
