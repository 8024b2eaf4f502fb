//! Notices disks going and coming back, with no help from client traffic.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, sleep};

use super::attached::{Attached, DiskError};
use super::label::{self, Found};
use super::pauses::timeout;
use crate::DiskOptions;
use crate::environment::{Disk, Environment};
use crate::pool::Pool;

/// How often each path is looked at.
pub(crate) const PERIOD: Duration = Duration::from_millis(500);
const FIRST_RETEST: Duration = Duration::from_secs(2);
const LAST_RETEST: Duration = Duration::from_secs(600);
pub(crate) const TEST_FILE: &str = "write-test";

/// Why a path could not be looked at.
pub(crate) enum Unopened {
    /// Another process has it.
    Held(String),
    Absent(String),
}

impl Unopened {
    pub(crate) fn into_sentence(self) -> String {
        let (Self::Held(sentence) | Self::Absent(sentence)) = self;
        sentence
    }
}

/// Opens and locks a directory, and finds out what it is. Writes nothing.
pub(crate) async fn look(
    environment: &Environment,
    path: &Path,
    limit: Duration,
) -> Result<(Arc<dyn Disk>, Found), Unopened> {
    let look = async {
        let disk = environment.backend.open(path).await?;
        disk.lock().await?;
        let found = label::inspect(&*disk).await?;
        io::Result::Ok((disk, found))
    };
    let path = path.display();
    let result = timeout(limit, look).await.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()));
    result.map_err(|error| match error.kind() {
        io::ErrorKind::WouldBlock => {
            Unopened::Held(format!("disk {path} is in use by {error}: stop that one first"))
        }
        io::ErrorKind::NotFound => {
            Unopened::Absent(format!("disk {path} does not exist: create or mount it"))
        }
        _ => Unopened::Absent(format!("disk {path} can't be opened: {error}")),
    })
}

/// Starts watching a path, unless it is watched already.
pub(crate) fn start(pool: &Arc<Pool>, options: DiskOptions) {
    let path = options.path.clone();
    if pool.watched.lock().insert(path.clone(), options).is_none() {
        pool.spawn(|pool| async move { watch(&pool, &path).await });
    }
}

async fn watch(pool: &Pool, path: &Path) {
    // A disk that keeps failing writes is tried less and less often, even if it passes the test.
    let (mut wait, mut retest_at, mut reported) = (FIRST_RETEST, None, false);
    loop {
        sleep(PERIOD).await;
        let Some(options) = pool.watched.lock().get(path).cloned() else { return };
        let Some(disk) = pool.disks.at(path) else {
            attach(pool, &options).await;
            continue;
        };
        // A probe that fails detaches the disk, which is looked at next.
        let _ = disk.probe(label::FILES).await.and(disk.probe(&[super::EXTENTS_DIR]).await);
        let Some(fault) = disk.fault() else {
            if retest_at.take().is_none() && wait > FIRST_RETEST {
                wait -= (PERIOD / 4).min(wait - FIRST_RETEST);
            }
            reported = false;
            continue;
        };
        if !std::mem::replace(&mut reported, true) {
            tracing::warn!(disk = ?path, reason = fault.reason, "disk is missing");
        }
        if !disk.is_readable() {
            pool.disks.release(&disk);
        } else if Instant::now() >= *retest_at.get_or_insert(Instant::now() + wait) {
            attach(pool, &options).await;
            (wait, retest_at) = (LAST_RETEST.min(wait * 2), None);
        }
    }
}

/// Attaches whichever of the pool's disks is at the path now.
async fn attach(pool: &Pool, options: &DiskOptions) {
    let (path, _no_disk_being_added) = (&options.path, pool.membership.read().await);
    if pool.disks.at(path).is_some_and(|disk| disk.is_writable()) {
        return;
    }
    let complaint = match look(&pool.environment, path, pool.options.disk_timeout).await {
        Ok((disk, Found::Labelled(label))) if label.pool == pool.id => {
            let elsewhere = pool.disks.with(label.disk, |member| member.readable().cloned());
            match elsewhere.filter(|other| other.path != *path) {
                Some(other) => twins(path, &other.path),
                None => {
                    let disk = pool.disks.prepare(label.disk, path, disk);
                    disk.set_format(label.format);
                    return take_back(pool, disk, options).await;
                }
            }
        }
        Ok((_, found)) => found.complaint(path),
        Err(unopened) => unopened.into_sentence(),
    };
    if pool.disks.complain(path, complaint.clone()) {
        tracing::warn!("{}", one_line(&complaint));
    }
}

/// A sentence for the log, where a control character in a path could pass for another entry.
pub(crate) fn one_line(sentence: &str) -> String {
    let shown = |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.into() };
    sentence.chars().map(shown).collect()
}

pub(crate) fn twins(one: &Path, other: &Path) -> String {
    format!(
        "disks {} and {} are the same disk, or copies of one: list only one of them",
        one.display(),
        other.display()
    )
}

async fn take_back(pool: &Pool, disk: Arc<Attached>, options: &DiskOptions) {
    if disk.probe(label::FILES).await.is_err() || pool.vet(&disk).await.is_err() {
        return;
    }
    // Any failure but a full disk stops writes, and the disk is then attached for reading alone.
    let _ = test_writes(pool, &disk).await;
    if disk.is_writable() {
        tracing::info!(disk = ?options.path, "disk is back");
    } else if pool.disks.with(disk.id, |member| member.readable().map(drop)).is_some() {
        return;
    }
    pool.disks.attach(disk, options);
}

async fn test_writes(pool: &Pool, disk: &Arc<Attached>) -> Result<(), DiskError> {
    label::make_dirs(disk).await?;
    disk.put(TEST_FILE, Bytes::from_static(&[0; 512]), &pool.meters.probe).await?;
    disk.remove(TEST_FILE).await
}
