//! Hashes a body while it is received and written. MD5 is the slowest stage of a PUT, so a large
//! body's hashing has a thread to itself, and a queue that keeps it from ever waiting for the others.

use std::mem;

use bytes::Bytes;
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_blocking};

use super::checksum::{Digests, Hasher};
use crate::limits;
use crate::s3::{S3Result, s3_error};

/// Enough hashing to be worth waking another thread for.
const BATCH_BYTES: usize = 512 << 10;
/// Bounds a batch of tiny pieces, each of which keeps a larger buffer alive.
const BATCH_PIECES: usize = 64;
const QUEUED_BATCHES: usize = 3;

pub(super) enum Hashing {
    InPlace(Box<Hasher>),
    Aside {
        batch: Vec<Bytes>,
        batch_bytes: usize,
        queue: mpsc::Sender<Vec<Bytes>>,
        /// Ends when the queue is dropped.
        thread: JoinHandle<Digests>,
    },
}

impl Hashing {
    /// Only a body that counts as a stream gets a thread, so the cap on streams bounds those.
    pub(super) fn new(mut hasher: Hasher, length: u64) -> Self {
        if length <= limits::SMALL_BODY_BYTES {
            return Self::InPlace(Box::new(hasher));
        }
        let (queue, mut batches) = mpsc::channel::<Vec<Bytes>>(QUEUED_BATCHES);
        let thread = spawn_blocking(move || {
            while let Some(batch) = batches.blocking_recv() {
                batch.iter().for_each(|piece| hasher.update(piece));
            }
            hasher.finish()
        });
        Self::Aside { batch: Vec::new(), batch_bytes: 0, queue, thread }
    }

    pub(super) async fn add(&mut self, bytes: &Bytes) {
        match self {
            Self::InPlace(hasher) => hasher.update(bytes),
            Self::Aside { batch, batch_bytes, queue, .. } => {
                *batch_bytes += bytes.len();
                batch.push(bytes.clone());
                if *batch_bytes >= BATCH_BYTES || batch.len() >= BATCH_PIECES {
                    *batch_bytes = 0;
                    // This fails only if the thread has panicked, which `finish` reports.
                    queue.send(mem::take(batch)).await.ok();
                }
            }
        }
    }

    pub(super) async fn finish(self) -> S3Result<Digests> {
        match self {
            Self::InPlace(hasher) => Ok(hasher.finish()),
            Self::Aside { batch, queue, thread, .. } => {
                queue.send(batch).await.ok();
                drop(queue);
                thread.await.map_err(|_| s3_error!(InternalError, "the body could not be hashed"))
            }
        }
    }
}
