//! Packs the small writes that are waiting into shared stripes, with one sync a disk for them all.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use tokio::sync::{mpsc, oneshot};

use super::allocator::Need;
use super::appender::Appender;
use super::growth::Placed;
use crate::Error;
use crate::catalog::state::Class;
use crate::pool::Pool;

const MOST_PACKED_WRITES: usize = 64;
const MOST_TRIES: usize = 3;

pub(crate) struct Small {
    class: Arc<Class>,
    bytes: Bytes,
    reply: oneshot::Sender<Result<Placed, Error>>,
}

pub(crate) struct Packer(mpsc::Sender<Small>);

pub(crate) type Queue = mpsc::Receiver<Small>;

impl Packer {
    pub(crate) fn new() -> (Self, Queue) {
        let (sender, queue) = mpsc::channel(2 * MOST_PACKED_WRITES);
        (Self(sender), queue)
    }

    pub(crate) async fn place(&self, class: Arc<Class>, bytes: Bytes) -> Result<Placed, Error> {
        let (reply, receipt) = oneshot::channel();
        // If the queue is closed the reply is dropped, which the receipt reports.
        let _ = self.0.send(Small { class, bytes, reply }).await;
        receipt.await.unwrap_or_else(|_| Err(crate::catalog::closed()))
    }
}

pub(crate) async fn run(pool: Arc<Pool>, mut queue: Queue) {
    let mut waiting = Vec::new();
    while queue.recv_many(&mut waiting, MOST_PACKED_WRITES).await > 0 {
        let mut by_class = BTreeMap::<String, Vec<Small>>::new();
        for small in waiting.drain(..) {
            by_class.entry(small.class.name.clone()).or_default().push(small);
        }
        join_all(by_class.into_values().map(|writes| pack(&pool, writes))).await;
    }
}

async fn pack(pool: &Arc<Pool>, writes: Vec<Small>) {
    let class = writes[0].class.clone();
    let attempt = async || {
        let mut appender =
            Appender::new(pool.clone(), class.clone(), Need::CLIENT, pool.meters.client.clone());
        for small in &writes {
            appender.write(small.bytes.clone()).await?;
        }
        appender.finish().await
    };
    // The bytes are still at hand, so after a disk fails they can start again on healthy ones.
    let mut outcome = attempt().await;
    for _ in 1..MOST_TRIES {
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
