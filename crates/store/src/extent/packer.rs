//! Packs the writes that are waiting into shared stripes, with at most one sync a disk for them all.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout, timeout_at};

use super::Extents;
use super::appender::Appender;
use super::growth::Placed;
use super::held::Held;
use crate::base::{Error, PAUSE, Result, Worker, Workers};
use crate::catalog::Class;
use crate::placement::Need;

/// Writes of up to this have rounds of their own, so that they never wait for megabytes of others.
const SMALL_BYTES: usize = 64 << 10;
/// A larger round is written sooner by a sync of its fragments than by copies in the journal.
const MAX_LOGGED_ROUND_BYTES: usize = 512 << 10;
/// Where a round with its syncs takes less than this, the journal is no short cut, and the next round
/// does better to overlap the commit.
const QUICK_SYNC: Duration = Duration::from_millis(6);
const MAX_PACKED_WRITES: usize = 64;
const MAX_TRIES: usize = 3;
/// The longest that a round waits for the commit of the one before it.
const MAX_COMMIT_WAIT: Duration = Duration::from_millis(200);
/// A write may wait this long for others to share its syncs, or a share of a slow round's time.
const WAIT: Duration = Duration::from_millis(5);
const WAIT_SHARE: u32 = 3;
const MAX_WAIT: Duration = Duration::from_millis(100);

pub(crate) struct Small {
    class: Arc<Class>,
    bytes: Held,
    reply: oneshot::Sender<Result<Placed>>,
}

pub(crate) struct Packer {
    small: mpsc::Sender<Small>,
    medium: mpsc::Sender<Small>,
}

pub(crate) struct PackerQueue {
    small: mpsc::Receiver<Small>,
    medium: mpsc::Receiver<Small>,
}

impl Packer {
    pub(crate) fn new() -> (Arc<Self>, PackerQueue) {
        let [small, medium] = [(); 2].map(|()| mpsc::channel(2 * MAX_PACKED_WRITES));
        let packer = Self { small: small.0, medium: medium.0 };
        (Arc::new(packer), PackerQueue { small: small.1, medium: medium.1 })
    }

    pub(crate) async fn place(&self, class: Arc<Class>, bytes: Held) -> Result<Placed> {
        let (reply, receipt) = oneshot::channel();
        let queue = if bytes.len() <= SMALL_BYTES { &self.small } else { &self.medium };
        // If the queue is closed the reply is dropped, which the receipt reports.
        let _ = queue.send(Small { class, bytes, reply }).await;
        receipt.await.unwrap_or_else(|_| Err(Error::closed()))
    }
}

impl PackerQueue {
    pub(crate) fn start(self, extents: &Arc<Extents>, workers: &Workers) {
        for (name, queue) in [("packer", self.small), ("medium-packer", self.medium)] {
            workers.spawn(run(extents.clone(), queue, workers.worker(name, PAUSE, &[])));
        }
    }
}

async fn run(extents: Arc<Extents>, mut queue: mpsc::Receiver<Small>, worker: Worker) {
    let (mut waiting, mut last_round) = (Vec::new(), Round { writers: 0, until: Instant::now() });
    // The mean time of recent rounds that synced their fragments.
    let mut sync_time = None::<Duration>;
    while worker.idle(queue.recv_many(&mut waiting, MAX_PACKED_WRITES)).await > 0 {
        last_round.gather(&mut queue, &mut waiting).await;
        let (started, packed) = (Instant::now(), waiting.len());
        let mut by_class = BTreeMap::<String, Vec<Small>>::new();
        for small in waiting.drain(..) {
            by_class.entry(small.class.name.clone()).or_default().push(small);
        }
        let (round, mut committed) = mpsc::channel(1);
        let is_quick = sync_time.is_some_and(|time| time < QUICK_SYNC);
        let packing = by_class.into_values().map(|it| pack(&extents, it, round.clone(), !is_quick));
        if !join_all(packing).await.contains(&true) {
            sync_time = Some(
                sync_time.map_or(started.elapsed(), |mean| (7 * mean + started.elapsed()) / 8),
            );
        }
        drop(round);
        let writers = (packed + queue.len()).min(MAX_PACKED_WRITES);
        if writers < MAX_PACKED_WRITES && !is_quick {
            let _ = timeout(MAX_COMMIT_WAIT, committed.recv()).await;
        }
        let (took, now) = (started.elapsed(), Instant::now());
        last_round = Round {
            writers: writers.max(packed + queue.len()).min(MAX_PACKED_WRITES),
            until: now + (took / WAIT_SHARE).clamp(WAIT.min(4 * took), MAX_WAIT),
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

/// Returns whether the round was one for the journal to carry.
async fn pack(
    extents: &Arc<Extents>,
    writes: Vec<Small>,
    round: mpsc::Sender<()>,
    may_log: bool,
) -> bool {
    let class = writes[0].class.clone();
    let bytes: usize = writes.iter().map(|small| small.bytes.len()).sum();
    let is_small = writes[0].bytes.len() <= SMALL_BYTES && bytes <= MAX_LOGGED_ROUND_BYTES;
    let is_logged = may_log && is_small && extents.may_log(bytes as u64);
    let attempt = async || {
        let appender = Appender::new(
            extents.clone(),
            class.clone(),
            Need::CLIENT,
            extents.meters.client.clone(),
        );
        let mut appender = if is_logged { appender.logged() } else { appender.in_columns() };
        for small in &writes {
            for piece in small.bytes.pieces() {
                appender.write(piece).await?;
            }
        }
        let (placed, has_lost_a_file) = appender.finish().await?;
        Ok((Placed { round: Some(round.clone()), ..placed }, has_lost_a_file))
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
    is_logged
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
        Round { writers: expected, until: started + WAIT }.gather(&mut queue, &mut waiting).await;
        (waiting.len(), started.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn a_round_waits_only_for_the_writers_of_the_last_and_not_for_long() {
        assert_eq!(gathered(1, 8).await, (1, Duration::ZERO));
        assert_eq!(gathered(3, 8).await, (3, Duration::from_millis(2)));
        assert_eq!(gathered(3, 2).await, (2, WAIT));
    }
}
