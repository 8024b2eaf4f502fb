//! A request's body on its way from the socket to s3s.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::Method;
use hyper::body::{Body, Frame, SizeHint};
use hyper::http::request::Parts;
use s3s::{S3Error, S3Result, s3_error};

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
    /// s3s parses an XML body without checking its digests, and does not hand over the bytes.
    /// It stops reading at its limit for XML, which bounds this too.
    xml: Option<Vec<u8>>,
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

    /// The bytes of a POST, unless they came aws-chunked.
    pub(super) fn take_xml(&self) -> Option<Vec<u8>> {
        self.state().xml.take()
    }
}

impl<B: Body<Data = Bytes> + Unpin> GuardedBody<B> {
    pub(super) fn new(head: &Parts, inner: B) -> (Self, BodyReport) {
        let chunks = is_aws_chunked(&head.headers)
            .then(|| Chunks::new(body_length(&head.headers).unwrap_or(0)));
        let xml = (head.method == Method::POST && chunks.is_none()).then(Vec::new);
        let state = State { finished: inner.is_end_stream(), fault: None, xml };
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
            if let Some(xml) = &mut state.xml {
                xml.extend_from_slice(data);
            }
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
