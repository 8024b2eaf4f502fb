//! An object's bytes as its writer gave them: the stored ones, decrypted if need be.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures::{Stream, StreamExt};

use super::cipher::{Decryptor, tampered};
use super::stream;
use crate::api;

/// The bytes of an object, each checked before it is given out. It ends after its first error.
pub struct ByteStream {
    /// `None` after an error.
    stored: Option<stream::ByteStream>,
    decryptor: Option<Decryptor>,
    /// Stored bytes that the decryptor has yet to take.
    pending: Bytes,
}

impl ByteStream {
    pub(super) fn new(stored: stream::ByteStream, decryptor: Option<Decryptor>) -> Self {
        Self { stored: Some(stored), decryptor, pending: Bytes::new() }
    }
}

impl Stream for ByteStream {
    type Item = Result<Bytes, api::Error>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        let Some(stored) = &mut this.stored else { return Poll::Ready(None) };
        let Some(decryptor) = &mut this.decryptor else { return stored.poll_next_unpin(context) };
        let error = loop {
            if this.pending.is_empty() {
                match ready!(stored.poll_next_unpin(context)) {
                    Some(Ok(bytes)) => this.pending = bytes,
                    Some(Err(error)) => break error,
                    None if decryptor.is_done() => return Poll::Ready(None),
                    None => break tampered().into(),
                }
                continue;
            }
            match decryptor.take(&mut this.pending) {
                Ok(Some(plain)) => return Poll::Ready(Some(Ok(plain))),
                Ok(None) => {}
                Err(error) => break error.into(),
            }
        };
        this.stored = None;
        Poll::Ready(Some(Err(error)))
    }
}
