//! What the store asks of the index directory, and one in memory, which
//! the simulator keeps from one opening to the next.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use parking_lot::Mutex;

use super::tree::{IndexError, MemoryTree, Tree, Visit};
use crate::base::{Change, Result};

/// Where the databases and the small files beside them are. No call waits for ever.
pub(crate) trait Drive: Send + Sync {
    fn names(&self) -> io::Result<Vec<String>>;
    fn read(&self, name: &str) -> io::Result<String>;
    fn write(&self, name: &str, text: String) -> io::Result<()>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes a file or a database.
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Opens a database, creating it if need be.
    fn open(&self, name: &str) -> Result<Box<dyn Tree>, IndexError>;
    /// A hash of the files of a database that is not open.
    fn fingerprint(&self, name: &str) -> io::Result<String>;
    /// Fails unless the drive takes writes, and has room for a database to grow.
    fn probe(&self) -> io::Result<()>;
}

/// Stands in for the index directory. Clones share it.
#[derive(Clone, Default)]
pub struct IndexDrive {
    entries: Arc<Mutex<BTreeMap<String, Entry>>>,
    is_full: Arc<AtomicBool>,
}

#[derive(Clone)]
enum Entry {
    File(String),
    Database(Arc<MemoryTree>),
}

impl IndexDrive {
    /// A copy that shares nothing with it, and is not full.
    pub fn image(&self) -> Self {
        let mut entries = self.entries.lock().clone();
        for entry in entries.values_mut() {
            if let Entry::Database(tree) = entry {
                *tree = Arc::new(MemoryTree::clone(tree));
            }
        }
        Self { entries: Arc::new(Mutex::new(entries)), is_full: Arc::default() }
    }

    /// While it is full, every write to it fails.
    pub fn set_full(&self, is_full: bool) {
        self.is_full.store(is_full, Relaxed);
    }
}

impl Drive for IndexDrive {
    fn names(&self) -> io::Result<Vec<String>> {
        Ok(self.entries.lock().keys().cloned().collect())
    }

    fn read(&self, name: &str) -> io::Result<String> {
        match self.entries.lock().get(name) {
            Some(Entry::File(text)) => Ok(text.clone()),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }

    fn write(&self, name: &str, text: String) -> io::Result<()> {
        self.probe().map(|()| drop(self.entries.lock().insert(name.into(), Entry::File(text))))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut entries = self.entries.lock();
        let entry = entries.remove(from).ok_or(io::ErrorKind::NotFound)?;
        entries.insert(to.into(), entry);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.entries.lock().remove(name).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }

    fn open(&self, name: &str) -> Result<Box<dyn Tree>, IndexError> {
        let mut entries = self.entries.lock();
        match entries.entry(name.into()).or_insert_with(|| Entry::Database(Arc::default())) {
            Entry::Database(tree) => Ok(Box::new(Database(tree.clone(), self.clone()))),
            Entry::File(_) => Err("it is not a database".into()),
        }
    }

    /// Nothing spoils a database in memory.
    fn fingerprint(&self, name: &str) -> io::Result<String> {
        Ok(name.into())
    }

    fn probe(&self) -> io::Result<()> {
        if self.is_full.load(Relaxed) { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

struct Database(Arc<MemoryTree>, IndexDrive);

impl Tree for Database {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, IndexError> {
        self.0.get(key)
    }

    fn scan(&self, from: &[u8], visit: Visit) -> Result<(), IndexError> {
        self.0.scan(from, visit)
    }

    fn apply(&self, changes: &[Change]) -> Result<(), IndexError> {
        self.flush().and_then(|()| self.0.apply(changes))
    }

    fn swap(&self, changes: &[Change]) -> Result<Vec<Option<Bytes>>, IndexError> {
        self.flush().and_then(|()| self.0.swap(changes))
    }

    fn flush(&self) -> Result<(), IndexError> {
        Ok(self.1.probe()?)
    }
}
