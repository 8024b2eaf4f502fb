//! Giving up on a client that has stopped, so that it frees what its transfer holds.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

use crate::limits;

/// Times each wait for the client. Time that the server itself takes is not counted.
#[derive(Default)]
struct StallTimer(Option<Pin<Box<Sleep>>>);

impl StallTimer {
    /// Passes `poll` on, or gives `None` once it has been pending for [`limits::STALL`].
    fn watch<T>(&mut self, cx: &mut Context<'_>, poll: Poll<T>) -> Poll<Option<T>> {
        if let Poll::Ready(value) = poll {
            self.0 = None;
            return Poll::Ready(Some(value));
        }
        let timer = self.0.get_or_insert_with(|| Box::pin(sleep(limits::STALL)));
        timer.as_mut().poll(cx).map(|()| None)
    }
}

/// A socket whose writes fail when the client stops reading.
pub(super) struct ImpatientWriter<S> {
    socket: S,
    timer: StallTimer,
}

impl<S> ImpatientWriter<S> {
    pub(super) fn new(socket: S) -> Self {
        Self { socket, timer: StallTimer::default() }
    }

    fn limit<T>(&mut self, cx: &mut Context<'_>, poll: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        self.timer.watch(cx, poll).map(|done| done.unwrap_or(Err(io::ErrorKind::TimedOut.into())))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ImpatientWriter<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ImpatientWriter<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.socket).poll_write_vectored(cx, slices);
        self.limit(cx, poll)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    // TLS holds bytes back, so these two can wait on the client as well.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.socket).poll_flush(cx);
        self.limit(cx, poll)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.socket).poll_shutdown(cx);
        self.limit(cx, poll)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_slow_reader_is_served_and_a_stopped_one_is_not() {
        let (socket, mut client) = duplex(1);
        let mut writer = ImpatientWriter::new(socket);
        let read_slowly = async {
            for _ in 0..5 {
                sleep(limits::STALL / 2).await;
                client.read_u8().await.unwrap();
            }
        };
        let (written, ()) = tokio::join!(writer.write_all(b"12345"), read_slowly);
        written.unwrap();
        assert_eq!(writer.write_all(b"67").await.unwrap_err().kind(), io::ErrorKind::TimedOut);
    }
}
