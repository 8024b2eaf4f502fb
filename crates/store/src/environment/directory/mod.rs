//! Real directories as disks.
//!
//! Every call goes through the directory's descriptor and never its path, so a disk that is
//! unmounted can't have its empty mount point written to. Each directory may hold only a few
//! blocking threads, so one that hangs can't starve the others.

mod cached;
mod descriptors;
mod file;
mod listing;
mod owner;
mod read_speed;
mod threads;
mod write_back;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::num::NonZero;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use rustix::buffer::spare_capacity;
use rustix::fs::{Advice, AtFlags, Dir, Mode, OFlags, fadvise};
use rustix::io::{Errno, retry_on_intr};
use stripewise_devices::Topology;

use self::cached::CachedReads;
use self::descriptors::Descriptors;
use self::file::WritableFile;
use self::listing::Pages;
use self::read_speed::ReadSpeed;
use self::threads::Threads;
use self::write_back::WriteBack;
use super::disk::{Backend, Disk, DiskFile, Entry, Identity, Listing, Space};
use crate::base::Result;

const READ_THREADS: usize = 4;
const WRITE_THREADS: usize = 4;
/// A longer read is first cut down to what the file holds, since its length may come from a damaged
/// header.
const TRUSTED_READ_BYTES: usize = 1 << 20;
/// The kernel cuts a request to read ahead down to the disk's window, which is seldom less than this.
const ADVICE_BYTES: u64 = 128 << 10;
/// Inodes left to the journal when fragments are refused.
const RESERVED_INODES: u64 = 16;

#[derive(Default)]
pub(crate) struct Directories {
    /// A directory that is opened again shares its descriptor, or it would meet its own lock.
    roots: Mutex<BTreeMap<Identity, Weak<Root>>>,
    openers: Mutex<BTreeMap<PathBuf, Threads>>,
    cached: Arc<CachedReads>,
    /// How many of the roots are alive.
    count: Arc<AtomicU64>,
}

struct Root {
    dir: File,
    identity: Identity,
    devices: Vec<String>,
    is_confined: AtomicBool,
    /// Its filesystem can't be asked for cached bytes alone.
    always_waits: AtomicBool,
    reads: Threads,
    /// One at a time, or the disk would seek between them.
    prefetches: Threads,
    writes: Threads,
    read_speed: ReadSpeed,
    write_back: WriteBack,
    sender: Threads,
    probes: Threads,
    descriptors: Descriptors,
}

struct Directory {
    path: PathBuf,
    root: Arc<Root>,
    cached: Arc<CachedReads>,
}

fn identity(metadata: &std::fs::Metadata) -> Identity {
    Identity { device: metadata.dev(), inode: metadata.ino() }
}

#[async_trait]
impl Backend for Directories {
    async fn open(&self, path: &Path) -> io::Result<Arc<dyn Disk>> {
        let threads = self.openers.lock().entry(path.into()).or_insert(Threads::new(1)).clone();
        let target = path.to_owned();
        let open = move || {
            let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
            let dir = File::from(rustix::fs::open(&target, flags, Mode::empty())?);
            let devices = Vec::from_iter(Topology::system().devices_of(&target));
            io::Result::Ok((identity(&dir.metadata()?), devices, dir))
        };
        let (identity, devices, dir) = threads.run(open).await?;
        let mut roots = self.roots.lock();
        roots.retain(|_, root| root.strong_count() > 0);
        let root = roots.get(&identity).and_then(Weak::upgrade).unwrap_or_else(|| {
            Arc::new(Root {
                dir,
                identity,
                devices,
                is_confined: AtomicBool::new(false),
                always_waits: AtomicBool::new(false),
                reads: Threads::new(READ_THREADS),
                prefetches: Threads::new(1),
                writes: Threads::new(WRITE_THREADS),
                read_speed: ReadSpeed::default(),
                write_back: WriteBack::default(),
                sender: Threads::new(1),
                probes: Threads::new(1),
                descriptors: Descriptors::new(self.count.clone()),
            })
        });
        roots.insert(identity, Arc::downgrade(&root));
        Ok(Arc::new(Directory { path: path.into(), root, cached: self.cached.clone() }))
    }
}

impl Root {
    fn open(&self, name: &str, flags: OFlags) -> io::Result<File> {
        let (flags, mode) = (flags | OFlags::CLOEXEC, Mode::from_raw_mode(0o600));
        let open = |dir: &File, name, flags| {
            retry_on_intr(|| rustix::fs::openat(dir, name, flags, mode)).map(File::from)
        };
        if !self.is_confined.load(Relaxed) {
            return open(&self.dir, name, flags).map_err(|error| {
                let cause = (error == Errno::ACCESS).then(|| owner::foreign(&self.dir, name));
                cause.flatten().unwrap_or_else(|| error.into())
            });
        }
        self.beside(name, |dir, name| open(dir, name, flags | OFlags::NOFOLLOW))
    }

    /// Makes a call on the last part of a name, in its directory. No name has more than two parts.
    fn beside<'a, T>(
        &self,
        name: &'a str,
        call: impl FnOnce(&File, &'a str) -> rustix::io::Result<T>,
    ) -> io::Result<T> {
        Ok(match name.split_once('/').filter(|_| self.is_confined.load(Relaxed)) {
            Some((dir, name)) => call(&self.open(dir, OFlags::PATH | OFlags::DIRECTORY)?, name)?,
            None => call(&self.dir, name)?,
        })
    }

    fn read(&self, name: &str, offset: u64, mut length: usize) -> io::Result<Bytes> {
        let file = self.open(name, OFlags::RDONLY)?;
        if self.read_speed.is_slow() {
            // The kernel's guesses at what comes next would cost seeks of their own.
            let _ = fadvise(&file, 0, None, Advice::Random);
        }
        if length > TRUSTED_READ_BYTES {
            length = file.metadata()?.len().saturating_sub(offset).min(length as u64) as usize;
        }
        let mut buffer = Vec::with_capacity(length);
        while buffer.len() < length {
            let at = offset + buffer.len() as u64;
            if retry_on_intr(|| rustix::io::pread(&file, spare_capacity(&mut buffer), at))? == 0 {
                break;
            }
        }
        buffer.truncate(length);
        Ok(buffer.into())
    }

    fn prefetch(&self, name: &str, offset: u64, length: u64) -> io::Result<()> {
        let (file, end) = (self.open(name, OFlags::RDONLY)?, offset + length);
        fadvise(&file, 0, None, Advice::Random)?;
        for at in (offset - offset % ADVICE_BYTES..end).step_by(ADVICE_BYTES as usize) {
            let (from, to) = (at.max(offset), end.min(at + ADVICE_BYTES));
            fadvise(&file, from, NonZero::new(to - from), Advice::WillNeed)?;
        }
        // The disk takes them in order, so the last byte comes last.
        file.read_at(&mut [0], end.saturating_sub(1)).map(drop)
    }

    fn probe(&self, path: &Path, witnesses: &[&str]) -> io::Result<Space> {
        if identity(&std::fs::metadata(path)?) != self.identity {
            return Err(io::Error::other("another directory has taken its place"));
        }
        // Opening, unlike stat, fails on a filesystem that has shut down.
        let opened = witnesses.iter().map(|name| self.open(name, OFlags::RDONLY));
        opened.reduce(Result::or).transpose()?;
        let stat = rustix::fs::fstatvfs(&self.dir)?;
        let has_inodes = stat.f_files == 0 || stat.f_favail > RESERVED_INODES;
        Ok(Space {
            total_bytes: stat.f_blocks * stat.f_frsize,
            available_bytes: if has_inodes { stat.f_bavail * stat.f_frsize } else { 0 },
        })
    }
}

/// Takes the lock on an open directory, or fails with `WouldBlock` and the name of its holder.
/// Root is refused the directory of another user's pool.
pub(crate) fn lock(dir: &File) -> io::Result<()> {
    match dir.try_lock() {
        Ok(()) => owner::check_not_usurping(dir),
        Err(std::fs::TryLockError::Error(error)) => Err(error),
        Err(std::fs::TryLockError::WouldBlock) => {
            let holder = lock_holder(dir).unwrap_or_else(|| "another process".into());
            Err(io::Error::new(io::ErrorKind::WouldBlock, holder))
        }
    }
}

/// Finds a line such as `1: FLOCK  ADVISORY  WRITE 4242 fe:00:131 0 EOF` in the kernel's table.
fn lock_holder(dir: &File) -> Option<String> {
    let Identity { device, inode } = identity(&dir.metadata().ok()?);
    let file =
        format!("{:02x}:{:02x}:{inode}", rustix::fs::major(device), rustix::fs::minor(device));
    std::fs::read_to_string("/proc/locks").ok()?.lines().find_map(|line| {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, "FLOCK", _, _, pid, locked, ..] if locked == file => Some(format!("process {pid}")),
            _ => None,
        }
    })
}

impl Directory {
    async fn on<T: Send + 'static>(
        &self,
        threads: &Threads,
        name: &str,
        work: impl FnOnce(&Root, &str) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (root, name) = (self.root.clone(), name.to_owned());
        threads.run(move || work(&root, &name)).await
    }

    async fn pages(&self, dir: &str) -> io::Result<Pages> {
        let open = |root: &Root, dir: &str| {
            Ok(Dir::new(root.open(dir, OFlags::RDONLY | OFlags::DIRECTORY)?)?)
        };
        Ok(Pages::new(self.on(&self.root.reads, dir, open).await?, self.root.reads.clone()))
    }
}

#[async_trait]
impl Disk for Directory {
    fn identity(&self) -> Identity {
        self.root.identity
    }

    fn devices(&self) -> Option<&[String]> {
        Some(&self.root.devices)
    }

    fn confine(&self) {
        self.root.is_confined.store(true, Relaxed);
    }

    async fn lock(&self) -> io::Result<()> {
        self.on(&self.root.probes, ".", |root, _| {
            lock(&root.dir).and_then(|()| owner::check_open_to_us(&root.dir))
        })
        .await
    }

    fn unlock(&self) {
        // If this fails, the lock still goes when the descriptor is closed.
        let _ = self.root.dir.unlock();
    }

    async fn probe(&self, witnesses: &'static [&'static str]) -> io::Result<Space> {
        let path = self.path.clone();
        self.on(&self.root.probes, ".", move |root, _| root.probe(&path, witnesses)).await
    }

    async fn list(&self, dir: &str) -> io::Result<Vec<Entry>> {
        let (mut pages, mut entries) = (self.pages(dir).await?, Vec::new());
        while let Some(page) = pages.next_page().await? {
            entries.extend(page);
        }
        Ok(entries)
    }

    async fn list_in_pages(&self, dir: &str) -> io::Result<Option<Box<dyn Listing>>> {
        Ok(Some(Box::new(self.pages(dir).await?)))
    }

    async fn make_dir(&self, dir: &str) -> io::Result<()> {
        let make = |root: &Root, dir: &str| {
            root.beside(dir, |parent, dir| {
                match rustix::fs::mkdirat(parent, dir, Mode::from_raw_mode(0o700)) {
                    Err(Errno::EXIST) => Ok(()),
                    made => made,
                }
            })
        };
        self.on(&self.root.writes, dir, make).await
    }

    async fn sync_dir(&self, dir: &str) -> io::Result<()> {
        let sync = |root: &Root, dir: &str| root.open(dir, OFlags::DIRECTORY)?.sync_all();
        self.on(&self.root.writes, dir, sync).await
    }

    async fn read(&self, file: &str, offset: u64, length: usize) -> io::Result<Bytes> {
        if let Some(bytes) = self.cached.read(&self.root, file, offset, length).await {
            return Ok(bytes);
        }
        let read = move |root: &Root, file: &str| {
            let bytes = length.min(TRUSTED_READ_BYTES) as u64;
            root.read_speed.timed(bytes, || root.read(file, offset, length))
        };
        self.on(&self.root.reads, file, read).await
    }

    async fn prefetch(&self, file: &str, offset: u64, length: u64) -> io::Result<()> {
        if !self.root.read_speed.is_slow() {
            return Ok(());
        }
        // Its bytes count when they are read.
        let prefetch = move |root: &Root, file: &str| {
            root.read_speed.timed(0, || root.prefetch(file, offset, length))
        };
        self.on(&self.root.prefetches, file, prefetch).await
    }

    async fn uncache(&self, file: &str) -> io::Result<()> {
        let uncache = |root: &Root, file: &str| {
            let file = root.open(file, OFlags::RDONLY)?;
            Ok(fadvise(file, 0, None, Advice::DontNeed)?)
        };
        self.on(&self.root.reads, file, uncache).await
    }

    async fn create(&self, file: &str) -> io::Result<Arc<dyn DiskFile>> {
        let (root, name) = (self.root.clone(), file.to_owned());
        Ok(Arc::new(self.root.writes.run(move || WritableFile::create(root, name)).await?))
    }

    async fn discard(&self, file: &str, offset: u64, length: u64) -> io::Result<()> {
        use rustix::fs::FallocateFlags as Flags;
        let discard = move |root: &Root, file: &str| {
            let file = root.open(file, OFlags::WRONLY)?;
            match rustix::fs::fallocate(file, Flags::PUNCH_HOLE | Flags::KEEP_SIZE, offset, length)
            {
                Ok(()) | Err(Errno::OPNOTSUPP) => Ok(()),
                Err(error) => Err(error.into()),
            }
        };
        self.on(&self.root.writes, file, discard).await
    }

    async fn remove(&self, file: &str) -> io::Result<()> {
        let remove = |root: &Root, file: &str| {
            root.beside(file, |dir, file| rustix::fs::unlinkat(dir, file, AtFlags::empty()))
        };
        self.on(&self.root.writes, file, remove).await
    }
}
