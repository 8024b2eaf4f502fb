//! The index directory, and sled inside it.
//!
//! ```text
//! pool      the id of the pool that was last opened with it
//! db-<n>/   a sled database; a rebuild makes the next, and removes the others once it is whole
//! closed    a hash of the database's files, written by a clean stop
//! ```

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::index::{Index, IndexError, Tree, Visit};
use crate::disk::directory;
use crate::ids::PoolId;
use crate::journal::frame::Change;

/// sled counts the stored size of its pages, which take several times as much in memory.
const CACHE_BYTES: u64 = 16 << 20;

struct SledTree(sled::Db);

/// sled asserts on some kinds of damage to its files.
fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, IndexError> {
    let result = catch_unwind(AssertUnwindSafe(call)).map_err(|_| "sled panicked")?;
    result.map_err(|error| IndexError(error.to_string()))
}

impl Tree for SledTree {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, IndexError> {
        Ok(guarded(|| self.0.get(key))?.map(Bytes::from_owner))
    }

    fn scan(&self, from: &[u8], visit: Visit) -> Result<(), IndexError> {
        let mut entries = self.0.range(from..);
        while let Some((key, value)) = guarded(|| entries.next().transpose())? {
            if visit(&key, &value).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn apply(&self, changes: &[Change]) -> Result<(), IndexError> {
        let mut batch = sled::Batch::default();
        for Change { key, value } in changes {
            match value {
                Some(value) => batch.insert(&key[..], &value[..]),
                None => batch.remove(&key[..]),
            }
        }
        guarded(|| self.0.apply_batch(batch))
    }

    fn swap(&self, Change { key, value }: &Change) -> Result<Option<Bytes>, IndexError> {
        let old = guarded(|| match value {
            Some(value) => self.0.insert(&key[..], &value[..]),
            None => self.0.remove(key),
        })?;
        Ok(old.map(Bytes::from_owner))
    }

    fn flush(&self) -> Result<(), IndexError> {
        guarded(|| self.0.flush()).map(drop)
    }
}

pub(crate) struct Home {
    path: PathBuf,
    lock: File,
}

impl Drop for Home {
    fn drop(&mut self) {
        // A child process that is being started holds the descriptor too, for a moment.
        let _ = self.lock.unlock();
    }
}

impl Home {
    /// The pool that the directory was last used for, if any. Writes nothing.
    pub(crate) fn last_pool(path: &Path) -> Option<String> {
        fs::read_to_string(path.join("pool")).ok().map(|id| id.trim().to_owned())
    }

    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        let lock = File::open(path)?;
        directory::lock(&lock)?;
        rustix::fs::access(path, rustix::fs::Access::WRITE_OK)?;
        Ok(Self { path: path.into(), lock })
    }

    pub(crate) fn remember(&self, pool: PoolId) -> io::Result<()> {
        fs::write(self.path.join("pool"), format!("{pool}\n"))
    }

    fn database(&self, number: u64) -> PathBuf {
        self.path.join(format!("db-{number}"))
    }

    /// The databases' numbers, newest first.
    fn numbers(&self) -> Vec<u64> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let number =
            |entry: fs::DirEntry| entry.file_name().to_str()?.strip_prefix("db-")?.parse().ok();
        let mut numbers: Vec<u64> = entries.filter_map(number).collect();
        numbers.sort_by_key(|&number| std::cmp::Reverse(number));
        numbers
    }

    fn tree(&self, number: u64) -> Result<Box<dyn Tree>, IndexError> {
        let config = sled::Config::new().path(self.database(number)).cache_capacity(CACHE_BYTES);
        Ok(Box::new(SledTree(guarded(|| config.open())?)))
    }

    /// The newest database that is whole, and its number.
    pub(crate) fn find(&self) -> Option<(u64, Index)> {
        let closed = fs::read_to_string(self.path.join("closed")).ok();
        let _ = fs::remove_file(self.path.join("closed"));
        self.numbers().into_iter().find_map(|number| {
            let untouched = closed.is_some() && closed == self.fingerprint(number).ok();
            let index = self.tree(number).and_then(Index::resume);
            let index =
                index.and_then(
                    |index| if untouched { Ok(index) } else { index.verify().map(|()| index) },
                );
            index
                .inspect_err(|error| tracing::warn!(%error, "the index can't be used"))
                .ok()
                .map(|index| (number, index))
        })
    }

    pub(crate) fn create(&self, pool: PoolId) -> Result<(u64, Index), IndexError> {
        let number = self.numbers().first().map_or(0, |newest| newest.saturating_add(1));
        Ok((number, Index::new(self.tree(number)?, pool)))
    }

    pub(crate) fn remove(&self, unwanted: impl Fn(u64) -> bool) {
        for number in self.numbers().into_iter().filter(|&number| unwanted(number)) {
            // One that stays is removed at the next start.
            let _ = fs::remove_dir_all(self.database(number));
        }
    }

    /// Records the files of a database that is no longer open. If the next start finds the very
    /// same bytes, it need not read every row to trust them.
    pub(crate) fn seal(&self, number: u64) -> io::Result<()> {
        fs::write(self.path.join("closed"), self.fingerprint(number)?)
    }

    fn fingerprint(&self, number: u64) -> io::Result<String> {
        fn add(hasher: &mut blake3::Hasher, dir: &Path) -> io::Result<()> {
            let mut paths = fs::read_dir(dir)?
                .map(|entry| Ok(entry?.path()))
                .collect::<io::Result<Vec<_>>>()?;
            paths.sort();
            for path in paths {
                hasher.update(path.file_name().unwrap_or_default().as_encoded_bytes());
                if path.is_dir() {
                    add(hasher, &path)?;
                } else {
                    hasher.update_reader(File::open(path)?)?;
                }
            }
            Ok(())
        }
        let mut hasher = blake3::Hasher::new();
        add(&mut hasher, &self.database(number))?;
        Ok(format!("{number} {}\n", hasher.finalize()))
    }
}
