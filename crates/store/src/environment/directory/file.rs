//! A real file that is open for writing.

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use rustix::fs::OFlags;
use rustix::io::retry_on_intr;

use super::descriptors::Slot;
use super::{Root, write_back};
use crate::environment::disk::{DiskFile, Run};

/// The most buffers that one `pwritev` takes (`IOV_MAX`).
const MAX_BUFFERS: usize = 1024;

/// One descriptor serves a write and its sync, so that the sync reports the write's errors. Between
/// those the file may be closed, and is then opened again by its name.
#[derive(Clone)]
pub(super) struct WritableFile {
    root: Arc<Root>,
    name: Arc<str>,
    inode: u64,
    slot: Arc<Mutex<Slot>>,
}

impl WritableFile {
    /// It blocks.
    pub(super) fn create(root: Arc<Root>, name: String) -> io::Result<Self> {
        let file = root.open(&name, OFlags::WRONLY | OFlags::CREATE)?;
        let (inode, slot) = (file.metadata()?.ino(), Arc::default());
        root.descriptors.with(&slot, || Ok(file), |_, _, _| Ok(()))?;
        Ok(Self { root, name: name.into(), inode, slot })
    }

    fn reopen(&self) -> io::Result<File> {
        match self.root.open(&self.name, OFlags::WRONLY) {
            Ok(file) if file.metadata()?.ino() == self.inode => Ok(file),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Err(deleted()),
        }
    }

    async fn on_thread(&self, runs: Vec<Run>, must_sync: bool) -> io::Result<()> {
        let (this, root) = (self.clone(), self.root.clone());
        let written = Vec::from_iter(runs.iter().map(|run| run.offset..run.offset + run.bytes()));
        if must_sync {
            root.write_back.forget(&self.name);
        }
        let work = move |file: &File, stays_open: bool, has_unsynced_writes: &mut bool| {
            *has_unsynced_writes = stays_open;
            write(file, runs)?;
            if must_sync || !stays_open {
                sync(file)?;
                *has_unsynced_writes = false;
            }
            Ok(())
        };
        root.writes
            .run(move || this.root.descriptors.with(&this.slot, || this.reopen(), work))
            .await?;
        for range in written.into_iter().filter(|_| !must_sync) {
            if root.write_back.note_write(&self.name, range) {
                let (threads, root) = (root.sender.clone(), root.clone());
                tokio::spawn(async move { threads.run(move || write_back::send_all(&root)).await });
            }
        }
        Ok(())
    }
}

#[async_trait]
impl DiskFile for WritableFile {
    async fn write(&self, runs: Vec<Run>) -> io::Result<()> {
        self.on_thread(runs, false).await
    }

    async fn sync(&self) -> io::Result<()> {
        self.on_thread(Vec::new(), true).await
    }

    async fn write_synced(&self, runs: Vec<Run>) -> io::Result<()> {
        self.on_thread(runs, true).await
    }
}

fn deleted() -> io::Error {
    io::Error::other("a file was deleted while it was being written")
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
    }
    Ok(())
}

fn sync(file: &File) -> io::Result<()> {
    file.sync_data()?;
    // Writes to a deleted file succeed, and keep nothing.
    if file.metadata()?.nlink() == 0 {
        return Err(deleted());
    }
    Ok(())
}
