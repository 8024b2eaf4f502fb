//! Keeps the index up with the database.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::TryStreamExt;
use futures::future::BoxFuture;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::Replica;
use super::database::DatabaseError;
use super::head::{self, Head, News};
use crate::base::{Cause, Change, Error, Result, Worker};
use crate::catalog::dump::CatalogVersion;
use crate::catalog::index::{FILL_ROWS, Marker};
use crate::catalog::install::with_state;
use crate::catalog::{Mode, keys};
use crate::environment::IndexError;

/// How often it catches up while nobody is reading.
const PERIOD: Duration = Duration::from_millis(250);

/// Why news could not be taken in.
pub(super) enum CatchUpError {
    Database(DatabaseError),
    /// The index must be built anew.
    Behind,
    /// The database lacks commits that this host has seen.
    Lost,
    /// With the news, the index would not hold what the database says that it should.
    Differs,
}

impl From<DatabaseError> for CatchUpError {
    fn from(failure: DatabaseError) -> Self {
        Self::Database(failure)
    }
}

impl From<IndexError> for CatchUpError {
    fn from(_: IndexError) -> Self {
        Self::Behind
    }
}

/// Where the host stood before it asked for news.
#[derive(Clone, Copy)]
pub(super) struct Before {
    held: Option<CatalogVersion>,
    known: Option<CatalogVersion>,
}

impl Before {
    pub(super) fn serial(self) -> u64 {
        self.held.map_or(i64::MAX as u64, |held| held.serial)
    }
}

impl Replica {
    /// Takes up the index that an earlier run left. `snapshot` is the newest on this host's disks.
    pub(crate) fn resume(&self, snapshot: Option<CatalogVersion>) {
        let mut progress = self.progress.lock();
        let found =
            self.catalog.usable_index().filter(|(_, index)| CatalogVersion::of(index).is_some());
        if let Some(Ok(loaded)) = found.map(with_state)
            && self.catalog.install(Ok(loaded), false).is_ok()
        {
            self.enrol();
        }
        progress.known = self.version().max(snapshot);
    }

    /// Returns once the index holds every commit that had been acknowledged when it was called.
    pub(crate) fn fresh(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            if let Mode::ReadOnly(reason) = &*self.catalog.mode.lock() {
                return Err(reason.clone());
            }
            let (reply, receipt) = oneshot::channel();
            self.readers.lock().push(reply);
            self.wake.notify_one();
            // The follower may have been stopped, or be building the index anew.
            self.database.in_time(receipt).await?.unwrap_or_else(|_| Err(Error::closed()))
        })
    }

    pub(crate) async fn follow(&self, worker: Worker) {
        loop {
            let _ = worker.idle(timeout(PERIOD, self.wake.notified())).await;
            let readers = std::mem::take(&mut *self.readers.lock());
            let outcome =
                self.catch_up().await.map_err(Error::from).inspect_err(|it| worker.report(it));
            readers.into_iter().for_each(|reader| drop(reader.send(outcome.clone())));
        }
    }

    /// Only one call may be under way.
    pub(crate) async fn catch_up(&self) -> Result<(), DatabaseError> {
        let outcome = self.try_catch_up().await;
        match &outcome {
            Err(failure) => self.refuse(failure.clone().into()),
            Ok(()) if !self.catalog.is_proven() => {
                tracing::info!("the catalog at {} is in use", self.database.shown);
                self.catalog.set_mode(Mode::Writable);
            }
            Ok(()) => {}
        }
        outcome
    }

    /// Refuses reads and writes until the next catching up that succeeds.
    pub(crate) fn refuse(&self, why: Error) {
        self.catalog.set_mode(Mode::ReadOnly(why));
    }

    async fn try_catch_up(&self) -> Result<(), DatabaseError> {
        let (connection, before) = (self.database.connection().await?, self.before());
        let statement = self.database.ask(connection.prepare_cached(head::CHANGES)).await?;
        let news = self.database.ask(head::news(&connection, &statement, before.serial())).await?;
        connection.release();
        self.counts.catch_ups.fetch_add(1, Relaxed);
        let mut outcome = self.take_in(before, news);
        if let (Err(CatchUpError::Differs), Ok(index)) = (&outcome, self.catalog.index()) {
            let is_sound = self.environment.compute(move || index.verify().is_ok()).await;
            if !is_sound {
                outcome = Err(CatchUpError::Behind);
            }
        }
        if let Err(CatchUpError::Behind) = outcome {
            outcome = self.rebuild().await;
        }
        match (outcome, before.known) {
            (Ok(()), _) => Ok(()),
            (Err(CatchUpError::Database(failure)), _) => Err(failure),
            (Err(cause @ (CatchUpError::Lost | CatchUpError::Differs)), Some(known)) => {
                let fork = match cause {
                    CatchUpError::Differs => {
                        ", and has taken others in their place, so that a restore must give up the one set or the other"
                    }
                    _ => "",
                };
                let why = format!(
                    "PostgreSQL has lost commits that host {} had seen, up to number {}{fork}",
                    self.host, known.serial
                );
                self.database.halt(known.history, &why).await?;
                Err(self.halted(&why))
            }
            _ => Err(Error::Unavailable("the index can't be built from the catalog".into()).into()),
        }
    }

    fn halted(&self, why: &str) -> DatabaseError {
        self.database.refusal(format_args!(
            "is halted, because {why}: stop every host, and run `stripewise cluster restore` on \
             each"
        ))
    }

    pub(super) fn before(&self) -> Before {
        let progress = self.progress.lock();
        Before { held: self.version(), known: progress.known }
    }

    fn judge(
        &self,
        head: &Head,
        known: Option<CatalogVersion>,
        is_running: bool,
    ) -> Result<(), CatchUpError> {
        let refusal = match (known, &head.halted) {
            _ if head.pool != self.catalog.pool => self.database.refusal(format_args!(
                "is that of pool {}, and this host's disks belong to pool {}",
                head.pool, self.catalog.pool
            )),
            (_, Some(why)) => self.halted(why),
            _ if !head.awaited.is_empty() => self.database.refusal(format_args!(
                "is being restored: run `stripewise cluster restore` on host {}",
                head.awaited.join(" and host ")
            )),
            (Some(known), _) if known.history != head.version.history && is_running => {
                self.database.refusal("has been restored: restart this host")
            }
            (Some(known), _) if known > head.version => return Err(CatchUpError::Lost),
            _ => return Ok(()),
        };
        Err(refusal.into())
    }

    pub(super) fn take_in(&self, before: Before, news: Option<News>) -> Result<(), CatchUpError> {
        let News { head, changes } = news.ok_or_else(|| self.database.empty())?;
        let mut progress = self.progress.lock();
        self.judge(&head, before.known, progress.origin.is_some())?;
        let reaches = |held: CatalogVersion| {
            held.history == head.version.history && held.serial >= head.horizon
        };
        let (Some(changes), true, Ok(index)) =
            (changes, before.held.is_some_and(reaches), self.catalog.index())
        else {
            return Err(CatchUpError::Behind);
        };
        // A commit of this host's may have moved the index on. The changes then hold some that it
        // has already, which does no harm, since each is a row's latest value.
        if CatalogVersion::of(&index) <= Some(head.version) {
            if index.digest_with(&changes)? != head.digest {
                return Err(CatchUpError::Differs);
            }
            let marker =
                Marker { position: head.version.position(), digest: head.digest, ..index.marker() };
            self.advance(&mut progress, &changes, marker)?;
        }
        progress.origin = Some(head.origin);
        Ok(())
    }

    /// Applies changes that are durable, unless the index has them.
    pub(super) fn advance(
        &self,
        progress: &mut super::Progress,
        changes: &[Change],
        marker: Marker,
    ) -> Result<(), IndexError> {
        let index = self.catalog.index().map_err(IndexError::new)?;
        let serial = |marker: Marker| marker.position.map(|position| position.offset);
        if serial(index.marker()) < serial(marker) {
            self.catalog.apply(&index, changes, marker)?;
            progress.known = progress.known.max(CatalogVersion::of(&index));
            if changes.iter().any(|change| change.key == keys::member_list().bytes) {
                self.enrol();
            }
        }
        Ok(())
    }

    async fn rebuild(&self) -> Result<(), CatchUpError> {
        let known = self.before().known;
        self.refuse_while_building();
        let (head, dump) = self.database.dump().await?;
        self.judge(&head, known, self.origin().is_some())?;
        let failed = |cause: Cause| {
            CatchUpError::Database(Error::unavailable("the index can't be built: ", cause).into())
        };
        // A drive that failed the last time may pass the test of a small write, and fail again.
        let failure = self.catalog.drive_failure.lock().clone();
        let (number, index) =
            failure.map_or_else(|| self.catalog.new_index(), |it| self.catalog.index_in_memory(it));
        let fill = async {
            let changes = dump.rows.map_ok(|(key, value)| Change { key, value: Some(value) });
            let mut batches = changes.try_chunks(FILL_ROWS);
            while let Some(batch) = batches.try_next().await.map_err(|failed| failed.1)? {
                index.fill(&batch)?;
                tokio::task::yield_now().await;
            }
            Ok::<_, Error>(index.apply(&[], Default::default(), head.version.position())?)
        };
        if let Err(error) = fill.await {
            *self.catalog.drive_failure.lock() = index.failure();
            self.catalog.abandon(number, index);
            return Err(failed(error.into()));
        }
        let loaded = with_state((number, Arc::new(index))).map_err(|error| failed(error.into()))?;
        let mut progress = self.progress.lock();
        self.catalog.install(Ok(loaded), false).map_err(|error| failed(error.into()))?;
        (progress.known, progress.origin) =
            (progress.known.max(Some(head.version)), Some(head.origin));
        self.enrol();
        Ok(())
    }

    /// It may take a while, and clients do better to try another host.
    fn refuse_while_building(&self) {
        if self.catalog.is_proven() {
            self.refuse(Error::Unavailable("this host is rebuilding its index".into()));
        }
    }
}
