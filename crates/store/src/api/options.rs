//! How a pool is set up.

mod classes;
mod cluster;
mod settings;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;

pub use self::classes::{ClassOptions, ColderLevel, Target};
pub use self::cluster::ClusterOptions;
pub use self::settings::{DiskSetting, Setting};
use super::EncryptionOptions;

/// The class of objects that name none.
pub const DEFAULT_CLASS: &str = "STANDARD";

/// Everything that [`Store::open`](crate::Store::open) needs.
///
/// The pool records on its disks each option that decides protection: see [`Setting`]. One that is
/// left at its default keeps the recorded value, unless it is among the [`resets`](Self::resets).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The disks. If none has a label and all are empty, opening creates the pool on them.
    pub disks: Vec<DiskOptions>,
    /// Where the index is kept. With `None` it is held in memory, and rebuilt at every start.
    pub index_dir: Option<PathBuf>,
    /// Storage classes by name, in upper case. Classes that the pool has recorded stay usable
    /// without being listed. If the pool has no [`DEFAULT_CLASS`], a code is picked for it.
    pub classes: BTreeMap<String, ClassOptions>,
    /// By bucket, the class of objects that name none. Other buckets use [`DEFAULT_CLASS`].
    pub bucket_classes: BTreeMap<String, String>,
    /// The room that the hot levels of all classes may take together, with every copy counted.
    /// Default: none.
    pub hot_budget: ByteSize,
    /// Whether a class made by [`ClassOptions::for_target`] is re-coded when the pool's own
    /// measurements put its target out of reach. Default: no.
    pub recode_to_target: bool,
    /// Whether fragments are moved to a disk that is new, or far emptier than the rest.
    /// Default: yes.
    pub rebalance: bool,
    /// Bytes a second for each of tiering, re-coding and rebalancing. While clients are active they
    /// also work only a third of the time. Zero means no limit. Default: 100 MiB.
    pub move_rate: ByteSize,
    /// How long a missing disk may stay away before its fragments are rebuilt. Default: 15 min.
    pub repair_grace: Duration,
    /// Bytes a second that repair may rebuild. While clients are active it also works only a third
    /// of the time. Neither holds for an extent with no margin left, or if this is zero.
    /// Default: 200 MiB.
    pub repair_rate: ByteSize,
    /// Time from the start of one scrub to the start of the next. Zero leaves only scrubs that are
    /// asked for. Default: 14 days.
    pub scrub_interval: Duration,
    /// Bytes a second that a scheduled scrub may read. Zero means no limit. Default: 50 MiB.
    pub scrub_rate: ByteSize,
    /// How long a disk may leave work unanswered before it counts as missing. Default: 20 s.
    pub disk_timeout: Duration,
    /// The data that an extent holds when sealed; less is used on small disks. Default: 256 MiB.
    pub extent_size: ByteSize,
    /// Inputs of the reliability model that replace the pool's own estimates.
    pub reliability: ReliabilityOptions,
    /// Serve, read-only, whatever the readable part of a broken journal names. Objects may then
    /// be absent or out of date.
    pub salvage: bool,
    /// Makes this one host of a cluster, whose catalog is in PostgreSQL. Default: one machine.
    pub cluster: Option<ClusterOptions>,
    /// Settings whose default is meant, so that the pool drops what it has recorded for them.
    pub resets: BTreeSet<Setting>,
    /// Whether a class that is listed with no hot or colder levels keeps those that are recorded,
    /// unless they are among the resets. Default: no, it loses them.
    pub keep_levels: bool,
    /// The key for encryption at rest. Default: none.
    pub encryption: Option<EncryptionOptions>,
}

impl Options {
    /// The defaults, for these disks.
    pub fn new(disks: impl IntoIterator<Item = DiskOptions>) -> Self {
        Self {
            disks: disks.into_iter().collect(),
            index_dir: None,
            classes: BTreeMap::new(),
            bucket_classes: BTreeMap::new(),
            hot_budget: ByteSize::b(0),
            recode_to_target: false,
            rebalance: true,
            move_rate: ByteSize::mib(100),
            repair_grace: Duration::from_secs(15 * 60),
            repair_rate: ByteSize::mib(200),
            scrub_interval: Duration::from_secs(14 * 24 * 3600),
            scrub_rate: ByteSize::mib(50),
            disk_timeout: Duration::from_secs(20),
            extent_size: ByteSize::mib(256),
            reliability: ReliabilityOptions::default(),
            salvage: false,
            cluster: None,
            resets: BTreeSet::new(),
            keep_levels: false,
            encryption: None,
        }
    }
}

/// One disk directory. A setting that is left at its default keeps the value that the pool has
/// recorded for the disk, unless it is among the [`resets`](Self::resets).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiskOptions {
    /// The directory. The store never creates it, since it may be a mount point.
    pub path: PathBuf,
    /// Its failure domain. A disk with none is a domain of its own.
    pub domain: Option<String>,
    /// The most that the pool may store there, if less than the filesystem holds.
    pub capacity: Option<ByteSize>,
    /// Its mean time to failure, if that is not the other disks'. The pool's own history scales it,
    /// unless [`ReliabilityOptions::disk_mttf`] is set.
    pub mttf: Option<Duration>,
    /// Whether it is for the hot level, which then keeps to such disks, and other data off them,
    /// as far as room and tolerance allow.
    pub fast: bool,
    /// Settings whose default is meant, so that the pool drops what it has recorded for them.
    pub resets: BTreeSet<DiskSetting>,
}

impl DiskOptions {
    /// A disk with no domain and no limit.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let (path, resets) = (path.into(), BTreeSet::new());
        Self { path, domain: None, capacity: None, mttf: None, fast: false, resets }
    }

    /// Takes from `known` each setting that these options leave unsaid.
    pub(crate) fn inherit(&mut self, known: &Self) {
        let keeps = |setting| !self.resets.contains(&setting);
        if self.domain.is_none() && keeps(DiskSetting::Domain) {
            self.domain.clone_from(&known.domain);
        }
        self.capacity = self.capacity.or(known.capacity.filter(|_| keeps(DiskSetting::Capacity)));
        self.mttf = self.mttf.or(known.mttf.filter(|_| keeps(DiskSetting::Mttf)));
        self.fast |= known.fast && keeps(DiskSetting::Fast);
    }
}

/// Inputs of the reliability model. Each one that is set is used as given.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct ReliabilityOptions {
    /// A disk's mean time to failure. Otherwise 1.4% of disks are taken to fail each year, until
    /// the pool's own history says more.
    pub disk_mttf: Option<Duration>,
    /// The whole time from a disk's death to full protection. Otherwise it is worked out.
    pub repair_time: Option<Duration>,
    /// The chance that a bit can't be read during a rebuild. Otherwise 1e-15, and more if
    /// scrubs are over 14 days apart.
    pub unreadable_bit_rate: Option<f64>,
    /// The time to replace a disk, counted when there is no spare room. Otherwise 3 days.
    pub replacement_wait: Option<Duration>,
    /// The mean time until a named failure domain loses all of its disks at once. Otherwise none does,
    /// except in a cluster, where a host is taken to last as long as a disk is at first.
    pub domain_mttf: Option<Duration>,
    /// In the figure with bursts, the chance that a death takes a second disk with it. Otherwise 4.2%.
    pub burst_chance: Option<f64>,
    /// The chance that a burst goes on to each further disk. Otherwise 58%.
    pub burst_growth: Option<f64>,
    /// The mean time from one death of a burst to the next. Otherwise 93 s.
    pub burst_gap: Option<Duration>,
}

impl ReliabilityOptions {
    /// The share of disks taken to fail each year until more is known: near the rate that
    /// Backblaze publishes for its fleet.
    pub const PRIOR_FAILURES_A_YEAR: f64 = 0.014;
}

impl Options {
    /// Checks the options, and gives each thing its one spelling.
    pub(crate) fn prepare(&mut self) -> Result<(), String> {
        self.check()?;
        if let Some(cluster) = &self.cluster {
            cluster.check()?;
            if self.salvage {
                return Err("salvage is for a journal, and a cluster has none: run `stripewise cluster restore`".into());
            }
            self.disks.iter_mut().try_for_each(|disk| disk.put_on(&cluster.host))?;
        }
        let classes = std::mem::take(&mut self.classes).into_iter();
        self.classes = classes.map(|(name, class)| (name.to_ascii_uppercase(), class)).collect();
        self.bucket_classes.values_mut().for_each(|class| class.make_ascii_uppercase());
        for class in self.classes.keys().filter(|_| !self.keep_levels) {
            self.resets.extend([Setting::Hot(class.clone()), Setting::Colder(class.clone())]);
        }
        Ok(())
    }

    /// A sentence on the first thing that is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        let require =
            |holds: bool, sentence: &str| holds.then_some(()).ok_or_else(|| sentence.to_owned());
        require((1..=1024).contains(&self.disks.len()), "a pool has 2 to 1,024 disks")?;
        require(
            (ByteSize::kib(4)..=ByteSize::gib(16)).contains(&self.extent_size),
            "extent_size must be from 4 KiB to 16 GiB",
        )?;
        require(
            (1..=3600).contains(&self.disk_timeout.as_secs()),
            "disk_timeout must be from 1 s to 1 h",
        )?;
        let ReliabilityOptions { disk_mttf, repair_time, unreadable_bit_rate, domain_mttf, .. } =
            self.reliability;
        require(disk_mttf != Some(Duration::ZERO), "disk_mttf must be more than zero")?;
        require(domain_mttf != Some(Duration::ZERO), "domain_mttf must be more than zero")?;
        require(repair_time != Some(Duration::ZERO), "repair_time must be more than zero")?;
        require(
            unreadable_bit_rate.is_none_or(|rate| (0.0..1.0).contains(&rate)),
            "unreadable_bit_rate must be at least 0 and less than 1",
        )?;
        let ReliabilityOptions { burst_chance, burst_growth, .. } = self.reliability;
        require(
            [burst_chance, burst_growth]
                .iter()
                .flatten()
                .all(|chance| (0.0..=0.99).contains(chance)),
            "burst_chance and burst_growth must be from 0 to 0.99",
        )?;
        for (name, class) in &self.classes {
            let valid = (1..=64).contains(&name.len())
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
            require(
                valid,
                &format!(
                    "the class name {name:?} must be 1 to 64 letters, digits, hyphens or underscores"
                ),
            )?;
            class.check(name)?;
        }
        for (number, disk) in self.disks.iter().enumerate() {
            let path = disk.path.display();
            require(
                self.disks[..number].iter().all(|other| other.path != disk.path),
                &format!("disk {path} is listed twice"),
            )?;
            let nested = self
                .disks
                .iter()
                .any(|other| other.path != disk.path && disk.path.starts_with(&other.path));
            require(!nested, &format!("disk {path} is inside another disk"))?;
            let holds_index =
                self.index_dir.as_ref().is_some_and(|index| index.starts_with(&disk.path));
            require(
                !holds_index,
                &format!(
                    "index_dir is inside disk {path}: put it elsewhere, best on the system drive"
                ),
            )?;
            disk.check()?;
        }
        Ok(())
    }
}

impl DiskOptions {
    /// How one host of a cluster names a path of another.
    pub(crate) fn path_on(host: &str, path: &Path) -> PathBuf {
        let mut name = std::ffi::OsString::from(format!("{host}:"));
        name.push(path);
        name.into()
    }

    pub(crate) fn put_on(&mut self, host: &str) -> Result<(), String> {
        match self.domain.replace(host.into()) {
            Some(domain) if domain != host => Err(format!(
                "disk {} is given the domain {domain:?}, and in a cluster its domain is its host: leave that out",
                self.path.display()
            )),
            _ => Ok(()),
        }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        if self.mttf == Some(Duration::ZERO) {
            return Err(format!("the mttf of disk {} must be more than zero", self.path.display()));
        }
        match self.capacity {
            Some(capacity) if capacity < ByteSize::mib(1) => {
                Err(format!("the capacity of disk {} must be at least 1 MiB", self.path.display()))
            }
            _ => Ok(()),
        }
    }
}
