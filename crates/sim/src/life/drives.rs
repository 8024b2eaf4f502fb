//! Drives in memory on which only fragments take time to write.
//!
//! A slow write moves the clock on itself. Sleeping for as long would have the store poll all the
//! while, and give the disk up as hung.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use stripewise_store::environment::{Backend, Clock, Disk, DiskFile, Entry, Identity, Run, Space};
use tokio::time::{Instant, advance, sleep};

use super::rack::{Drive, Rack, is_fragment};
use crate::filesystem::parent;
use crate::setup::path;

const DRIVE_BYTES: u64 = 1 << 40;
const CALENDAR: Duration = Duration::from_secs(1_800_000_000);
/// Long enough for the store to notice a death, and short of its time limit on a call.
pub(super) const NOTICE: Duration = Duration::from_millis(900);

#[derive(Clone)]
pub(super) struct Machine {
    pub(super) rack: Arc<Mutex<Rack>>,
    /// Where each bay is mounted.
    pub(super) paths: Arc<[PathBuf]>,
    started: Instant,
}

impl Machine {
    pub(super) fn new(rack: Rack) -> Self {
        let paths = rack.drives.keys().map(|&bay| path(bay)).collect();
        Self { rack: Arc::new(Mutex::new(rack)), paths, started: Instant::now() }
    }

    pub(super) fn bay_at(&self, path: &Path) -> Option<usize> {
        self.paths.iter().position(|own| own == path)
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
        let bay = self.bay_at(path).ok_or(io::ErrorKind::NotFound)?;
        let number = self.rack.lock().drives.get(&bay).ok_or(io::ErrorKind::NotFound)?.number;
        Ok(Arc::new(Handle { rack: self.rack.clone(), bay, number }))
    }
}

#[derive(Clone)]
struct Handle {
    rack: Arc<Mutex<Rack>>,
    bay: usize,
    number: u64,
}

impl Handle {
    fn look<T>(&self, act: impl FnOnce(&mut Drive) -> Option<T>) -> io::Result<T> {
        let mut rack = self.rack.lock();
        let drive = rack.drives.get_mut(&self.bay).filter(|drive| drive.number == self.number);
        act(drive.ok_or_else(|| io::Error::other("the drive is dead"))?)
            .ok_or(io::ErrorKind::NotFound.into())
    }

    fn call<T>(&self, act: impl FnOnce(&mut Drive) -> Option<T>) -> io::Result<T> {
        self.rack.lock().calls += 1;
        self.look(act)
    }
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
        let bytes = self.call(|drive| {
            let rest = drive.files.get(file)?.as_ref()?.get(offset as usize..).unwrap_or_default();
            Some(Bytes::copy_from_slice(&rest[..length.min(rest.len())]))
        })?;
        let bad_byte = self.rack.lock().bad_byte(self.bay, file);
        match bad_byte.is_some_and(|at| (offset..offset + bytes.len() as u64).contains(&at)) {
            true => Err(io::Error::other("a sector is unreadable")),
            false => Ok(bytes),
        }
    }

    async fn uncache(&self, _: &str) -> io::Result<()> {
        self.call(|_| Some(()))
    }

    async fn create(&self, file: &str) -> io::Result<Arc<dyn DiskFile>> {
        self.call(|drive| {
            drive.files.entry(file.into()).or_insert(Some(Vec::new())).as_ref().map(drop)
        })?;
        let (made, last_death) = (Instant::now(), self.rack.lock().last_death);
        Ok(Arc::new(File { handle: self.clone(), name: file.into(), made, last_death }))
    }

    async fn discard(&self, _: &str, _: u64, _: u64) -> io::Result<()> {
        self.call(|_| Some(()))
    }

    async fn remove(&self, file: &str) -> io::Result<()> {
        self.call(|drive| {
            drive.bad_sectors.remove(file);
            drive.files.remove(file).map(drop)
        })
    }
}

struct File {
    handle: Handle,
    name: String,
    made: Instant,
    /// The last before it was made.
    last_death: Option<Instant>,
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
        if !is_fragment(&self.name) {
            return Ok(());
        }
        let left = {
            let mut rack = self.handle.rack.lock();
            rack.start_decay(self.handle.bay, &self.name);
            let time = Duration::from_secs_f64(written as f64 * rack.seconds_per_byte);
            let is_parallel = rack.parallel_writes;
            match rack.drives.get_mut(&self.handle.bay).filter(|_| is_parallel) {
                Some(drive) => {
                    drive.busy_until = drive.busy_until.max(self.made) + time;
                    drive.busy_until.saturating_duration_since(Instant::now())
                }
                None => time,
            }
        };
        if !left.is_zero() {
            advance(left).await;
            self.handle.rack.lock().bury();
        }
        Ok(())
    }

    async fn sync(&self) -> io::Result<()> {
        let has_news = self.handle.rack.lock().last_death != self.last_death;
        // A real rebuild reads until it ends. This one has read everything already, so a death in
        // the middle of it must show before it can be committed.
        if has_news && is_fragment(&self.name) {
            sleep(NOTICE).await;
        }
        self.handle.call(|_| Some(()))
    }
}
