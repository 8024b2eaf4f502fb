//! Streams spans out of their extents, a little ahead of the reader.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::{FutureExt, Stream, TryFutureExt};
use parking_lot::Mutex;
use tokio::task::JoinError;
use tokio_util::task::AbortOnDropHandle;

use super::Objects;
use crate::api;
use crate::base::{Error, Result};
use crate::catalog::Span;
use crate::extent::{Account, Pin, first_fetch};

/// Fetches under way for one stream.
const READ_AHEAD: usize = 2;

type Fetching = BoxFuture<'static, Result<Vec<Bytes>>>;

/// The bytes of an object, each checked before it is given out. It ends after its first error.
pub struct ByteStream {
    objects: Arc<Objects>,
    /// What has not been asked for yet, each with its code's number of data pieces.
    spans: VecDeque<(Span, usize)>,
    /// The lock is never taken. It only lets the stream be shared between threads.
    fetches: VecDeque<Mutex<Fetching>>,
    ready: std::vec::IntoIter<Bytes>,
    _pins: Vec<Pin>,
}

impl ByteStream {
    pub(super) fn new(
        objects: Arc<Objects>,
        spans: VecDeque<(Span, usize)>,
        pins: Vec<Pin>,
    ) -> Self {
        Self {
            objects,
            spans,
            fetches: VecDeque::new(),
            ready: Vec::new().into_iter(),
            _pins: pins,
        }
    }

    fn read_ahead(&mut self) {
        while self.fetches.len() < READ_AHEAD {
            let Some((span, k)) = self.spans.pop_front() else { return };
            let ((part, rest), objects) = (first_fetch(&span, k), self.objects.clone());
            if let Some(rest) = rest {
                self.spans.push_front((rest, k));
            }
            objects.extents.activity.note_client();
            let fetch = async move {
                let (wanted, extra) = (&objects.meters.client, &objects.meters.degraded_read);
                objects.extents.fetch(part, Account { wanted, extra }).await
            };
            // One with nothing to overlap is not worth a task, which would wake another thread.
            let fetch = if self.fetches.is_empty() && self.spans.is_empty() && self.ready.len() == 0
            {
                fetch.boxed()
            } else {
                AbortOnDropHandle::new(tokio::spawn(fetch)).unwrap_or_else(cut_short).boxed()
            };
            self.fetches.push_back(Mutex::new(fetch));
        }
    }
}

fn cut_short(error: JoinError) -> Result<Vec<Bytes>> {
    Err(Error::unavailable("a read was cut short: ", error))
}

impl Stream for ByteStream {
    type Item = Result<Bytes, api::Error>;

    fn poll_next(
        mut self: std::pin::Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(bytes) = self.ready.next() {
                return Poll::Ready(Some(Ok(bytes)));
            }
            self.read_ahead();
            let Some(fetch) = self.fetches.front_mut() else { return Poll::Ready(None) };
            let fetched = ready!(fetch.get_mut().poll_unpin(context));
            self.fetches.pop_front();
            match fetched {
                Ok(pieces) => self.ready = pieces.into_iter(),
                Err(error) => {
                    (self.spans, self.fetches) = Default::default();
                    return Poll::Ready(Some(Err(error.into())));
                }
            }
            self.read_ahead();
        }
    }
}
