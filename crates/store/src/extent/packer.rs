//! Packs the small writes that are waiting into shared stripes, with one sync a disk for them all.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use super::Extents;
use super::appender::Appender;
use super::growth::Placed;
use crate::base::{Error, Result, Worker};
use crate::catalog::Class;
use crate::placement::Need;

const MAX_PACKED_WRITES: usize = 64;
const MAX_TRIES: usize = 3;
/// A commit, an answer and the next request together take no longer than this many rounds.
const ROUNDS_TO_RETURN: u32 = 4;
/// The most that a write waits for others to share its syncs.
const MAX_WAIT: Duration = Duration::from_millis(5);

pub(crate) struct Small {
    class: Arc<Class>,
    bytes: Bytes,
    reply: oneshot::Sender<Result<Placed>>,
}

pub(crate) struct Packer(mpsc::Sender<Small>);

pub(crate) type PackerQueue = mpsc::Receiver<Small>;

impl Packer {
    pub(crate) fn new() -> (Arc<Self>, PackerQueue) {
        let (sender, queue) = mpsc::channel(2 * MAX_PACKED_WRITES);
        (Arc::new(Self(sender)), queue)
    }

    pub(crate) async fn place(&self, class: Arc<Class>, bytes: Bytes) -> Result<Placed> {
        let (reply, receipt) = oneshot::channel();
        // If the queue is closed the reply is dropped, which the receipt reports.
        let _ = self.0.send(Small { class, bytes, reply }).await;
        receipt.await.unwrap_or_else(|_| Err(Error::closed()))
    }
}

pub(crate) async fn run(extents: Arc<Extents>, mut queue: PackerQueue, worker: Worker) {
    let (mut waiting, mut last_round) = (Vec::new(), Round { writers: 0, until: Instant::now() });
    while worker.idle(queue.recv_many(&mut waiting, MAX_PACKED_WRITES)).await > 0 {
        last_round.gather(&mut queue, &mut waiting).await;
        let (started, packed) = (Instant::now(), waiting.len());
        let mut by_class = BTreeMap::<String, Vec<Small>>::new();
        for small in waiting.drain(..) {
            by_class.entry(small.class.name.clone()).or_default().push(small);
        }
        join_all(by_class.into_values().map(|writes| pack(&extents, writes))).await;
        last_round = Round {
            writers: (packed + queue.len()).min(MAX_PACKED_WRITES),
            until: Instant::now() + (ROUNDS_TO_RETURN * started.elapsed()).min(MAX_WAIT),
        };
    }
}

/// The writers that the last round served or kept waiting.
///
/// Those served are likely to be back as soon as their commit is done. Without a wait for them the
/// writers split into several small rounds, each of which costs as many syncs as a large one. A lone
/// writer never waits, and nor does one that comes after a pause.
struct Round {
    writers: usize,
    until: Instant,
}

impl Round {
    async fn gather<T>(&self, queue: &mut mpsc::Receiver<T>, waiting: &mut Vec<T>) {
        while waiting.len() < self.writers && Instant::now() < self.until {
            let room = MAX_PACKED_WRITES - waiting.len();
            if !matches!(timeout_at(self.until, queue.recv_many(waiting, room)).await, Ok(1..)) {
                break;
            }
        }
    }
}

async fn pack(extents: &Arc<Extents>, writes: Vec<Small>) {
    let class = writes[0].class.clone();
    let attempt = async || {
        let mut appender = Appender::new(
            extents.clone(),
            class.clone(),
            Need::CLIENT,
            extents.meters.client.clone(),
        );
        for small in &writes {
            appender.write(small.bytes.clone()).await?;
        }
        appender.finish().await
    };
    // The bytes are still at hand, so after a disk fails they can start again on healthy ones.
    let mut outcome = attempt().await;
    for _ in 1..MAX_TRIES {
        if let Ok((_, true)) | Err(Error::NoSpace) = outcome {
            outcome = attempt().await;
        }
    }
    let mut from = 0;
    for Small { bytes, reply, .. } in writes {
        let length = bytes.len() as u64;
        let own =
            outcome.as_ref().map(|(placed, _)| placed.slice(from, length, class.piecewise.k()));
        let _ = reply.send(own.map_err(Error::clone));
        from += length;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of the writes that come a millisecond apart share a round, and how long it waits.
    async fn gathered(expected: usize, coming: usize) -> (usize, Duration) {
        let ((sender, mut queue), started) = (mpsc::channel(8), Instant::now());
        tokio::spawn(async move {
            for _ in 1..coming {
                tokio::time::sleep(Duration::from_millis(1)).await;
                let _ = sender.send(()).await;
            }
            sender.closed().await;
        });
        let mut waiting = vec![()];
        Round { writers: expected, until: started + MAX_WAIT }
            .gather(&mut queue, &mut waiting)
            .await;
        (waiting.len(), started.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn a_round_waits_only_for_the_writers_of_the_last_and_not_for_long() {
        assert_eq!(gathered(1, 8).await, (1, Duration::ZERO));
        assert_eq!(gathered(3, 8).await, (3, Duration::from_millis(2)));
        assert_eq!(gathered(3, 2).await, (2, MAX_WAIT));
    }
}
