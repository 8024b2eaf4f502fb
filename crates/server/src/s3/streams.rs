//! The cap on large transfers, which is what bounds the server's memory.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::{S3Result, s3_error};
use crate::limits;

#[derive(Clone)]
pub(super) struct Streams(Arc<Semaphore>);

/// Leave to transfer, until it is dropped.
pub(super) struct Slot {
    _permit: Option<OwnedSemaphorePermit>,
}

impl Streams {
    pub(super) fn new() -> Self {
        Self(Arc::new(Semaphore::new(limits::STREAMS)))
    }

    /// Waits its turn to move `bytes`. Small transfers never queue behind large ones.
    pub(super) async fn admit(&self, bytes: u64) -> S3Result<Slot> {
        if bytes <= limits::SMALL_BODY_BYTES {
            return Ok(Slot { _permit: None });
        }
        match timeout(limits::STREAM_WAIT, Arc::clone(&self.0).acquire_owned()).await {
            Ok(Ok(permit)) => Ok(Slot { _permit: Some(permit) }),
            _ => Err(s3_error!(SlowDown, "too many transfers are under way: try again shortly")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::s3::Code;

    #[tokio::test(start_paused = true)]
    async fn overload_slows_down_large_transfers_only() {
        let streams = Streams::new();
        let mut slots = Vec::new();
        for _ in 0..limits::STREAMS {
            slots.push(streams.admit(u64::MAX).await.unwrap());
        }
        assert_eq!(streams.admit(u64::MAX).await.err().unwrap().code, Code::SlowDown);
        assert!(streams.admit(limits::SMALL_BODY_BYTES).await.is_ok());
        slots.pop();
        assert!(streams.admit(u64::MAX).await.is_ok());
    }
}
