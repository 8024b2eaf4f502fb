//! What the store asks of a disk.

use std::io;
use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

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
    /// The names of this machine's physical devices that hold it, as far as they are known. `None`
    /// for a disk that is only simulated, and so shares a device with no other.
    fn devices(&self) -> Option<&[String]> {
        None
    }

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
    /// Brings a range of a file into the cache in one pass of the disk's head, and waits for it.
    async fn prefetch(&self, _file: &str, _offset: u64, _length: u64) -> io::Result<()> {
        Ok(())
    }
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

impl Run {
    pub(crate) fn bytes(&self) -> u64 {
        self.pieces.iter().map(|piece| piece.len() as u64).sum()
    }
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
