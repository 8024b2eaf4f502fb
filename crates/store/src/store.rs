//! The handle on an open pool: its life cycle, its status and the operator's commands.
//!
//! The body of a public `async fn` is compiled again in every crate that calls it, with all that it
//! awaits. So the large ones only await a boxed future from a plain function.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::time::timeout;

use crate::environment::Environment;
use crate::pool::{Ledger, Pool};
use crate::upkeep::{operator, scrub};
use crate::{DiskOptions, Error, OpenError, Options, Status, open};

/// How long closing waits for disks. If one hangs, the next start recovers as after a crash.
const CLOSE_LIMIT: Duration = Duration::from_secs(3);

/// An open pool. Clones share it, and its background work stops when the last is dropped.
///
/// It must be used within a Tokio runtime that has timers enabled.
#[derive(Clone)]
pub struct Store(Arc<Handle>);

struct Handle(Arc<Pool>);

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.stop.cancel();
    }
}

impl Store {
    /// Opens the pool on these disks, or creates one if they are all empty.
    ///
    /// It opens with disks absent, and read-only if it can't prove that it holds the newest
    /// journal: see [`Status::read_only`].
    pub async fn open(options: Options) -> Result<Self, OpenError> {
        Self::open_in(options, Environment::real()?).await
    }

    /// For the simulator alone.
    #[doc(hidden)]
    pub async fn open_in(options: Options, environment: Environment) -> Result<Self, OpenError> {
        Ok(Self(Arc::new(Handle(open_boxed(options, environment).await?))))
    }

    pub(crate) fn pool(&self) -> &Arc<Pool> {
        &self.0.0
    }

    /// Stops all work and releases the disks. Nothing acknowledged depends on it, but the next
    /// start is faster for it.
    pub async fn close(&self) {
        close(self.pool()).await;
    }

    /// The pool's health, durability and traffic. It touches no disk.
    pub fn status(&self) -> Status {
        self.pool().status()
    }

    /// Takes an empty directory into the pool, or returns a failed or draining disk to service.
    pub async fn add_disk(&self, disk: DiskOptions) -> Result<(), Error> {
        disk.check().map_err(Error::Invalid)?;
        self.command(Command::Add(disk)).await
    }

    /// Starts moving everything off a disk, which is named by its path or its id.
    pub async fn drain_disk(&self, disk: &str) -> Result<(), Error> {
        self.command(Command::Drain(disk.into())).await
    }

    /// Gives a disk up, so that it is rebuilt at once and no longer waited for. Without `force`
    /// this is refused if data, or the proof that the journal is the newest, depends on the disk.
    pub async fn fail_disk(&self, disk: &str, force: bool) -> Result<(), Error> {
        self.command(Command::Fail { disk: disk.into(), force }).await
    }

    /// Moves the pool to the newest format while it goes on serving. Older releases then refuse it.
    /// If this is cut short, the pool is whole, and it can be called again.
    pub async fn upgrade(&self) -> Result<(), Error> {
        self.command(Command::Upgrade).await
    }

    /// Goes on with one of [`Status::histories`]. The disks and the index of any other are set aside,
    /// and what only they hold is given up.
    pub async fn choose_history(&self, name: &str) -> Result<(), Error> {
        self.command(Command::ChooseHistory(name.into())).await
    }

    /// Asks for a full scrub at full speed. It is done when [`ScrubStatus::passes`] reaches the
    /// number returned.
    ///
    /// [`ScrubStatus::passes`]: crate::ScrubStatus::passes
    pub async fn scrub(&self) -> Result<u64, Error> {
        self.pool().fresh().await?;
        self.pool().catalog.index()?;
        self.pool().check_reach()?;
        scrub::follow(self.pool());
        Ok(self.pool().scrub.request())
    }

    /// Runs a command to its end even if its caller goes away, and waits until the status shows it.
    fn command(&self, command: Command) -> BoxFuture<'static, Result<(), Error>> {
        let (reply, outcome) = tokio::sync::oneshot::channel();
        self.pool().spawn(|pool| async move {
            let outcome = match command {
                Command::Add(disk) => operator::add(&pool, disk).await,
                Command::Upgrade => crate::upkeep::upgrade::upgrade(&pool).await,
                Command::ChooseHistory(name) => operator::choose_history(&pool, &name).await,
                Command::Drain(disk) => operator::drain(&pool, &disk).await,
                Command::Fail { disk, force } => operator::fail(&pool, &disk, force).await,
            };
            crate::upkeep::sweep::list_new_disks(&pool).await;
            pool.reports.refreshed().await;
            let _ = reply.send(outcome);
        });
        outcome.map(|outcome| outcome.unwrap_or_else(|_| Err(crate::catalog::closed()))).boxed()
    }
}

enum Command {
    Add(DiskOptions),
    Drain(String),
    Upgrade,
    ChooseHistory(String),
    Fail { disk: String, force: bool },
}

#[inline(never)]
fn open_boxed(
    options: Options,
    environment: Environment,
) -> BoxFuture<'static, Result<Arc<Pool>, OpenError>> {
    open::open(options, environment).boxed()
}

#[inline(never)]
fn close(pool: &Arc<Pool>) -> BoxFuture<'_, ()> {
    Box::pin(async move {
        if pool.scrub.status(pool.options.scrub_interval).running {
            let _ = timeout(CLOSE_LIMIT / 3, scrub::save(pool)).await;
        }
        let _ = timeout(CLOSE_LIMIT / 3, crate::clock::stop(pool)).await;
        let _ = timeout(CLOSE_LIMIT / 3, crate::repair::ailing::save(pool)).await;
        if let Some(cluster) = pool.cluster() {
            // If this fails, the others wait out the lease.
            let _ = timeout(CLOSE_LIMIT / 3, cluster.leave(pool)).await;
        }
        pool.stop.cancel();
        pool.tasks.close();
        pool.tasks.wait().await;
        match &pool.ledger {
            Ledger::Journal(own) if pool.catalog.refusal().is_none() => {
                drop(timeout(CLOSE_LIMIT, own.journal.seal()).await)
            }
            Ledger::Journal(_) => {}
            Ledger::Cluster(cluster) => cluster.replica.database.close(),
        }
        pool.allocator.seal(pool, |_| true);
        pool.disks.close();
        pool.environment.compute(pool.catalog.close()).await;
    })
}
