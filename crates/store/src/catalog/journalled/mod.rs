//! The catalog of one machine, which the journal on its disks makes durable.

mod backend;
mod load;
mod purge;
mod replace;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::TryStreamExt;
use tokio::time::{Instant, timeout};

use super::commit::{Queue, gather, refuse, run_jobs};
use super::index::{Index, Marker, Seen};
use super::{Catalog, Mode, dump};
use crate::base::{Backoff, Change, Error, Result, Worker};
use crate::disk::Disks;
use crate::environment::{Environment, IndexError};
use crate::journal::{Journal, frame};

/// How often the index is checked while no commit comes. Its drive can fail on any thread.
const INDEX_CHECK: Duration = Duration::from_millis(250);
/// How often a catalog that can't write tries again, if no disk has come or gone.
const RETRY: Duration = Duration::from_secs(5);

pub(crate) struct Journalled {
    catalog: Arc<Catalog>,
    pub(crate) journal: Journal,
    disks: Arc<Disks>,
    environment: Arc<Environment>,
    salvage: bool,
    /// When the index's drive may be tried again. Each try can read the whole journal while commits wait.
    drive: parking_lot::Mutex<Backoff>,
    drive_probed: parking_lot::Mutex<Instant>,
    rewrite_wanted: AtomicBool,
    /// Held while the index is changed.
    turn: tokio::sync::Mutex<()>,
}

impl Journalled {
    pub(crate) fn new(
        catalog: Arc<Catalog>,
        journal: Journal,
        disks: Arc<Disks>,
        environment: Arc<Environment>,
        salvage: bool,
    ) -> Self {
        let (rewrite_wanted, turn) = Default::default();
        let drive = Backoff::new(Duration::from_secs(5), Duration::from_secs(3600)).into();
        let drive_probed = Instant::now().into();
        Self {
            catalog,
            journal,
            disks,
            environment,
            salvage,
            drive,
            drive_probed,
            rewrite_wanted,
            turn,
        }
    }

    /// Goes on with one of the histories that recovery could not decide between.
    pub(crate) async fn choose_history(&self, name: &str) -> Result<()> {
        if self.salvage {
            return Err(Error::Invalid("start the pool without `--salvage` to choose".into()));
        }
        self.journal.choose(name)?;
        self.restore().await;
        let outcome = self.catalog.barrier().await;
        if outcome.is_err() && self.journal.withdraw_choice() {
            self.restore().await;
        }
        outcome
    }

    /// Asks for the journal to be written anew from the index, since part of it is lost.
    pub(crate) fn want_rewrite(&self) {
        self.rewrite_wanted.store(true, Relaxed);
    }

    /// Runs the transactions that are waiting, and makes them durable with one frame.
    pub(crate) async fn run(&self, Queue(mut queue): Queue, worker: Worker) {
        let (mut tried_with, mut retry_at) = (self.disks.changes(), Instant::now() + RETRY);
        let (mut last_jobs, mut last_time) = (0, Duration::ZERO);
        loop {
            let first = worker.idle(timeout(INDEX_CHECK, queue.recv())).await.ok().flatten();
            if first.is_some() {
                gather(&queue, last_jobs, last_time).await;
            }
            let due = tried_with != self.disks.changes() || Instant::now() >= retry_at;
            if due && (!self.catalog.is_proven() || self.catalog.index().is_err()) {
                let started = Instant::now();
                tried_with = self.disks.changes();
                self.restore().await;
                // A try may read the whole journal, so it must not be all that the machine does.
                retry_at = Instant::now() + RETRY.max(10 * started.elapsed());
            }
            let _turn = self.turn.lock().await;
            if self.catalog.is_proven() {
                self.tend_index().await;
            }
            let (mode, index) = (self.catalog.mode.lock().clone(), self.catalog.index());
            let index = match (mode, index) {
                (Mode::ReadOnly(reason), _) | (_, Err(reason)) => {
                    if let Some(job) = first {
                        refuse(job, reason);
                    }
                    continue;
                }
                (Mode::Stalled(_), _) if first.is_none() && !due => continue,
                (_, Ok(index)) => index,
            };
            (tried_with, retry_at) = (self.disks.changes(), Instant::now() + RETRY);
            if self.rewrite_wanted.swap(false, Relaxed) {
                match self.rewrite_journal(&index).await {
                    Ok(()) => tracing::warn!(
                        "part of the journal was lost, and it has been written anew from the index"
                    ),
                    Err(error) => {
                        tracing::error!(%error, "part of the journal is lost, and it can't be written anew yet")
                    }
                }
            }
            let jobs = first.into_iter().chain(std::iter::from_fn(|| queue.try_recv().ok()));
            let (changes, replies) = run_jobs(&index, jobs);
            let (started, is_empty) = (Instant::now(), changes.is_empty());
            let outcome = self.make_durable(&index, changes).await;
            if !is_empty {
                (last_jobs, last_time) = (replies.len() + queue.len(), started.elapsed());
            }
            if let Err(error) = &outcome {
                worker.report(error);
            }
            replies.into_iter().for_each(|reply| reply(outcome.clone()));
        }
    }

    async fn make_durable(&self, index: &Index, changes: Vec<Change>) -> Result<()> {
        // Changes worked out from an index that has just failed must not reach the journal.
        index.failure().map_or(Ok(()), Err)?;

        let appended = self.journal.append(&frame::encode(&changes)).await;
        self.catalog.set_mode(appended.clone().map_or_else(Mode::Stalled, |()| Mode::Writable));
        appended?;
        if self.note_commit(index, &changes).is_err() {
            // The commit is durable. It may be acknowledged once reads would show it.
            self.replace_index().await;
            self.catalog.index()?;
        }
        Ok(())
    }

    /// Brings the index up to the end of the journal, which has just taken `changes`.
    fn note_commit(&self, index: &Index, changes: &[Change]) -> Result<(), IndexError> {
        let (stamp, position, before) = (self.journal.stamp(), self.journal.end(), index.marker());
        let seen = self.journal.tip().map_or(Seen::Nothing, Seen::At);
        let marker =
            Marker { stamp, position, seen, digest: index.digest_with(changes)?, ..before };
        if changes.is_empty() && marker == before {
            return Ok(());
        }
        self.catalog.apply(index, changes, marker)
    }

    /// The index holds all that the journal did, and its digest shows whether it still does.
    async fn rewrite_journal(&self, index: &Arc<Index>) -> Result<()> {
        let mut snapshot = self.journal.begin_rewrite().await?;
        let mut rows = dump::of_index(index.clone());
        while let Some((key, value)) = rows.try_next().await? {
            snapshot.push(&key, Some(&value)).await?;
        }
        self.journal
            .finish_rewrite(snapshot, index.marker().trace().and_then(|it| it.settled))
            .await
    }
}
