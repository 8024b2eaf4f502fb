//! The index directory: which database is in use, and what is kept beside it.
//!
//! ```text
//! pool            the id of the pool that was last opened with it
//! disks           the paths of that pool's disks, one a line
//! db-<n>/         a database; a rebuild makes the next, and removes the others once it is whole
//! closed          a hash of the database's files, written by a clean stop
//! set-aside-<n>/  a database of another pool or another history, which only the operator removes
//! ```

mod buffered;
mod sled;
mod thread;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use self::sled::Directory;
use super::index::Index;
use crate::api::{OpenError, Options};
use crate::base::{PoolId, Result};
use crate::environment::{Drive, Environment, IndexError};

const DATABASE: &str = "db-";
const SET_ASIDE: &str = "set-aside-";

pub(crate) struct IndexDir {
    pub(crate) path: PathBuf,
    /// An error if the drive was full or failed at the start.
    drive: Result<Arc<dyn Drive>, String>,
    disks: Vec<String>,
    /// The databases that have been set aside, so that the status can name them without a call.
    set_aside: Mutex<Vec<PathBuf>>,
}

fn database(number: u64) -> String {
    format!("{DATABASE}{number}")
}

impl IndexDir {
    /// The pool that the index directory was last used for, if any. Writes nothing.
    pub(crate) fn last_pool(options: &Options, environment: &Environment) -> Option<String> {
        let id = match &environment.index_drive {
            Some(drive) => drive.read("pool"),
            None => std::fs::read_to_string(options.index_dir.as_ref()?.join("pool")),
        };
        id.ok().map(|id| id.trim().to_owned()).filter(|id| !id.is_empty())
    }

    /// `None` if the pool is to keep its index in memory. A drive that is full or has failed is no
    /// error, since the pool can do without it, but a wrong setting is.
    pub(crate) fn open(
        options: &Options,
        environment: &Environment,
    ) -> Result<Option<Self>, OpenError> {
        let (path, drive) = match (&environment.index_drive, &options.index_dir) {
            (Some(drive), _) => (Path::new("index"), Ok(Arc::new(drive.clone()) as Arc<dyn Drive>)),
            (None, Some(path)) => (&**path, Directory::open(path)?),
            (None, None) => return Ok(None),
        };
        let disks = options.disks.iter().map(|disk| disk.path.to_string_lossy().into()).collect();
        let index_dir = Self { path: path.into(), drive, disks, set_aside: Mutex::default() };
        let set_aside = index_dir.numbers(SET_ASIDE).into_iter();
        *index_dir.set_aside.lock() =
            set_aside.map(|n| path.join(format!("{SET_ASIDE}{n}"))).collect();
        Ok(Some(index_dir))
    }

    fn drive(&self) -> io::Result<&dyn Drive> {
        self.drive.as_deref().map_err(|error| io::Error::other(error.clone()))
    }

    /// Why the directory could not be opened.
    pub(crate) fn failure(&self) -> Option<&String> {
        self.drive.as_ref().err()
    }

    pub(crate) fn probe(&self) -> Result<(), IndexError> {
        self.drive().and_then(Drive::probe).map_err(IndexError::new)
    }

    pub(crate) fn remember(&self, pool: PoolId) -> io::Result<()> {
        // On a full drive a write would empty a file that is right.
        for (name, text) in [("pool", format!("{pool}\n")), ("disks", self.disks.join("\n"))] {
            if self.drive()?.read(name).ok().as_ref() != Some(&text) {
                self.drive()?.write(name, text)?;
            }
        }
        Ok(())
    }

    /// Whether it is known to have been used last with disks at wholly other paths.
    pub(crate) fn served_other_disks(&self) -> bool {
        let last = self.drive().and_then(|drive| drive.read("disks")).unwrap_or_default();
        !last.is_empty() && last.lines().all(|path| self.disks.iter().all(|own| own != path))
    }

    /// Newest first.
    fn numbers(&self, prefix: &str) -> Vec<u64> {
        let names = self.drive().and_then(Drive::names).unwrap_or_default();
        let mut numbers: Vec<u64> =
            names.iter().filter_map(|name| name.strip_prefix(prefix)?.parse().ok()).collect();
        numbers.sort_by_key(|&number| std::cmp::Reverse(number));
        numbers
    }

    fn next_number(&self, prefix: &str) -> u64 {
        self.numbers(prefix).first().map_or(0, |newest| newest.saturating_add(1))
    }

    /// The newest database that is whole, and its number.
    pub(crate) fn find(&self) -> Option<(u64, Index)> {
        let drive = self.drive().ok()?;
        let closed = drive.read("closed").ok();
        let _ = drive.remove("closed");
        self.numbers(DATABASE).into_iter().find_map(|number| {
            let untouched = closed.is_some() && closed == self.fingerprint(number).ok();
            let index = drive.open(&database(number)).and_then(Index::resume);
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
        self.probe()?;
        let (drive, number) =
            (self.drive.clone().map_err(IndexError::new)?, self.next_number(DATABASE));
        Ok((number, Index::new(drive.open(&database(number))?, pool)))
    }

    pub(crate) fn remove(&self, unwanted: impl Fn(u64) -> bool) {
        for number in self.numbers(DATABASE).into_iter().filter(|&number| unwanted(number)) {
            // One that stays is removed at the next start.
            let _ = self.drive().and_then(|drive| drive.remove(&database(number)));
        }
    }

    /// Keeps a database that is no longer open from being used or removed.
    pub(crate) fn set_aside(&self, number: u64) -> io::Result<()> {
        let name = format!("{SET_ASIDE}{}", self.next_number(SET_ASIDE));
        self.drive()?.rename(&database(number), &name)?;
        let path = self.path.join(name);
        tracing::warn!(?path, "the index is of another pool or history, and has been set aside");
        self.set_aside.lock().push(path);
        Ok(())
    }

    pub(crate) fn set_aside_paths(&self) -> Vec<PathBuf> {
        self.set_aside.lock().clone()
    }

    /// Records the files of a database that is no longer open. If the next start finds the very
    /// same bytes, it need not read every row to trust them.
    pub(crate) fn seal(&self, number: u64) -> io::Result<()> {
        self.drive()?.write("closed", self.fingerprint(number)?)
    }

    fn fingerprint(&self, number: u64) -> io::Result<String> {
        Ok(format!("{number} {}\n", self.drive()?.fingerprint(&database(number))?))
    }
}
