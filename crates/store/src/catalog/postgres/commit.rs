//! The committer: runs the transactions that are waiting under the cluster's lock, and makes them
//! durable with one commit of PostgreSQL's. That takes two round trips.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::future::try_join;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};
use tokio_postgres::error::SqlState;

use super::database::Connection;
use super::follow::CatchUpError;
use super::{Replica, head};
use crate::base::{Change, Error, Result, Worker};
use crate::catalog::Mode;
use crate::catalog::commit::{Job, Queue, job, refuse, run_jobs};
use crate::catalog::dump::CatalogVersion;
use crate::catalog::index::{Index, Marker};
use crate::catalog::txn::Txn;

/// How often a commit is tried, after one has failed, while there is nothing to commit.
const RETRY: Duration = Duration::from_secs(1);

const LOCK: &str = "BEGIN; SELECT FROM stripewise_head FOR NO KEY UPDATE";
const WRITE: &str = "
    WITH written AS (
        INSERT INTO stripewise_rows SELECT *, $1::bigint FROM unnest($2::bytea[], $3::bytea[])
        ON CONFLICT (key) DO UPDATE SET value = excluded.value, serial = excluded.serial
    )
    UPDATE stripewise_head SET serial = $1, digest = $4";

fn out_of_step() -> Error {
    Error::Unavailable("this host is out of step with the catalog".into())
}

impl Replica {
    /// `admit` is asked at the start of each commit. It can refuse all of it, or give a transaction
    /// to go before the others.
    pub(crate) async fn commit_all<T: FnOnce(&mut Txn) -> Result<()> + Send + 'static>(
        &self,
        Queue(mut queue): Queue,
        admit: impl Fn() -> Result<T>,
        worker: Worker,
    ) {
        loop {
            let mut first = worker.idle(timeout(RETRY, queue.recv())).await.ok().flatten();
            let mode = self.catalog.mode.lock().clone();
            let outcome = match mode {
                Mode::ReadOnly(reason) => Err(reason),
                Mode::Writable if first.is_none() => continue,
                _ => {
                    // Those that come while the lock is waited for share the commit.
                    let rest = std::iter::from_fn(|| queue.try_recv().ok());
                    let jobs = std::iter::from_fn(|| first.take()).chain(rest);
                    self.commit(&admit, jobs).await
                }
            };
            if self.catalog.is_proven() {
                self.catalog
                    .set_mode(outcome.clone().map_or_else(Mode::Stalled, |()| Mode::Writable));
            }
            if let Err(reason) = outcome {
                worker.report(&reason);
                // Each would otherwise wait out a time-out of its own.
                let waiting = first.into_iter().chain(std::iter::from_fn(|| queue.try_recv().ok()));
                waiting.for_each(|job| refuse(job, reason.clone()));
            }
        }
    }

    async fn commit<T: FnOnce(&mut Txn) -> Result<()> + Send + 'static>(
        &self,
        admit: impl Fn() -> Result<T>,
        jobs: impl Iterator<Item = Job>,
    ) -> Result<()> {
        let (connection, locked_at) = self.lock().await?;
        let (index, first) = (self.catalog.index()?, job(admit()?, oneshot::channel().0));
        let (changes, replies) = run_jobs(&index, std::iter::once(first).chain(jobs));
        let outcome = self.write(connection, &index, &changes, locked_at).await;
        replies.into_iter().for_each(|reply| reply(outcome.clone()));
        outcome
    }

    /// Keeps all other hosts from committing, and catches up with what they have.
    async fn lock(&self) -> Result<(Connection, Instant)> {
        let database = &self.database;
        let connection = database.connection().await?;
        database.ask(connection.prepare_cached(WRITE)).await?;
        let changes = database.ask(connection.prepare_cached(head::CHANGES)).await?;
        let before = self.before();
        let lock = async { connection.batch_execute(LOCK).await.map(|()| Instant::now()) };
        let both = try_join(lock, head::news(&connection, &changes, before.serial()));
        let (locked_at, news) = match database.in_time(both).await? {
            Ok(both) => both,
            Err(error) => {
                if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) {
                    database.evict_sleepers().await?;
                }
                return Err(database.failure(error).into());
            }
        };
        match self.take_in(before, news) {
            Ok(()) => Ok((connection, locked_at)),
            Err(CatchUpError::Database(failure)) => Err(failure.into()),
            // The follower meets the same, and sees to it.
            Err(_) => Err(out_of_step()),
        }
    }

    /// Writes even if nothing has changed. A barrier then has a serial of its own, and rests on
    /// nothing that is not durable.
    async fn write(
        &self,
        connection: Connection,
        index: &Index,
        changes: &[Change],
        locked_at: Instant,
    ) -> Result<()> {
        // Changes worked out from an index that has just failed must not reach the database.
        index.failure().map_or(Ok(()), Err)?;
        let version = CatalogVersion::of(index).expect("it has just caught up");
        let version = CatalogVersion { serial: version.serial + 1, ..version };
        let digest = index.digest_with(changes)?;
        let marker = Marker { position: version.position(), digest, ..index.marker() };
        let (keys, values): (Vec<&[u8]>, Vec<Option<&[u8]>>) =
            changes.iter().map(|change| (&change.key[..], change.value.as_deref())).unzip();
        let (serial, digest) = (version.serial as i64, digest.0.to_be_bytes());
        let statement = self.database.ask(connection.prepare_cached(WRITE)).await?;
        let write = async {
            connection.execute(&statement, &[&serial, &keys, &values, &&digest[..]]).await
        };
        // If the write fails, the commit that is already behind it rolls back.
        self.database.ask(try_join(write, connection.batch_execute("COMMIT"))).await?;
        connection.release();
        self.counts.commits.fetch_add(1, Relaxed);
        self.counts.lock_micros.fetch_add(locked_at.elapsed().as_micros() as u64, Relaxed);
        let mut progress = self.progress.lock();
        // An index that was built meanwhile may be of any version, and is left to catch up.
        if !std::ptr::eq(&*self.catalog.index()?, index) {
            return Err(out_of_step());
        }
        Ok(self.advance(&mut progress, changes, marker)?)
    }
}
