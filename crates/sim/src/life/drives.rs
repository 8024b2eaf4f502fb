//! Drives in memory that are perfect until they die, and on which only fragments take time to write.
//!
//! A slow write moves the clock on itself. Sleeping for as long would have the store poll all the
//! while, and give the disk up as hung.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use rand::seq::IteratorRandom;
use stripewise_store::environment::{Backend, Clock, Disk, DiskFile, Entry, Identity, Run, Space};
use tokio::time::{Instant, advance, sleep};

use super::deaths::Deaths;
use crate::filesystem::parent;

const DRIVE_BYTES: u64 = 1 << 40;
const CALENDAR: Duration = Duration::from_secs(1_800_000_000);
/// Long enough for the store to notice a death, and short of its time limit on a call.
pub(super) const NOTICE: Duration = Duration::from_millis(900);

struct Drive {
    number: u64,
    /// `None` for a directory.
    files: BTreeMap<String, Option<Vec<u8>>>,
    dies_at: Option<Instant>,
}

pub(super) struct Rack {
    /// The living drives.
    drives: BTreeMap<PathBuf, Drive>,
    made: u64,
    deaths: Deaths,
    /// Deaths that the test has not been told of, and the time of the last.
    pub(super) dead: Vec<(PathBuf, Instant)>,
    pub(super) last_death: Option<Instant>,
    pub(super) mortal: bool,
    pub(super) seconds_per_byte: f64,
    pub(super) parallel_writes: bool,
    /// When the files of the extent in hand were made, and the last death before that.
    rebuild: (Instant, Option<Instant>),
    /// Calls so far, other than probes.
    pub(super) calls: u64,
}

impl Rack {
    pub(super) fn mount(&mut self, path: &Path) {
        self.made += 1;
        let dies_at = self.mortal.then(|| Instant::now() + self.deaths.life());
        self.drives
            .insert(path.into(), Drive { number: self.made, files: BTreeMap::new(), dies_at });
    }

    /// Starts the drives' lives.
    pub(super) fn make_mortal(&mut self) {
        self.mortal = true;
        for drive in self.drives.values_mut() {
            drive.dies_at = Some(Instant::now() + self.deaths.life());
        }
    }

    pub(super) fn kill(&mut self, path: &Path) {
        self.drives
            .get_mut(path)
            .into_iter()
            .for_each(|drive| drive.dies_at = Some(Instant::now()));
    }

    pub(super) fn next_death(&self) -> Option<Instant> {
        self.drives.values().filter_map(|drive| drive.dies_at).min()
    }

    /// Takes out the drives whose time has come.
    pub(super) fn bury(&mut self) {
        while let Some(at) = self.next_death().filter(|&at| at <= Instant::now()) {
            let gone = self.drives.extract_if(.., |_, drive| drive.dies_at == Some(at));
            self.dead.extend(gone.map(|(path, _)| (path, at)));
            self.last_death = Some(Instant::now());
            if let Some(delay) = self.deaths.follower()
                && let Some(drive) = self.drives.values_mut().choose(&mut self.deaths.rng)
            {
                drive.dies_at = drive.dies_at.min(Some(at + delay));
            }
        }
    }
}

#[derive(Clone)]
pub(super) struct Machine {
    pub(super) rack: Arc<Mutex<Rack>>,
    started: Instant,
}

impl Machine {
    pub(super) fn new(deaths: Deaths) -> Self {
        let rack = Rack {
            drives: BTreeMap::new(),
            made: 0,
            deaths,
            dead: Vec::new(),
            last_death: None,
            mortal: false,
            seconds_per_byte: 0.0,
            parallel_writes: false,
            rebuild: (Instant::now(), None),
            calls: 0,
        };
        Self { rack: Arc::new(Mutex::new(rack)), started: Instant::now() }
    }
}

impl Clock for Machine {
    fn now(&self) -> Duration {
        CALENDAR + self.started.elapsed()
    }
}

#[async_trait]
impl Backend for Machine {
    async fn open(&self, path: &Path) -> io::Result<Arc<dyn Disk>> {
        let number = self.rack.lock().drives.get(path).ok_or(io::ErrorKind::NotFound)?.number;
        Ok(Arc::new(Handle { rack: self.rack.clone(), path: path.into(), number }))
    }
}

#[derive(Clone)]
struct Handle {
    rack: Arc<Mutex<Rack>>,
    path: Arc<Path>,
    number: u64,
}

impl Handle {
    fn look<T>(&self, act: impl FnOnce(&mut Drive) -> Option<T>) -> io::Result<T> {
        let mut rack = self.rack.lock();
        let drive = rack.drives.get_mut(&*self.path).filter(|drive| drive.number == self.number);
        act(drive.ok_or_else(|| io::Error::other("the drive is dead"))?)
            .ok_or(io::ErrorKind::NotFound.into())
    }

    fn call<T>(&self, act: impl FnOnce(&mut Drive) -> Option<T>) -> io::Result<T> {
        self.rack.lock().calls += 1;
        self.look(act)
    }
}

fn is_fragment(name: &str) -> bool {
    parent(name) == "extents"
}

#[async_trait]
impl Disk for Handle {
    fn identity(&self) -> Identity {
        Identity { device: self.number, inode: 2 }
    }

    async fn lock(&self) -> io::Result<()> {
        Ok(())
    }

    fn unlock(&self) {}

    async fn probe(&self, _: &'static [&'static str]) -> io::Result<Space> {
        self.look(|_| Some(Space { total_bytes: DRIVE_BYTES, available_bytes: DRIVE_BYTES }))
    }

    async fn list(&self, dir: &str) -> io::Result<Vec<Entry>> {
        let entry = |(name, file): (&String, &Option<Vec<u8>>)| {
            let length = file.as_ref().map_or(0, |bytes| bytes.len() as u64);
            let name = name.rsplit('/').next().unwrap_or(name).into();
            Entry { name, length, allocated_bytes: length }
        };
        self.call(|drive| {
            let inside = drive.files.iter().filter(|(name, _)| parent(name) == dir);
            (dir == "." || drive.files.contains_key(dir)).then(|| inside.map(entry).collect())
        })
    }

    async fn make_dir(&self, dir: &str) -> io::Result<()> {
        self.call(|drive| Some(drive.files.insert(dir.into(), None))).map(drop)
    }

    async fn sync_dir(&self, _: &str) -> io::Result<()> {
        self.call(|_| Some(()))
    }

    async fn read(&self, file: &str, offset: u64, length: usize) -> io::Result<Bytes> {
        self.call(|drive| {
            let rest = drive.files.get(file)?.as_ref()?.get(offset as usize..).unwrap_or_default();
            Some(Bytes::copy_from_slice(&rest[..length.min(rest.len())]))
        })
    }

    async fn uncache(&self, _: &str) -> io::Result<()> {
        self.call(|_| Some(()))
    }

    async fn create(&self, file: &str) -> io::Result<Arc<dyn DiskFile>> {
        self.call(|drive| {
            drive.files.entry(file.into()).or_insert(Some(Vec::new())).as_ref().map(drop)
        })?;
        if is_fragment(file) {
            let mut rack = self.rack.lock();
            rack.rebuild = (Instant::now(), rack.last_death);
        }
        Ok(Arc::new(File { handle: self.clone(), name: file.into() }))
    }

    async fn discard(&self, _: &str, _: u64, _: u64) -> io::Result<()> {
        self.call(|_| Some(()))
    }

    async fn remove(&self, file: &str) -> io::Result<()> {
        self.call(|drive| drive.files.remove(file).map(drop))
    }
}

struct File {
    handle: Handle,
    name: String,
}

#[async_trait]
impl DiskFile for File {
    async fn write(&self, runs: Vec<Run>) -> io::Result<()> {
        let written = self.handle.call(|drive| {
            let (file, mut written) = (drive.files.get_mut(&self.name)?.as_mut()?, 0);
            for run in runs {
                let (at, bytes) = (run.offset as usize, run.pieces.concat());
                file.resize(file.len().max(at + bytes.len()), 0);
                file[at..at + bytes.len()].copy_from_slice(&bytes);
                written += bytes.len();
            }
            Some(written)
        })?;
        let left = {
            let rack = self.handle.rack.lock();
            let time = Duration::from_secs_f64(written as f64 * rack.seconds_per_byte);
            if rack.parallel_writes { time.saturating_sub(rack.rebuild.0.elapsed()) } else { time }
        };
        if is_fragment(&self.name) && !left.is_zero() {
            advance(left).await;
            self.handle.rack.lock().bury();
        }
        Ok(())
    }

    async fn sync(&self) -> io::Result<()> {
        let has_news = {
            let rack = self.handle.rack.lock();
            rack.rebuild.1 != rack.last_death
        };
        // A real rebuild reads until it ends. This one has read everything already, so a death in
        // the middle of it must show before it can be committed.
        if has_news && is_fragment(&self.name) {
            sleep(NOTICE).await;
        }
        self.handle.call(|_| Some(()))
    }
}
