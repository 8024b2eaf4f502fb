//! The bytes of one write, held in memory until they can be packed with others.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A shorter piece is copied, so that it does not keep a much larger buffer alive.
const MIN_KEPT_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct Held {
    pieces: Vec<Bytes>,
    /// Follows the pieces.
    copied: BytesMut,
    len: usize,
    permit: Option<OwnedSemaphorePermit>,
}

impl Held {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Takes `bytes` from a budget until this is dropped, if it has that many.
    pub(crate) fn reserve(&mut self, budget: &Arc<Semaphore>, bytes: usize) -> bool {
        let Ok(more) = budget.clone().try_acquire_many_owned(bytes as u32) else { return false };
        match &mut self.permit {
            Some(permit) => permit.merge(more),
            None => self.permit = Some(more),
        }
        true
    }

    pub(crate) fn push(&mut self, bytes: Bytes) {
        self.len += bytes.len();
        let is_kept = bytes.len() >= MIN_KEPT_BYTES;
        if !is_kept {
            self.copied.extend_from_slice(&bytes);
        }
        if is_kept || self.copied.len() >= MIN_KEPT_BYTES {
            self.pieces.push(std::mem::take(&mut self.copied).freeze());
        }
        self.pieces.extend(is_kept.then_some(bytes));
    }

    pub(crate) fn pieces(&self) -> Vec<Bytes> {
        self.pieces.iter().cloned().chain([Bytes::copy_from_slice(&self.copied)]).collect()
    }
}
