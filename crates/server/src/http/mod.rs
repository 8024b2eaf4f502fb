//! HTTP/1.1 connections, bounded in number and in how long they may do nothing.

mod stall;

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioIo, TokioTimer};
use s3s::Body;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::limits;
use stall::ImpatientWriter;
pub(crate) use stall::StallTimer;

/// How long the rest of a refused request is read and dropped before its socket closes.
const LINGER: Duration = Duration::from_secs(2);
/// The pause after a failed accept, which is usually for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

/// What answers the requests of one listener.
pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(&self, request: Request<Incoming>) -> impl Future<Output = Response<Body>> + Send;
}

/// Serves at most `capacity` connections at once until `stopping` is cancelled.
pub(crate) async fn serve(
    listener: TcpListener,
    handler: impl Handler,
    capacity: usize,
    stopping: &CancellationToken,
) {
    let handler = Arc::new(handler);
    let mut connections = JoinSet::new();
    let mut refusals = JoinSet::new();
    while let Some(accepted) = stopping.run_until_cancelled(listener.accept()).await {
        while connections.try_join_next().is_some() || refusals.try_join_next().is_some() {}
        match accepted {
            Ok((socket, _)) if connections.len() < capacity => {
                connections.spawn(converse(socket, Arc::clone(&handler), stopping.clone()));
            }
            Ok((socket, _)) if refusals.len() < capacity => {
                refusals.spawn(refuse(socket));
            }
            Ok(_) => {}
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                stopping.run_until_cancelled(sleep(ACCEPT_PAUSE)).await;
            }
        }
    }
    drop(listener);
    let finished = async { while connections.join_next().await.is_some() {} };
    if timeout(limits::STOP_WAIT, finished).await.is_err() {
        tracing::warn!("cutting off {} unfinished requests", connections.len());
        connections.shutdown().await;
    }
}

async fn converse(mut socket: TcpStream, handler: Arc<impl Handler>, stopping: CancellationToken) {
    // Otherwise a body written after its headers waits for the client's delayed ACK.
    socket.set_nodelay(true).ok();
    {
        let service = service_fn(|request| {
            let handler = Arc::clone(&handler);
            async move { Ok::<_, Infallible>(handler.handle(request).await) }
        });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(limits::HEADER_WAIT)
                .max_buf_size(limits::BUFFER_BYTES)
                .max_headers(limits::HEADERS)
                .half_close(true)
                .serve_connection(TokioIo::new(ImpatientWriter::new(&mut socket)), service)
        );
        // A connection that breaks is the client's affair, and not worth a line in the log.
        if stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            connection.await.ok();
        }
    }
    stopping.run_until_cancelled(linger(socket)).await;
}

async fn refuse(mut socket: TcpStream) {
    const BODY: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?><Error><Code>SlowDown</Code>\
        <Message>too many connections are open: try again shortly</Message></Error>";
    let response = format!(
        "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/xml\r\n\
         content-length: {}\r\nconnection: close\r\n\r\n{BODY}",
        BODY.len()
    );
    if let Ok(Ok(())) = timeout(LINGER, socket.write_all(response.as_bytes())).await {
        linger(socket).await;
    }
}

/// Closing a socket with unread bytes resets it, and the client may then never see the answer.
async fn linger(mut socket: TcpStream) {
    let drain = async {
        socket.shutdown().await.ok();
        let mut dropped = vec![0; 16 << 10];
        while socket.read(&mut dropped).await.is_ok_and(|count| count > 0) {}
    };
    timeout(LINGER, drain).await.ok();
}
