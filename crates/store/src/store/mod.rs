//! The handle on an open pool, and the wiring behind it. Nothing else imports this layer.
//!
//! The body of a public `async fn` is compiled again in every crate that calls it, with all that it
//! awaits. So the large ones only await a boxed future from a plain function.

mod classes;
mod objects;
mod open;
mod pool;
mod status;
mod versions;

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use stripewise_devices::Report;

use self::pool::Pool;
use crate::api::{self, DiskOptions, OpenError, Options, Status, WhatIf};
use crate::base::{Error, Result};
use crate::environment::Environment;
use crate::membership::commands;

/// An open pool. Clones share it, and its background work stops when the last is dropped.
///
/// It must be used within a Tokio runtime that has timers enabled.
#[derive(Clone)]
pub struct Store(Arc<Handle>);

struct Handle(Arc<Pool>);

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.workers.stop.cancel();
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
        Ok(Self(Arc::new(Handle(open::open(options, environment).await?))))
    }

    fn pool(&self) -> &Arc<Pool> {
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
    pub async fn add_disk(&self, disk: DiskOptions) -> Result<(), api::Error> {
        disk.check().map_err(api::Error::Invalid)?;
        self.command(Command::Add(disk)).await
    }

    /// Starts moving everything off a disk, which is named by its path or its id.
    pub async fn drain_disk(&self, disk: &str) -> Result<(), api::Error> {
        self.command(Command::Drain(disk.into())).await
    }

    /// Gives a disk up, so that it is rebuilt at once and no longer waited for. Without `force`
    /// this is refused if data, or the proof that the journal is the newest, depends on the disk.
    pub async fn fail_disk(&self, disk: &str, force: bool) -> Result<(), api::Error> {
        self.command(Command::Fail { disk: disk.into(), force }).await
    }

    /// Moves the pool to the newest format while it goes on serving. Older releases then refuse it.
    /// If this is cut short, the pool is whole, and it can be called again.
    pub async fn upgrade(&self) -> Result<(), api::Error> {
        self.command(Command::Upgrade).await
    }

    /// Goes on with one of [`Status::histories`]. The disks and the index of any other are set aside,
    /// and what only they hold is given up.
    pub async fn choose_history(&self, name: &str) -> Result<(), api::Error> {
        self.command(Command::ChooseHistory(name.into())).await
    }

    /// Asks for a full scrub at full speed. It is done when [`ScrubStatus::passes`] reaches the
    /// number returned.
    ///
    /// [`ScrubStatus::passes`]: crate::ScrubStatus::passes
    pub async fn scrub(&self) -> Result<u64, api::Error> {
        let pool = self.pool();
        pool.coordinator.fresh().await?;
        pool.catalog.index()?;
        pool.coordinator.check_reach()?;
        Ok(pool.scrub.request())
    }

    /// Lifts the verdict on an ailing disk, which is named by its path or its id, and forgets what
    /// led to it. The disk then takes data and counts as protection again.
    pub async fn clear_disk(&self, disk: &str) -> Result<(), api::Error> {
        self.command(Command::Clear(disk.into())).await
    }

    /// Takes in the SMART report of the device under a disk, which is named by its path or its id.
    /// For the daemon alone.
    #[doc(hidden)]
    pub async fn report_smart(&self, disk: &str, report: Report) -> Result<(), api::Error> {
        self.command(Command::Smart { disk: disk.into(), report }).await
    }

    /// What would be lost if the disks with these ids failed now. It touches no disk.
    pub async fn what_if(&self, disks: &[u32]) -> Result<WhatIf, api::Error> {
        Ok(self.pool().accounting.what_if(disks).await?)
    }

    /// Runs a command to its end even if its caller goes away, and waits until the status shows it.
    fn command(&self, command: Command) -> BoxFuture<'static, Result<(), api::Error>> {
        let (reply, outcome) = tokio::sync::oneshot::channel();
        let pool = self.pool().clone();
        self.pool().workers.spawn(async move {
            let membership = &pool.membership;
            let outcome = match command {
                Command::Add(disk) => commands::add(membership, disk).await,
                Command::Drain(disk) => commands::drain(membership, &disk).await,
                Command::Fail { disk, force } => commands::fail(membership, &disk, force).await,
                Command::Clear(disk) => pool.health.clear(&disk).await,
                Command::Smart { disk, report } => pool.health.report_smart(&disk, report).await,
                Command::Upgrade => commands::upgrade(membership).await,
                Command::ChooseHistory(name) => commands::choose_history(membership, &name).await,
                Command::RemoveClass(name) => {
                    pool.classes.remove(&name).await.map(|()| pool.extents.seal(|_| false))
                }
            };
            pool.extents.list_new_disks().await;
            pool.accounting.refreshed().await;
            let _ = reply.send(outcome);
        });
        outcome.map(|outcome| Ok(outcome.unwrap_or_else(|_| Err(Error::closed()))?)).boxed()
    }
}

enum Command {
    Add(DiskOptions),
    Drain(String),
    Fail { disk: String, force: bool },
    Clear(String),
    Smart { disk: String, report: Report },
    Upgrade,
    ChooseHistory(String),
    RemoveClass(String),
}

#[inline(never)]
fn close(pool: &Pool) -> BoxFuture<'_, ()> {
    Box::pin(pool.close())
}
