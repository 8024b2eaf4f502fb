//! A request's body on its way from the socket to s3s.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use hyper::http::request::Parts;
use s3s::{S3Error, S3Result, s3_error};

use super::checksum::{Claims, Hasher};
use super::chunks::Chunks;
use super::headers::{body_length, is_aws_chunked};
use crate::http::StallTimer;

/// A body that fails if it stalls, is cut short, or has a chunk that is too large to hold.
pub(super) struct GuardedBody<B> {
    inner: B,
    chunks: Option<Chunks>,
    timer: StallTimer,
    report: BodyReport,
}

/// What became of a body, for those who no longer hold it.
#[derive(Clone)]
pub(super) struct BodyReport(Arc<Mutex<State>>);

struct State {
    finished: bool,
    fault: Option<S3Error>,
    document: Option<Document>,
}

/// An XML body. s3s parses one without checking its digests, and does not hand over the bytes.
struct Document {
    claims: Claims,
    hasher: Hasher,
    bytes_left: u64,
}

impl State {
    /// Fails in place of a document's last bytes, so that s3s never acts on a damaged one.
    fn feed_document(&mut self, bytes: &[u8]) -> S3Result<()> {
        if let Some(document) = &mut self.document {
            document.hasher.update(bytes);
            document.bytes_left = document.bytes_left.saturating_sub(bytes.len() as u64);
        }
        let whole = self.document.take_if(|document| document.bytes_left == 0);
        whole.map_or(Ok(()), |whole| whole.claims.verify(&whole.hasher.finish(), None))
    }
}

impl BodyReport {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.state().finished
    }

    pub(super) fn take_fault(&self) -> Option<S3Error> {
        self.state().fault.take()
    }

    /// Has the body, of which nothing is read yet, checked against these claims.
    pub(super) fn demand(&self, claims: Claims, length: u64) -> S3Result<()> {
        let hasher = Hasher::new(claims.algorithms());
        let mut state = self.state();
        state.document = Some(Document { claims, hasher, bytes_left: length });
        state.feed_document(&[])
    }
}

impl<B: Body<Data = Bytes> + Unpin> GuardedBody<B> {
    pub(super) fn new(head: &Parts, inner: B) -> (Self, BodyReport) {
        let chunks = is_aws_chunked(&head.headers)
            .then(|| Chunks::new(body_length(&head.headers).unwrap_or(0)));
        let state = State { finished: inner.is_end_stream(), fault: None, document: None };
        let report = BodyReport(Arc::new(Mutex::new(state)));
        (Self { inner, chunks, timer: StallTimer::default(), report: report.clone() }, report)
    }

    fn poll_checked(&mut self, cx: &mut Context<'_>) -> Poll<S3Result<Option<Frame<Bytes>>>> {
        let poll = Pin::new(&mut self.inner).poll_frame(cx);
        let frame = ready!(self.timer.watch(cx, poll))
            .ok_or_else(|| s3_error!(RequestTimeout, "the client stopped sending the body"))?
            .transpose()
            .map_err(|_| s3_error!(IncompleteBody, "the connection broke before the body's end"))?;
        let mut state = self.report.state();
        if frame.is_none() {
            state.finished = true;
            self.chunks.as_ref().map_or(Ok(()), Chunks::finish)?;
        }
        if let Some(data) = frame.as_ref().and_then(Frame::data_ref) {
            if let Some(chunks) = &mut self.chunks {
                chunks.feed(data)?;
            }
            state.feed_document(data)?;
        }
        Poll::Ready(Ok(frame))
    }
}

impl<B: Body<Data = Bytes> + Unpin> Body for GuardedBody<B> {
    type Data = Bytes;
    type Error = std::io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let checked = ready!(self.poll_checked(cx)).map_err(|fault| {
            self.report.state().fault.get_or_insert(fault);
            std::io::ErrorKind::InvalidData.into()
        });
        Poll::Ready(checked.transpose())
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::{BodyExt, StreamBody};
    use s3s::S3ErrorCode;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_stalled_body_times_out() {
        let (head, ()) = hyper::Request::new(()).into_parts();
        let silent = StreamBody::new(futures::stream::pending::<Result<Frame<Bytes>, ()>>());
        let (body, report) = GuardedBody::new(&head, silent);
        assert!(body.collect().await.is_err());
        assert_eq!(*report.take_fault().unwrap().code(), S3ErrorCode::RequestTimeout);
    }
}
