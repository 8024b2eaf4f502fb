//! The label that makes a directory a disk of a pool. It is kept twice.
//!
//! ```text
//! 0..8    "STRIPEWS"
//! 8..10   format version, little-endian
//! 10..12  required features, a bit each, little-endian
//! 12..28  pool id, little-endian
//! 28..32  disk id, little-endian
//! 32..64  BLAKE3 of bytes 0..32
//! ```
//!
//! Every format keeps this layout, so that any release can tell that a pool is too new for it.

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::attached::{Attached, DiskError};
use super::ballast;
use crate::base::{
    DiskId, EXTENTS_DIR, Format, JOURNAL_DIR, LABEL_FILES, Meter, PoolId, Result, Stamp,
};
use crate::environment::Disk;

const MAGIC: &[u8; 8] = b"STRIPEWS";
const LENGTH: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Label {
    pub(crate) pool: PoolId,
    pub(crate) disk: DiskId,
    pub(crate) format: Format,
}

/// What a directory turns out to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Found {
    Labelled(Label),
    /// It is in a format that this release does not know.
    Newer(Label),
    /// It has label files, and none is valid.
    Damaged,
    /// It holds nothing but `lost+found`, or the start of a labelling that was cut short.
    Blank,
    /// It holds files of someone else's.
    Occupied,
}

impl Label {
    fn encode(self) -> Bytes {
        let (pool, disk) = (self.pool.0.to_le_bytes(), self.disk.0.to_le_bytes());
        let [version, features] = [self.format.version, self.format.features].map(u16::to_le_bytes);
        let body = [&MAGIC[..], &version, &features, &pool, &disk].concat();
        [&body[..], blake3::hash(&body).as_bytes()].concat().into()
    }

    /// Writes the label, and last, so that a labelled directory has all of its parts.
    pub(crate) async fn write(self, disk: &Arc<Attached>, meter: &Meter) -> Result<(), DiskError> {
        make_dirs(disk).await?;
        self.put(disk, meter).await
    }

    async fn put(self, disk: &Arc<Attached>, meter: &Meter) -> Result<(), DiskError> {
        // A write that fails may spoil its copy, so the only good one is written last.
        let mut files = Vec::new();
        for file in LABEL_FILES {
            disk.uncache(file).await;
            let is_good = match disk.read(file, 0, LENGTH, meter).await {
                Ok(bytes) => decode(&bytes) != Found::Damaged,
                Err(DiskError::Exhausted) => return Err(DiskError::Exhausted),
                Err(_) => false,
            };
            files.push((is_good, file));
        }
        files.sort_by_key(|&(is_good, _)| is_good);
        for (_, file) in files {
            ballast::put(disk, file, self.encode(), meter).await?;
        }
        disk.set_format(self.format);
        Ok(())
    }

    /// Relabels a disk that is labelled with an older format, or else stops writes to it.
    pub(crate) async fn raise(self, disk: &Arc<Attached>, meter: &Meter) {
        if !disk.format().covers(self.format)
            && let Err(error) = self.put(disk, meter).await
        {
            let version = self.format.version;
            disk.stop_writes(format!("it can't be labelled with format {version}: {error}"));
        }
    }

    /// Rewrites each copy that is wrong, and returns how many of them were damaged. One that is
    /// absent or blank may only have been cut short by a crash. One of a later format stays, since
    /// it is an upgrade's that has yet to be recorded.
    pub(crate) async fn mend(self, disk: &Arc<Attached>, meter: &Meter) -> Result<u64, DiskError> {
        let mut wrong = 0;
        for file in LABEL_FILES {
            disk.uncache(file).await;
            let read = disk.read(file, 0, LENGTH, meter).await;
            let is_own = |label: Label| (label.pool, label.disk) == (self.pool, self.disk);
            let is_damaged = match read.as_ref().map(|bytes| (decode(bytes), bytes)) {
                Ok((Found::Labelled(label) | Found::Newer(label), _)) if is_own(label) => {
                    if label.format.covers(self.format) {
                        continue;
                    }
                    false
                }
                Ok((_, bytes)) => bytes.iter().any(|&byte| byte != 0),
                Err(error @ (DiskError::Offline | DiskError::Exhausted)) => {
                    return Err(error.clone());
                }
                Err(error) => *error != DiskError::NotFound,
            };
            // The other copy shows that this is still the disk and not its mount point.
            disk.probe(LABEL_FILES).await?;
            disk.put(file, self.encode(), meter).await?;
            if is_damaged {
                tracing::warn!(disk = ?disk.path, file, "a label was damaged, and has been written again");
                wrong += 1;
            }
        }
        Ok(wrong)
    }
}

pub(crate) async fn make_dirs(disk: &Attached) -> Result<(), DiskError> {
    disk.make_dir(EXTENTS_DIR).await?;
    disk.make_dir(JOURNAL_DIR).await?;
    disk.sync_dir(".").await
}

pub(crate) fn decode(bytes: &[u8]) -> Found {
    let fields = || {
        let (body, rest) = bytes.split_first_chunk::<32>()?;
        if !body.starts_with(MAGIC) || rest.first_chunk()? != blake3::hash(body).as_bytes() {
            return None;
        }
        let format = Format {
            version: u16::from_le_bytes(*body[8..].first_chunk()?),
            features: u16::from_le_bytes(*body[10..].first_chunk()?),
        };
        (format.version > 0).then_some(Label {
            pool: PoolId(u128::from_le_bytes(*body[12..].first_chunk()?)),
            disk: DiskId(u32::from_le_bytes(*body[28..].first_chunk()?)),
            format,
        })
    };
    match fields() {
        Some(label) if Format::NEWEST.covers(label.format) => Found::Labelled(label),
        Some(label) => Found::Newer(label),
        None => Found::Damaged,
    }
}

/// Looks at a directory without changing it.
pub(crate) async fn inspect(disk: &dyn Disk) -> io::Result<Found> {
    let (mut copies, mut failure) = (Vec::new(), None);
    for file in LABEL_FILES {
        match disk.read(file, 0, LENGTH).await {
            Ok(bytes) => copies.push(decode(&bytes)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => failure = Some(error),
        }
    }
    // The copies differ if an upgrade was cut short, and either keeps an older release out.
    let formats = copies.iter().filter_map(|copy| match copy {
        Found::Labelled(label) | Found::Newer(label) => Some((label.format, *copy)),
        _ => None,
    });
    if let Some((_, found)) = formats.max_by_key(|(format, _)| (format.version, format.features)) {
        return Ok(found);
    }
    if let Some(error) = failure {
        return Err(error);
    }
    for entry in disk.list(".").await? {
        let harmless = match entry.name.as_str() {
            "lost+found" => true,
            EXTENTS_DIR => disk.list(EXTENTS_DIR).await?.is_empty(),
            JOURNAL_DIR => disk
                .list(JOURNAL_DIR)
                .await?
                .iter()
                .all(|file| Stamp::of_name(&file.name).is_some()),
            name => LABEL_FILES.contains(&name),
        };
        if !harmless {
            return Ok(if copies.is_empty() { Found::Occupied } else { Found::Damaged });
        }
    }
    Ok(Found::Blank)
}

impl Found {
    /// Why a directory in this state is not one of the pool's disks, and the way out.
    pub(crate) fn complaint(self, path: &Path) -> String {
        let path = path.display();
        match self {
            Self::Labelled(label) => {
                format!(
                    "disk {path} belongs to another pool ({}), and is left untouched",
                    label.pool
                )
            }
            Self::Newer(label) => format!("disk {path} {}", label.format.complaint()),
            Self::Damaged => format!(
                "both labels of disk {path} are damaged: once the pool is repaired, empty it and \
                 run `stripewise disk add {path}`"
            ),
            Self::Blank => format!(
                "disk {path} is empty and has no label: mount it, or run `stripewise disk add {path}`"
            ),
            Self::Occupied => {
                format!("disk {path} holds other files and has no label: use an empty directory")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn label(format: Format) -> Label {
        Label { pool: PoolId(u128::MAX / 3), disk: DiskId(9), format }
    }

    #[test]
    fn label_with_any_flipped_bit_is_damaged() {
        for label in [Format::FIRST, Format::NEWEST].map(label) {
            let bytes = label.encode();
            assert_eq!(decode(&bytes), Found::Labelled(label));
            for bit in 0..LENGTH * 8 {
                let mut flipped = bytes.to_vec();
                flipped[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(decode(&flipped), Found::Damaged);
            }
        }
    }

    #[test]
    fn label_that_requires_an_unknown_feature_is_newer() {
        let label = label(Format { features: 1 << 15, ..Format::NEWEST });
        assert_eq!(decode(&label.encode()), Found::Newer(label));
        assert!(Found::Newer(label).complaint(Path::new("d")).contains("requires features"));
    }
}
