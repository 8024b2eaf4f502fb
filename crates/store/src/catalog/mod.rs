//! The catalog: one ordered map of names, spans and placements, changed by transactions.
//!
//! The index makes it searchable, and whoever takes its [`Queue`] makes it durable: the journal on
//! one machine, and PostgreSQL in a cluster. The rest of the store sees only [`Catalog::commit`],
//! [`Catalog::index`] and [`Catalog::state`], which show a change once it is durable and never before.

mod commit;
mod content;
pub(crate) mod disputes;
pub(crate) mod dump;
mod guard;
pub(crate) mod home;
pub(crate) mod index;
mod install;
pub(crate) mod journalled;
pub(crate) mod keys;
pub(crate) mod postgres;
pub(crate) mod rows;
pub(crate) mod state;
mod touched;
pub(crate) mod txn;

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, Semaphore, mpsc, oneshot};

use self::commit::Job;
pub(crate) use self::commit::Queue;
use self::guard::Guard;
use self::home::Home;
use self::index::{Index, IndexError, after};
use self::keys::Key;
use self::rows::ContentRow;
use self::state::State;
use self::txn::Txn;
use crate::Error;
use crate::disk::watch::one_line;
use crate::ids::{ExtentId, PoolId};

/// The most transactions that may wait for a commit. Further callers wait for their turn.
const MOST_WAITING: usize = 4096;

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
    pool: PoolId,
    home: Mutex<Option<Arc<Home>>>,
    /// Why the index is in memory, though it has a home.
    drive_failure: Mutex<Option<IndexError>>,
    installed: Notify,
    /// The index, or why there is none.
    index: RwLock<Result<Numbered, Error>>,
    state: RwLock<State>,
    mode: Mutex<Mode>,
    jobs: mpsc::UnboundedSender<Job>,
    waiting: Semaphore,
}

pub(crate) fn closed() -> Error {
    Error::Unavailable("the pool is closed".into())
}

impl Catalog {
    pub(crate) fn new(pool: PoolId, home: Option<Home>) -> (Arc<Self>, Queue) {
        let (jobs, queue) = mpsc::unbounded_channel();
        let catalog = Self {
            pool,
            home: Mutex::new(home.map(Arc::new)),
            drive_failure: Mutex::default(),
            installed: Notify::new(),
            index: RwLock::new(Err(closed())),
            state: RwLock::default(),
            mode: Mutex::new(Mode::ReadOnly(closed())),
            jobs,
            waiting: Semaphore::new(MOST_WAITING),
        };
        (Arc::new(catalog), Queue(queue))
    }

    /// While this is held, no commit is applied. So an extent that is pinned for a row read under
    /// it can't have been judged empty first. It must not be taken twice at once.
    pub(crate) fn state(&self) -> Guard<'_> {
        Guard::new(&self.state)
    }

    pub(crate) fn index(&self) -> Result<Arc<Index>, Error> {
        let index = self.index.read().clone()?.1;
        index.failure().map_or(Ok(index), |failure| Err(failure.into()))
    }

    pub(crate) fn home(&self) -> Option<Arc<Home>> {
        self.home.lock().clone()
    }

    /// Why commits are refused, if they are.
    pub(crate) fn refusal(&self) -> Option<Error> {
        match &*self.mode.lock() {
            Mode::Writable => None,
            Mode::Stalled(error) | Mode::ReadOnly(error) => Some(error.clone()),
        }
    }

    /// Whether it is known to hold everything that was ever acknowledged.
    pub(crate) fn is_proven(&self) -> bool {
        !matches!(*self.mode.lock(), Mode::ReadOnly(_))
    }

    /// Runs a transaction, and returns once it is durable.
    pub(crate) async fn commit<T: Send + 'static>(
        &self,
        transaction: impl FnOnce(&mut Txn) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let _turn = self.waiting.acquire().await;
        self.submit(transaction).await
    }

    /// Queues a transaction at once, behind all that were queued before. It runs even if the
    /// future is dropped. The caller must bound how many it has waiting.
    pub(crate) fn submit<
        T: Send + 'static,
        F: FnOnce(&mut Txn) -> Result<T, Error> + Send + 'static,
    >(
        &self,
        transaction: F,
    ) -> impl Future<Output = Result<T, Error>> + Send + use<T, F> {
        let (reply, receipt) = oneshot::channel();
        // If the queue is closed the job is dropped, which the receipt reports.
        let _ = self.jobs.send(commit::job(transaction, reply));
        async { receipt.await.unwrap_or_else(|_| Err(closed())) }
    }

    /// Returns once every earlier transaction has either been applied or can never be, even after
    /// a restart. Only then does the catalog's silence about a file mean that it is garbage.
    pub(crate) async fn barrier(&self) -> Result<(), Error> {
        self.commit(|_| Ok(())).await
    }

    fn set_mode(&self, new: Mode) {
        let before = self.refusal();
        *self.mode.lock() = new;
        match self.refusal() {
            now if now == before => {}
            Some(refusal) => tracing::error!("{}", one_line(&refusal.to_string())),
            None => tracing::debug!("the pool takes writes"),
        }
    }

    /// A page of the objects and parts with bytes in an extent, after the owner `last`.
    pub(crate) fn owners(
        &self,
        extent: ExtentId,
        last: Option<&Key<ContentRow>>,
    ) -> Result<Vec<Owner>, Error> {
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
        *self.mode.lock() = Mode::ReadOnly(closed());
        let (index, home) =
            (std::mem::replace(&mut *self.index.write(), Err(closed())), self.home.lock().take());
        move || {
            if let (Ok((Some(number), index)), Some(home)) = (index, home) {
                let sound = index.flush().is_ok() && index.failure().is_none();
                drop(index);
                if sound && let Err(error) = home.seal(number) {
                    tracing::warn!(%error, "the index will be checked in full at the next start");
                }
            }
        }
    }
}
