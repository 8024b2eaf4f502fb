//! The committer: runs the transactions that are waiting, and makes them durable with one frame.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout};

use super::index::{Digest, FIRST_KEY, Index, after};
use super::txn::{Changes, Txn};
use super::{Catalog, Mode};
use crate::Error;
use crate::disk::watch::one_line;
use crate::journal::frame::{self, Change};

const TICK: Duration = Duration::from_millis(250);
/// How often a catalog that can't write tries again, if no disk has come or gone.
const RETRY: Duration = Duration::from_secs(5);
/// A commit takes no more transactions once it is this large.
const FULL_COMMIT_BYTES: usize = 1 << 20;
const MOST_TRANSACTION_BYTES: usize = frame::MOST_FRAME_BYTES - FULL_COMMIT_BYTES;

/// Runs a transaction, or refuses it. Returns whether to keep its changes, and how to answer.
pub(super) type Job = Box<dyn FnOnce(Result<&mut Txn, Error>) -> (bool, Reply) + Send>;
type Reply = Box<dyn FnOnce(Result<(), Error>) + Send>;

pub(crate) struct Queue(pub(super) mpsc::UnboundedReceiver<Job>);

pub(super) fn job<T: Send + 'static>(
    transaction: impl FnOnce(&mut Txn) -> Result<T, Error> + Send + 'static,
    reply: oneshot::Sender<Result<T, Error>>,
) -> Job {
    Box::new(move |txn| {
        let result = txn.and_then(|txn| {
            let value = transaction(txn)?;
            if size(&txn.own) > MOST_TRANSACTION_BYTES {
                return Err(Error::Invalid(
                    "the change is too large to record: the limit is 63 MiB".into(),
                ));
            }
            Ok(value)
        });
        // Even a refusal may rest on an earlier transaction of the commit, so it waits for that.
        (result.is_ok(), Box::new(move |durable| drop(reply.send(durable.and(result)))))
    })
}

fn size(changes: &Changes) -> usize {
    changes.iter().map(|(key, value)| frame::encoded_length(key, value.as_deref())).sum()
}

impl Catalog {
    pub(crate) async fn run(&self, Queue(mut queue): Queue) {
        let (mut tried_with, mut retry_at) = (self.disks.changes(), Instant::now() + RETRY);
        loop {
            let first = timeout(TICK, queue.recv()).await.ok().flatten();
            if first.is_some() {
                // Writers that shared their syncs wake together, and should share a commit too.
                tokio::task::yield_now().await;
            }
            let due = tried_with != self.disks.changes() || Instant::now() >= retry_at;
            if due && (!self.is_proven() || self.index().is_err()) {
                let started = Instant::now();
                tried_with = self.disks.changes();
                self.restore().await;
                // A try may read the whole journal, so it must not be all that the machine does.
                retry_at = Instant::now() + RETRY.max(10 * started.elapsed());
            }
            let _turn = self.turn.lock().await;
            let (mode, index) = (self.mode.lock().clone(), self.index());
            let index = match (mode, index) {
                (Mode::ReadOnly(refusal), _) | (_, Err(refusal)) => {
                    if let Some(job) = first {
                        job(Err(refusal)).1(Ok(()));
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
            let outcome = self.make_durable(&index, changes).await;
            replies.into_iter().for_each(|reply| reply(outcome.clone()));
        }
    }

    async fn make_durable(&self, index: &Index, changes: Changes) -> Result<(), Error> {
        // Changes worked out from an index that has just failed must not reach the journal.
        index.failure().map_or(Ok(()), Err)?;
        let changes: Vec<Change> =
            changes.into_iter().map(|(key, value)| Change { key, value }).collect();
        let appended = self.journal.append(&frame::encode(&changes)).await;
        self.set_mode(appended.clone().map_or_else(Mode::Stalled, |()| Mode::Writable));
        appended?;
        let (stamp, end, marker) = (self.journal.stamp(), self.journal.end(), index.marker());
        if changes.is_empty() && (marker.stamp, marker.position) == (stamp, end) {
            return Ok(());
        }
        let mut state = self.state.write();
        index.apply(&changes, stamp, end)?;
        Ok(index.note(
            changes.iter().try_for_each(|change| state.apply(&change.key, change.value.as_deref())),
        )?)
    }

    pub(super) fn set_mode(&self, new: Mode) {
        let before = self.refusal();
        *self.mode.lock() = new;
        match self.refusal() {
            now if now == before => {}
            Some(refusal) => tracing::error!("{}", one_line(&refusal.to_string())),
            None => tracing::debug!("the pool takes writes"),
        }
    }

    /// The index holds all that the journal did, and its digest shows whether it still does.
    async fn rewrite_journal(&self, index: &Index) -> Result<(), Error> {
        let mut snapshot = self.journal.begin_rewrite().await?;
        let (mut digest, mut from) = (Digest::default(), FIRST_KEY.to_vec());
        loop {
            let page = index.page(&[], &from, 1024)?;
            let Some((last, _)) = page.last() else { break };
            from = after(last);
            for (key, value) in &page {
                digest.replace(key, None, Some(value));
                snapshot.push(key, Some(value)).await?;
            }
        }
        index.check(digest)?;
        self.journal.finish_rewrite(snapshot).await
    }
}

fn run_jobs(index: &Index, jobs: impl Iterator<Item = Job>) -> (Changes, Vec<Reply>) {
    let (mut changes, mut replies, mut bytes) = (Changes::new(), Vec::new(), 0);
    for job in jobs {
        let mut txn = Txn::new(index, &changes);
        let (keep, reply) = job(Ok(&mut txn));
        let own = txn.own;
        replies.push(reply);
        if keep {
            bytes += size(&own);
            changes.extend(own);
        }
        if bytes >= FULL_COMMIT_BYTES {
            break;
        }
    }
    (changes, replies)
}
