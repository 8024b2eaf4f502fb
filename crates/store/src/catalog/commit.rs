//! Transactions that wait for a commit, and running as many of them as one commit takes.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};

use super::index::Index;
use super::txn::{Changes, Txn};
use crate::base::{Change, Error, Result};
use crate::journal::frame;

/// A commit takes no more transactions once it is this large.
const FULL_COMMIT_BYTES: usize = 1 << 20;
const MAX_TRANSACTION_BYTES: usize = frame::MAX_FRAME_BYTES - FULL_COMMIT_BYTES;
/// The shortest sleep that the timer can give.
const TICK: Duration = Duration::from_millis(1);
const MAX_GATHERING: Duration = Duration::from_millis(10);

/// Runs a transaction, or refuses it. Returns whether to keep its changes, and how to answer.
pub(super) type Job = Box<dyn FnOnce(Result<&mut Txn>) -> (bool, Reply) + Send>;
pub(super) type Reply = Box<dyn FnOnce(Result<()>) + Send>;

pub(crate) struct Queue(pub(super) mpsc::UnboundedReceiver<Job>);

pub(super) fn job<T: Send + 'static>(
    transaction: impl FnOnce(&mut Txn) -> Result<T> + Send + 'static,
    reply: oneshot::Sender<Result<T>>,
) -> Job {
    Box::new(move |txn| {
        let result = txn.and_then(|txn| {
            let value = transaction(txn)?;
            if size(&txn.own) > MAX_TRANSACTION_BYTES {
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

/// To be called once a job has been taken. Writers that shared the last commit are likely to be back
/// together, so it waits for as many, for at most a quarter of the time that that commit took.
pub(super) async fn gather(
    queue: &mpsc::UnboundedReceiver<Job>,
    last_jobs: usize,
    last_time: Duration,
) {
    let until = Instant::now() + MAX_GATHERING.min(last_time / 4);
    tokio::task::yield_now().await;
    while queue.len() + 1 < last_jobs && Instant::now() + TICK <= until {
        sleep(TICK / 2).await;
    }
}

fn size(changes: &Changes) -> usize {
    changes.iter().map(|(key, value)| frame::encoded_length(key, value.as_deref())).sum()
}

/// Gives the changes in key order.
pub(super) fn run_jobs(
    index: &Index,
    jobs: impl Iterator<Item = Job>,
) -> (Vec<Change>, Vec<Reply>) {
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
    (in_order(changes), replies)
}

pub(super) fn in_order(changes: Changes) -> Vec<Change> {
    changes.into_iter().map(|(key, value)| Change { key, value }).collect()
}

pub(super) fn refuse(job: Job, refusal: Error) {
    job(Err(refusal)).1(Ok(()));
}
