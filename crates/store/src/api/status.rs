//! A report on the pool. Field names are those of `stripewise status --json`.

mod cluster;
mod history;
mod moves;
mod reliability;
mod smart;
mod what_if;
mod workers;

use serde::{Deserialize, Serialize};

pub use self::cluster::*;
pub use self::history::*;
pub use self::moves::*;
pub use self::reliability::*;
pub use self::smart::*;
pub use self::what_if::*;
pub use self::workers::*;

/// The pool at one moment. Making it touches no disk.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The pool's id, in hexadecimal.
    pub pool: String,
    /// The pool's state in a word.
    pub health: Health,
    /// Why the pool refuses writes, if it does.
    pub read_only: Option<String>,
    /// The SIMD kernel in use.
    pub kernel: String,
    /// Every disk of the pool.
    pub disks: Vec<DiskStatus>,
    /// Every storage class.
    pub classes: Vec<ClassStatus>,
    /// Copies of the journal on disks that are present, for its least copied part.
    pub journal_copies: usize,
    /// Copies that the journal should have. A cluster has no journal, and both are zero.
    pub journal_copies_wanted: usize,
    /// Objects that can't be decoded now.
    pub objects_unreadable: u64,
    /// The first hundred of them, as `bucket/key`.
    pub unreadable: Vec<String>,
    /// Objects that were deleted or replaced while they could not be decoded, until the operator
    /// clears them. [`Store::lost_objects`](crate::Store::lost_objects) names them.
    #[serde(default)]
    pub objects_lost: u64,
    /// Online disks that are on one device with another. The figures take them to be independent,
    /// so no target counts as met while there are any.
    #[serde(default)]
    pub disks_sharing_device: usize,
    /// Objects whose data and parity disagree, where the code can't tell which is wrong.
    #[serde(default)]
    pub objects_in_doubt: u64,
    /// The first hundred of them, as `bucket/key`.
    #[serde(default)]
    pub in_doubt: Vec<String>,
    /// The durability of all classes and the journal together.
    pub durability: Durability,
    /// What the durability figures were computed from.
    pub inputs: ModelInputs,
    /// The likeliest way to lose data from here, unless some is lost already.
    pub likeliest_loss: Option<LikeliestLoss>,
    /// What would lower the chance of loss most, if anything that the model covers would.
    pub advice: Option<Advice>,
    /// Repair traffic since the pool was opened, for every class, code and cause.
    pub repair: Vec<RepairTraffic>,
    /// All other disk traffic since the pool was opened.
    pub traffic: Vec<Traffic>,
    /// The progress of scrubbing.
    pub scrub: ScrubStatus,
    /// How much it can hold.
    #[serde(default)]
    pub capacity: Capacity,
    /// The hot level, if a class has one or it still holds something.
    pub hot: Option<HotStatus>,
    /// The moving of objects into another code.
    #[serde(default)]
    pub recoding: Progress,
    /// The filling of new disks.
    #[serde(default)]
    pub rebalancing: Progress,
    /// Bytes of the fragments that are not in place now.
    #[serde(default)]
    pub rebuild_backlog_bytes: u64,
    /// Extents with a fragment that repair has no disk for.
    #[serde(default)]
    pub extents_without_room: u64,
    /// Extents that would not survive the loss of a failure domain, though the disks allow that.
    #[serde(default)]
    pub extents_crowded: u64,
    /// The cluster, if this is one of its hosts.
    #[serde(default)]
    pub cluster: Option<ClusterStatus>,
    /// The version of the pool's format.
    #[serde(default = "first_format")]
    pub format: u32,
    /// What an upgrade would bring, unless the pool is in the newest format.
    #[serde(default)]
    pub upgrade: Option<String>,
    /// The disks and indexes that are of another history. Each has a warning too.
    #[serde(default)]
    pub set_aside: Vec<SetAside>,
    /// The histories that the operator must choose among before the pool serves. As a rule there
    /// are none.
    #[serde(default)]
    pub histories: Vec<History>,
    /// The background workers, by name.
    #[serde(default)]
    pub workers: Vec<WorkerStatus>,
    /// Things that the operator should know, a sentence each.
    pub warnings: Vec<String>,
}

fn first_format() -> u32 {
    1
}

/// The pool's state in a word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Health {
    /// Every fragment and every copy of the journal is in place, on trusted disks, and spread over
    /// the failure domains.
    Healthy,
    /// Something is out of place or writes are refused, but everything can be read.
    Degraded,
    /// Some objects, or the journal, can't be read now.
    Unreadable,
}

/// What a disk is to the pool.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DiskState {
    /// Present and in use.
    Online,
    /// Gone, for less than the grace period.
    Missing,
    /// Gone for longer than the grace period, or failed by the operator.
    Failed,
    /// Present, and being emptied.
    Draining,
}

impl DiskState {
    /// Every state.
    pub const ALL: &[Self] = &[Self::Online, Self::Missing, Self::Failed, Self::Draining];

    /// Its name in metrics and reports.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Online => "online",
            Self::Missing => "missing",
            Self::Failed => "failed",
            Self::Draining => "draining",
        }
    }
}

/// One disk.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DiskStatus {
    /// The number in its label.
    pub id: u32,
    /// Where it is, or was last seen. Two disks share a path when one has replaced the other.
    /// Another host's is written `HOST:PATH`.
    pub path: String,
    /// Its failure domain, if it has one.
    pub domain: Option<String>,
    /// Its state.
    pub state: DiskState,
    /// Why it is not online, or what is left to do.
    pub detail: Option<String>,
    /// Its size, or the configured capacity if that is less.
    pub capacity_bytes: u64,
    /// Bytes of fragments that the pool has placed on it.
    pub used_bytes: u64,
    /// Room for new fragments, after the reserve.
    pub free_bytes: u64,
    /// Blocks, labels and journal frames that failed their checksum since the pool was opened.
    pub corrupt_blocks: u64,
    /// Its mean time to failure in the model.
    pub mttf_seconds: Input,
    /// Whether it is for the hot level.
    #[serde(default)]
    pub fast: bool,
    /// Why it should be replaced, if it should. If that is for its errors, it gets no new data, and
    /// what it holds counts as no protection and is rebuilt on other disks. If it is for its SMART
    /// report, it gets new data only where no other disk can.
    #[serde(default)]
    pub ailing: Option<String>,
    /// Its errors since it joined the pool.
    #[serde(default)]
    pub errors: DiskErrors,
    /// The kernel's names of the physical devices that hold it, if it is this host's and they are known.
    #[serde(default)]
    pub devices: Vec<String>,
    /// Its latest SMART report, if there has been one.
    #[serde(default)]
    pub smart: Option<SmartStatus>,
}

/// A disk's errors, by kind.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DiskErrors {
    /// Reads that failed.
    pub read: u64,
    /// Writes and syncs that failed.
    pub write: u64,
    /// Calls that it did not answer in time.
    pub timeout: u64,
    /// Blocks, labels and journal frames that failed their checksum.
    pub checksum: u64,
}

impl DiskErrors {
    /// Each count, with its name in metrics and reports.
    pub fn by_kind(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        let Self { read, write, timeout, checksum } = *self;
        [("read", read), ("write", write), ("timeout", timeout), ("checksum", checksum)].into_iter()
    }
}

/// One storage class.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClassStatus {
    /// Its name.
    pub name: String,
    /// Its code, which stored objects have or are being re-coded to.
    pub code: String,
    /// Whether the pool picked that code because none was configured.
    pub code_picked: bool,
    /// Lost disks that new objects are placed to survive.
    pub promised_tolerance: usize,
    /// Extents that hold its objects.
    pub extents: u64,
    /// Bytes of its objects and of the parts of its unfinished uploads.
    pub live_bytes: u64,
    /// Bytes of its fragments, with parity, checksums and deleted data not yet compacted.
    pub stored_bytes: u64,
    /// Fragments not in place now.
    pub fragments_missing: u64,
    /// Its durability, with the journal's risk included. For a class that holds nothing, that of
    /// the extent that a write would open. Every level is included.
    pub durability: Durability,
    /// Its durability target, if it has one.
    pub target: Option<TargetStatus>,
    /// Bytes of objects that can still be written in it, if no other class takes the room.
    #[serde(default)]
    pub free_bytes: u64,
    /// Its levels, the hottest first. There is always `main`.
    #[serde(default)]
    pub levels: Vec<LevelStatus>,
}

/// What repair has read and written for one class, code and cause.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RepairTraffic {
    /// The storage class.
    pub class: String,
    /// The code.
    pub code: String,
    /// `disk_lost`, `corruption` or `degraded_write`.
    pub cause: String,
    /// Bytes that disks really returned.
    pub read_bytes: u64,
    /// Bytes that disks really accepted.
    pub written_bytes: u64,
    /// Bytes that the planner said the finished rebuilds would read.
    pub predicted_read_bytes: u64,
    /// Bytes that the finished rebuilds wrote.
    #[serde(default)]
    pub finished_bytes: u64,
    /// The time spent on finished rebuilds.
    pub seconds: f64,
}

/// What one kind of work other than repair has read and written.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// `client`, `degraded_read`, `scrub`, `compaction`, `rebalance`, `destage`, `promotion`,
    /// `recoding`, `journal`, `journal_copy` or `probe`.
    pub purpose: String,
    /// Bytes that disks really returned.
    pub read_bytes: u64,
    /// Bytes that disks really accepted.
    pub written_bytes: u64,
}

/// The progress of scrubbing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScrubStatus {
    /// Whether a pass is under way.
    pub running: bool,
    /// Passes finished in the life of the pool.
    pub passes: u64,
    /// When the last pass finished, in seconds since 1970.
    pub last_finished_unix_seconds: Option<u64>,
    /// When the pass under way started, or else when the next is to start, in seconds since 1970.
    /// `None` if none is under way or scheduled.
    pub due_unix_seconds: Option<u64>,
    /// Bytes of fragments that this pass has covered.
    pub checked_bytes: u64,
    /// Bytes of fragments that it has to cover in all.
    pub total_bytes: u64,
    /// Bad blocks found by this pass, or by the last if none is under way.
    pub bad_blocks: u64,
}
