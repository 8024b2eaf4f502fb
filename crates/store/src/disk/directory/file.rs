//! A real file that is open for writing.

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use async_trait::async_trait;
use rustix::io::{Errno, retry_on_intr};

use super::threads::Threads;
use crate::environment::{DiskFile, Run};

/// The most buffers that one `pwritev` takes (`IOV_MAX`).
const MAX_BUFFERS: usize = 1024;
/// Each stretch of this size is sent to the disk as soon as it is full, so that the disk works while
/// the next is prepared, and the sync has little left to wait for.
const WRITE_BACK_BYTES: u64 = 1 << 20;

/// One descriptor serves the writes and their sync, so that the sync reports their errors.
pub(super) struct WritableFile {
    file: Arc<File>,
    threads: Threads,
}

impl WritableFile {
    pub(super) fn new(file: File, threads: Threads) -> Self {
        Self { file: Arc::new(file), threads }
    }

    async fn on_thread(
        &self,
        work: impl FnOnce(&File) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let file = self.file.clone();
        self.threads.run(move || work(&file)).await
    }
}

#[async_trait]
impl DiskFile for WritableFile {
    async fn write(&self, runs: Vec<Run>) -> io::Result<()> {
        self.on_thread(move |file| write(file, runs)).await
    }

    async fn sync(&self) -> io::Result<()> {
        self.on_thread(sync).await
    }

    async fn write_synced(&self, runs: Vec<Run>) -> io::Result<()> {
        self.on_thread(move |file| write(file, runs).and_then(|()| sync(file))).await
    }
}

fn write(file: &File, runs: Vec<Run>) -> io::Result<()> {
    for run in runs {
        let pieces = run.pieces.iter().filter(|piece| !piece.is_empty());
        let mut slices: Vec<IoSlice> = pieces.map(|piece| IoSlice::new(piece)).collect();
        let (mut rest, mut offset) = (&mut slices[..], run.offset);
        while !rest.is_empty() {
            let some = &rest[..rest.len().min(MAX_BUFFERS)];
            let written = retry_on_intr(|| rustix::io::pwritev(file, some, offset))?;
            if written == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
            offset += written as u64;
            IoSlice::advance_slices(&mut rest, written);
        }
        let [start, end] = [run.offset, offset].map(|at| at - at % WRITE_BACK_BYTES);
        if start < end {
            start_write_back(file, start, end - start)?;
        }
    }
    Ok(())
}

/// Promises nothing. With no flag that waits, it also leaves the disk's errors for the sync to find.
#[allow(unsafe_code, reason = "rustix does not offer this system call")]
fn start_write_back(file: &File, offset: u64, length: u64) -> io::Result<()> {
    let (descriptor, flags) = (file.as_raw_fd(), libc::SYNC_FILE_RANGE_WRITE);
    // SAFETY: the call takes no pointer, and the descriptor is borrowed from an open file.
    if unsafe { libc::sync_file_range(descriptor, offset as _, length as _, flags) } == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    match Errno::from_io_error(&error) {
        // The kernel, the filesystem or a sandbox does not take the hint.
        Some(Errno::NOSYS | Errno::OPNOTSUPP | Errno::INVAL | Errno::PERM | Errno::INTR) => Ok(()),
        _ => Err(error),
    }
}

fn sync(file: &File) -> io::Result<()> {
    file.sync_data()?;
    // Writes to a deleted file succeed, and keep nothing.
    if file.metadata()?.nlink() == 0 {
        return Err(io::Error::other("a file was deleted while it was being written"));
    }
    Ok(())
}
