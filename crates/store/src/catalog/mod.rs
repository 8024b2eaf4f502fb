//! The catalog: one ordered map of names, spans and placements, changed by transactions.
//!
//! The index makes it searchable, and whoever takes its [`Queue`] makes it durable: the journal on
//! one machine, and PostgreSQL in a cluster. The rest of the store sees only [`Catalog::commit`],
//! [`Catalog::index`] and [`Catalog::state`], which show a change once it is durable and never before.

mod backend;
mod clock;
mod commit;
mod content;
pub(crate) mod disputes;
pub(crate) mod dump;
mod extent;
mod guard;
mod index;
mod index_dir;
mod install;
mod journalled;
pub(crate) mod keys;
pub(crate) mod logged;
mod lost;
mod postgres;
pub(crate) mod protection;
pub(crate) mod rows;
pub(crate) mod smart;
mod span;
mod speed;
mod state;
mod touched;
mod txn;

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, Semaphore, mpsc, oneshot};

pub(crate) use self::backend::{CatalogBackend, MemberEdit};
pub(crate) use self::clock::Clock;
use self::commit::Job;
pub(crate) use self::commit::Queue;
pub(crate) use self::disputes::Dispute;
pub(crate) use self::dump::{CatalogVersion, Dump, Rows};
pub(crate) use self::extent::{Extent, files_for};
use self::guard::Guard;
pub(crate) use self::index::{Digest, Index};
pub(crate) use self::index_dir::IndexDir;
pub(crate) use self::journalled::Journalled;
pub(crate) use self::keys::Key;
pub(crate) use self::logged::StripeRow;
pub(crate) use self::postgres::Replica;
pub(crate) use self::postgres::database::{Database, DatabaseError};
pub(crate) use self::postgres::head::Head;
pub(crate) use self::postgres::import::Import;
pub(crate) use self::rows::{
    AheadRow, BucketRow, ClassRow, CodeRow, Condition, ContentRow, ExtentRow, FragmentFile,
    HostRow, IdleRow, LeaseRow, PlanRow, ReclassRow, ScrubRow, SettingsRow, SpeedRow, UploadRow,
    Usage, UsedRow,
};
pub(crate) use self::span::Span;
pub(crate) use self::state::{Class, State, Stored};
pub(crate) use self::txn::Txn;
use crate::base::{DiskId, Error, ExtentId, PoolId, Result, Signal, after, one_line};
use crate::environment::IndexError;

/// The most transactions that may wait for a commit. Further callers wait for their turn.
const MAX_WAITING: usize = 4096;

/// An index, and the number of its database unless it is in memory.
type Numbered = (Option<u64>, Arc<Index>);

/// The key of an object or part, and its row unless that has just been deleted.
pub(crate) type Owner = (Key<ContentRow>, Option<ContentRow>);

/// What the catalog can do now.
#[derive(Clone)]
enum Mode {
    Writable,
    /// It is the newest, but the last commit could not be made durable.
    Stalled(Error),
    /// It has not been shown to be the newest, or has not been opened for writing.
    ReadOnly(Error),
}

pub(crate) struct Catalog {
    pub(crate) pool: PoolId,
    /// Raised by each commit, by a new index, and when it starts or stops taking commits.
    pub(crate) changed: Signal,
    index_dir: Mutex<Option<Arc<IndexDir>>>,
    /// Why the index is in memory, though it has a directory.
    drive_failure: Mutex<Option<IndexError>>,
    installed: Notify,
    /// The index, or why there is none.
    index: RwLock<Result<Numbered>>,
    /// The index that an earlier run left, while it can't be put in service.
    held: Mutex<Option<Numbered>>,
    state: RwLock<State>,
    mode: Mutex<Mode>,
    jobs: mpsc::UnboundedSender<Job>,
    waiting: Semaphore,
}

impl Catalog {
    pub(crate) fn new(pool: PoolId, index_dir: Option<IndexDir>) -> (Arc<Self>, Queue) {
        let (jobs, queue) = mpsc::unbounded_channel();
        let catalog = Self {
            pool,
            changed: Signal::default(),
            index_dir: Mutex::new(index_dir.map(Arc::new)),
            drive_failure: Mutex::default(),
            installed: Notify::new(),
            index: RwLock::new(Err(Error::closed())),
            held: Mutex::default(),
            state: RwLock::default(),
            mode: Mutex::new(Mode::ReadOnly(Error::closed())),
            jobs,
            waiting: Semaphore::new(MAX_WAITING),
        };
        (Arc::new(catalog), Queue(queue))
    }

    /// While this is held, no commit is applied. So an extent that is pinned for a row read under
    /// it can't have been judged empty first. It must not be taken twice at once.
    pub(crate) fn state(&self) -> Guard<'_> {
        Guard::new(&self.state)
    }

    pub(crate) fn extent(&self, id: ExtentId) -> Result<Arc<Extent>> {
        let extent = self.state().extents.get(&id).map(|stored| stored.extent.clone());
        extent.ok_or_else(|| Error::Unavailable(format!("extent {id} is no longer in the catalog")))
    }

    pub(crate) fn index(&self) -> Result<Arc<Index>> {
        let index = self.index.read().clone()?.1;
        index.failure().map_or(Ok(index), |failure| Err(failure.into()))
    }

    pub(crate) fn index_dir(&self) -> Option<Arc<IndexDir>> {
        self.index_dir.lock().clone()
    }

    /// Why commits are refused, if they are.
    pub(crate) fn read_only_reason(&self) -> Option<Error> {
        match &*self.mode.lock() {
            Mode::Writable => None,
            Mode::Stalled(error) | Mode::ReadOnly(error) => Some(error.clone()),
        }
    }

    pub(crate) fn is_writable(&self) -> bool {
        matches!(*self.mode.lock(), Mode::Writable)
    }

    /// Whether it is known to hold everything that was ever acknowledged.
    pub(crate) fn is_proven(&self) -> bool {
        !matches!(*self.mode.lock(), Mode::ReadOnly(_))
    }

    /// Runs a transaction, and returns once it is durable.
    pub(crate) async fn commit<T: Send + 'static>(
        &self,
        transaction: impl FnOnce(&mut Txn) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let _turn = self.waiting.acquire().await;
        self.submit(transaction).await
    }

    /// Queues a transaction at once, behind all that were queued before. It runs even if the
    /// future is dropped. The caller must bound how many it has waiting.
    pub(crate) fn submit<T: Send + 'static, F: FnOnce(&mut Txn) -> Result<T> + Send + 'static>(
        &self,
        transaction: F,
    ) -> impl Future<Output = Result<T>> + Send + use<T, F> {
        let (reply, receipt) = oneshot::channel();
        // If the queue is closed the job is dropped, which the receipt reports.
        let _ = self.jobs.send(commit::job(transaction, reply));
        async { receipt.await.unwrap_or_else(|_| Err(Error::closed())) }
    }

    /// Like [`submit`](Self::submit), but if the index fails under the transaction, it is run once more.
    /// A look-up can be the first to meet a drive that has stalled, and nothing of that commit is kept.
    pub(crate) async fn submit_again_on_new_index<T: Send + 'static>(
        &self,
        transaction: impl FnOnce(&mut Txn) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        let (first, (note, was_spoilt)) = (transaction.clone(), oneshot::channel());
        let attempt = self.submit(move |txn| {
            let outcome = first(txn);
            let _ = note.send(txn.has_failed_index());
            outcome
        });
        match attempt.await {
            Err(_) if was_spoilt.await == Ok(true) => self.submit(transaction).await,
            outcome => outcome,
        }
    }

    /// Returns once every earlier transaction has either been applied or can never be, even after
    /// a restart. Only then does the catalog's silence about a file mean that it is garbage.
    pub(crate) async fn barrier(&self) -> Result<()> {
        self.commit(|_| Ok(())).await
    }

    /// Lists disks as being filled to their share, or as no longer being so.
    pub(crate) async fn set_filling(&self, disks: Vec<DiskId>, fills: bool) -> Result<()> {
        let record = self.commit(move |txn| {
            let mut filling = txn.get(&keys::filling())?.unwrap_or_default();
            filling.retain(|disk| !disks.contains(disk));
            filling.extend(disks.into_iter().filter(|_| fills));
            txn.put(&keys::filling(), &filling);
            Ok(())
        });
        record.await
    }

    fn set_mode(&self, new: Mode) {
        let before = (self.read_only_reason(), self.is_proven());
        *self.mode.lock() = new;
        if before != (self.read_only_reason(), self.is_proven()) {
            self.changed.raise();
        }
        match self.read_only_reason() {
            now if now == before.0 => {}
            Some(reason) => tracing::error!("{}", one_line(&reason.to_string())),
            None => tracing::debug!("the pool takes writes"),
        }
    }

    /// A page of the objects and parts with bytes in an extent, after the owner `last`.
    pub(crate) fn owners(
        &self,
        extent: ExtentId,
        last: Option<&Key<ContentRow>>,
    ) -> Result<Vec<Owner>> {
        let (index, prefix) = (self.index()?, keys::references(extent).bytes);
        let from =
            last.map(|owner| after(&keys::reference(extent, owner).bytes)).unwrap_or_default();
        let owner = |(key, _): (bytes::Bytes, _)| {
            let owner = Key::raw(key.slice(prefix.len()..));
            let row = index.get(&owner)?;
            Ok((owner, row))
        };
        index.page(&prefix, &from, 256)?.into_iter().map(owner).collect()
    }

    /// Lets go of the index. The committer must have stopped.
    pub(crate) fn close(&self) -> impl FnOnce() + Send + use<> {
        *self.mode.lock() = Mode::ReadOnly(Error::closed());
        let (index, held, index_dir) = (
            std::mem::replace(&mut *self.index.write(), Err(Error::closed())),
            self.held.lock().take(),
            self.index_dir.lock().take(),
        );
        move || {
            drop(held);
            if let (Ok((Some(number), index)), Some(index_dir)) = (index, index_dir) {
                let sound = index.flush().is_ok() && index.failure().is_none();
                drop(index);
                if sound && let Err(error) = index_dir.seal(number) {
                    tracing::warn!(%error, "the index will be checked in full at the next start");
                }
            }
        }
    }
}
