//! A real index directory, and sled inside it.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use rustix::io::Errno;

use super::buffered::Buffered;
use super::thread::{BRIEF, SLICE, Thread, WHOLE, slices};
use crate::api::OpenError;
use crate::base::{Change, Result};
use crate::environment::{Drive, IndexError, Tree, Visit, directory};

/// sled counts the stored size of its pages, which take several times as much in memory.
const CACHE_BYTES: u64 = 16 << 20;
/// sled's file grows by 512 KiB at a time, so a drive with less than this would fail again at once.
const MIN_FREE_BYTES: u64 = 2 << 20;

struct SledTree(sled::Db);

/// sled asserts on some kinds of damage to its files.
fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, IndexError> {
    let result = catch_unwind(AssertUnwindSafe(call)).map_err(|_| "sled panicked")?;
    result.map_err(IndexError::new)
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

    fn swap(&self, changes: &[Change]) -> Result<Vec<Option<Bytes>>, IndexError> {
        let swap = |Change { key, value }: &Change| {
            let old = guarded(|| match value {
                Some(value) => self.0.insert(&key[..], &value[..]),
                None => self.0.remove(key),
            })?;
            Ok(old.map(Bytes::from_owner))
        };
        changes.iter().map(swap).collect()
    }

    fn flush(&self) -> Result<(), IndexError> {
        guarded(|| self.0.flush()).map(drop)
    }
}

pub(super) struct Directory {
    path: PathBuf,
    lock: File,
    thread: Thread,
}

impl Drop for Directory {
    fn drop(&mut self) {
        // A child process that is being started holds the descriptor too, for a moment.
        let _ = self.lock.unlock();
    }
}

impl Directory {
    /// The inner error says that the drive is full or has failed.
    pub(super) fn open(path: &Path) -> Result<Result<Arc<dyn Drive>, String>, OpenError> {
        let open = || {
            fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?;
            let lock = File::open(path)?;
            directory::lock(&lock)?;
            rustix::fs::access(path, rustix::fs::Access::WRITE_OK)?;
            io::Result::Ok(Self { path: path.into(), lock, thread: Thread::spawn("index-dir")? })
        };
        let shown = path.display();
        match open().map_err(|error| (Errno::from_io_error(&error), error)) {
            Ok(directory) => Ok(Ok(Arc::new(directory))),
            Err((Some(Errno::NOSPC | Errno::DQUOT | Errno::ROFS | Errno::IO), error)) => {
                Ok(Err(error.to_string()))
            }
            Err((_, error)) if error.kind() == io::ErrorKind::WouldBlock => {
                Err(OpenError(format!(
                    "index_dir {shown} is in use by {error}: stop it first, or give each pool \
                 its own"
                )))
            }
            Err((_, error)) => Err(OpenError(format!("index_dir {shown} can't be used: {error}"))),
        }
    }

    fn call<T: Send + 'static>(
        &self,
        limit: Duration,
        name: &str,
        call: impl FnOnce(PathBuf) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let path = self.path.join(name);
        self.thread.call(limit, || call(path))?
    }
}

/// sled's own threads keep a database's file locked for a moment after it is closed. An opening in
/// that moment would fail, and the pool would go on as if it had no index.
fn await_release(database: &Path) {
    let Ok(file) = File::open(database.join("db")) else { return };
    for _ in slices(BRIEF) {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => std::thread::sleep(SLICE),
            _ => break,
        }
    }
    // A child process that is being started would keep the lock if the file were only closed.
    let _ = file.unlock();
}

fn hash_tree(hasher: &mut blake3::Hasher, dir: &Path) -> io::Result<()> {
    let mut paths =
        fs::read_dir(dir)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    for path in paths {
        hasher.update(path.file_name().unwrap_or_default().as_encoded_bytes());
        if path.is_dir() {
            hash_tree(hasher, &path)?;
        } else {
            hasher.update_reader(File::open(path)?)?;
        }
    }
    Ok(())
}

impl Drive for Directory {
    fn names(&self) -> io::Result<Vec<String>> {
        self.call(BRIEF, "", |path| {
            fs::read_dir(path)?.map(|it| Ok(it?.file_name().to_string_lossy().into())).collect()
        })
    }

    fn read(&self, name: &str) -> io::Result<String> {
        self.call(BRIEF, name, fs::read_to_string)
    }

    fn write(&self, name: &str, text: String) -> io::Result<()> {
        self.call(BRIEF, name, |path| fs::write(path, text))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let to = self.path.join(to);
        self.call(BRIEF, from, |from| fs::rename(from, to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        // If it takes longer, it goes on by itself.
        self.call(BRIEF, name, |path| match path.is_dir() {
            true => fs::remove_dir_all(path),
            false => fs::remove_file(path),
        })
    }

    fn open(&self, name: &str) -> Result<Box<dyn Tree>, IndexError> {
        let open = |path: PathBuf| {
            await_release(&path);
            Ok(guarded(|| sled::Config::new().path(path).cache_capacity(CACHE_BYTES).open()))
        };
        Ok(Box::new(Buffered::new(SledTree(self.call(WHOLE, name, open)??))?))
    }

    fn fingerprint(&self, name: &str) -> io::Result<String> {
        self.call(WHOLE, name, |path| {
            await_release(&path);
            let mut hasher = blake3::Hasher::new();
            hash_tree(&mut hasher, &path).map(|()| hasher.finalize().to_string())
        })
    }

    fn probe(&self) -> io::Result<()> {
        self.call(BRIEF, "write-test", |path| {
            let written = fs::write(&path, [0; 512]).and_then(|()| Ok(rustix::fs::statvfs(&path)?));
            let _ = fs::remove_file(path);
            let has_room = written.map(|it| it.f_bavail * it.f_frsize >= MIN_FREE_BYTES)?;
            has_room.then_some(()).ok_or(Errno::NOSPC.into())
        })
    }
}
