//! Files that hold a little room and a few inodes, given up when something outside the pool has
//! filled the filesystem. The journal can then still record the deletions that make room.

use std::sync::Arc;

use bytes::Bytes;

use super::attached::{Attached, DiskError};
use crate::base::{Meter, Result};

const PREFIX: &str = "ballast-";
const FILES: usize = 4;
const FILE_BYTES: u64 = 64 << 10;

/// Writes whichever ballast files are missing, if the disk has plenty of room for them.
pub(crate) async fn fill(disk: &Arc<Attached>, meter: &Meter) -> Result<(), DiskError> {
    if disk.space().available_bytes < 8 * FILES as u64 * FILE_BYTES {
        return Ok(());
    }
    let present = disk.list(".").await?;
    for name in (0..FILES).map(|number| format!("{PREFIX}{number}")) {
        if !present.iter().any(|entry| entry.name == name && entry.length == FILE_BYTES) {
            // A filesystem that compresses would store zeros in no room at all.
            let mut noise = vec![0; FILE_BYTES as usize];
            blake3::Hasher::new().update(name.as_bytes()).finalize_xof().fill(&mut noise);
            disk.create(&name).await?.write_at(0, Bytes::from(noise), meter).await?;
        }
    }
    Ok(())
}

/// Removes one ballast file, and says whether there was one.
pub(crate) async fn release(disk: &Attached) -> bool {
    let present = disk.list(".").await.unwrap_or_default();
    match present.iter().find(|entry| is_ballast(&entry.name)) {
        Some(entry) => disk.remove(&entry.name).await.is_ok(),
        None => false,
    }
}

pub(crate) fn is_ballast(name: &str) -> bool {
    name.starts_with(PREFIX)
}

/// Writes a small file durably, giving up ballast for it if the disk is full. Each try writes all
/// of the bytes again, so none rests on a sync that failed.
pub(crate) async fn put(
    disk: &Arc<Attached>,
    file: &str,
    bytes: Bytes,
    meter: &Meter,
) -> Result<super::attached::OpenFile, DiskError> {
    for _ in 0..FILES {
        match disk.put(file, bytes.clone(), meter).await {
            Err(DiskError::Full) if release(disk).await => {}
            other => return other,
        }
    }
    disk.put(file, bytes, meter).await
}
