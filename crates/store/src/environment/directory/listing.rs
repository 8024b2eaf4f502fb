//! Lists a real directory a page at a time, so that no call takes long however many files it has.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use rustix::fs::{AtFlags, Dir};
use rustix::io::Errno;
use tokio::time::Instant;

use super::threads::Threads;
use crate::environment::disk::{Entry, Listing};

/// A page ends after this long. The shortest `disk_timeout` is several times as much.
const PAGE_TIME: Duration = Duration::from_millis(100);

/// The directory stays open, since not every filesystem can return to a place in one that changes.
pub(super) struct Pages {
    dir: Arc<Mutex<Dir>>,
    threads: Threads,
}

impl Pages {
    pub(super) fn new(dir: Dir, threads: Threads) -> Self {
        Self { dir: Arc::new(Mutex::new(dir)), threads }
    }
}

#[async_trait]
impl Listing for Pages {
    async fn next_page(&mut self) -> io::Result<Option<Vec<Entry>>> {
        let dir = self.dir.clone();
        self.threads.run(move || read_page(&mut dir.lock())).await
    }
}

fn read_page(dir: &mut Dir) -> io::Result<Option<Vec<Entry>>> {
    let (mut entries, started) = (Vec::new(), Instant::now());
    while let Some(entry) = dir.read() {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name == "." || name == ".." {
            continue;
        }
        match rustix::fs::statat(dir.fd()?, entry.file_name(), AtFlags::SYMLINK_NOFOLLOW) {
            Ok(stat) => entries.push(Entry {
                name,
                length: stat.st_size as u64,
                allocated_bytes: stat.st_blocks as u64 * 512,
            }),
            Err(Errno::NOENT) => {}
            Err(error) => return Err(error.into()),
        }
        if started.elapsed() >= PAGE_TIME {
            return Ok(Some(entries));
        }
    }
    Ok(Some(entries).filter(|entries| !entries.is_empty()))
}
