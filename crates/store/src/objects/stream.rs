//! Streams spans out of their extents. Long runs go into the page cache first, and short fetches take
//! them from there, a little ahead of the reader.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, Stream, TryFutureExt};
use parking_lot::Mutex;
use tokio::task::JoinError;
use tokio_util::task::AbortOnDropHandle;

use super::Objects;
use super::pace::Pace;
use crate::api;
use crate::base::{Error, Result};
use crate::catalog::Span;
use crate::extent::{Account, Pin};

type Fetching = BoxFuture<'static, Result<Vec<Bytes>>>;

/// Each span has its code's number of data pieces beside it.
type Spans = VecDeque<(Span, usize)>;

/// Spans that are prefetched together.
struct Run {
    /// What has not been fetched yet.
    spans: Spans,
    /// `None` if they are too short to gain from it.
    cached: Option<Shared<BoxFuture<'static, ()>>>,
}

/// The bytes of an object, each checked before it is given out. It ends after its first error.
pub(crate) struct ByteStream {
    objects: Arc<Objects>,
    pace: Pace,
    /// What is in no run yet.
    spans: Spans,
    runs: VecDeque<Run>,
    /// The lock is never taken. It only lets the stream be shared between threads.
    fetches: VecDeque<Mutex<Fetching>>,
    ready: std::vec::IntoIter<Bytes>,
    _pins: Vec<Pin>,
}

/// Takes about `bytes` from the first span.
fn take(spans: &mut Spans, bytes: u64) -> Option<(Span, usize)> {
    let (span, k) = spans.pop_front()?;
    let (part, rest) = span.split(bytes, k);
    rest.into_iter().for_each(|rest| spans.push_front((rest, k)));
    Some((part, k))
}

impl ByteStream {
    pub(super) fn new(objects: Arc<Objects>, spans: Spans, pins: Vec<Pin>) -> Self {
        Self {
            pace: Pace::new(objects.streams.clone()),
            objects,
            spans,
            runs: VecDeque::new(),
            fetches: VecDeque::new(),
            ready: Vec::new().into_iter(),
            _pins: pins,
        }
    }

    fn start_run(&mut self) {
        let Some((first, k)) = self.spans.front() else { return };
        let (wanted, mut spans, mut bytes) =
            (self.pace.run_bytes(first.width(*k)), Spans::new(), 0);
        while bytes < wanted - wanted / 4
            && let Some(part) = take(&mut self.spans, wanted - bytes)
        {
            bytes += part.0.length;
            spans.push_back(part);
        }
        let cached = (bytes > self.pace.fetch_bytes()).then(|| {
            let spans = spans.iter().map(|&(span, _)| span).collect();
            let prefetch = tokio::spawn(self.objects.extents.clone().prefetch(spans));
            AbortOnDropHandle::new(prefetch).map(drop).boxed().shared()
        });
        self.runs.push_back(Run { spans, cached });
    }

    fn start_fetch(&mut self) -> Option<Fetching> {
        self.runs.pop_front_if(|run| run.spans.is_empty());
        let is_arriving = |run: &Run| run.cached.as_ref().is_some_and(|it| it.peek().is_none());
        if self.runs.is_empty()
            || (self.runs.len() == 1 && self.pace.overlaps_runs() && !is_arriving(&self.runs[0]))
        {
            self.start_run();
        }
        let (run, objects) = (self.runs.front_mut()?, self.objects.clone());
        // Decoding a column reads several times its bytes.
        let inputs =
            run.spans.front().filter(|(span, _)| span.column.is_some()).and_then(|(span, _)| {
                let extent = objects.catalog.extent(span.extent).ok()?;
                Some(objects.extents.pieces_read(&extent, span).len().max(1) as u64)
            });
        let (part, _) = take(&mut run.spans, self.pace.fetch_bytes() / inputs.unwrap_or(1))?;
        let cached = run.cached.clone();
        objects.extents.activity.note_client();
        let fetch = async move {
            if let Some(cached) = cached {
                cached.await;
            }
            let (wanted, extra) = (&objects.meters.client, &objects.meters.degraded_read);
            objects.extents.fetch(part, Account { wanted, extra }).await
        };
        // One with nothing to overlap is not worth a task, which would wake another thread.
        let is_last = run.spans.is_empty() && self.spans.is_empty();
        let is_alone = self.fetches.is_empty() && self.ready.len() == 0;
        Some(if is_alone && (is_last || self.pace.fetches_ahead() == 0) {
            fetch.boxed()
        } else {
            AbortOnDropHandle::new(tokio::spawn(fetch)).unwrap_or_else(cut_short).boxed()
        })
    }

    fn read_ahead(&mut self, fetches: usize) {
        while self.fetches.len() < fetches
            && let Some(fetch) = self.start_fetch()
        {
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
            self.pace.drained();
            let ahead = self.pace.fetches_ahead();
            self.read_ahead(ahead.max(1));
            let Some(fetch) = self.fetches.front_mut() else { return Poll::Ready(None) };
            let fetched = ready!(fetch.get_mut().poll_unpin(context));
            self.fetches.pop_front();
            match fetched {
                Ok(pieces) => {
                    self.pace.deliver(pieces.iter().map(|piece| piece.len() as u64).sum());
                    self.ready = pieces.into_iter();
                }
                Err(error) => {
                    (self.spans, self.runs, self.fetches) = Default::default();
                    return Poll::Ready(Some(Err(error.into())));
                }
            }
            self.read_ahead(ahead);
        }
    }
}
