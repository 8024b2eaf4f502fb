//! HTTP/1.1 connections, bounded in number and in how long they may do nothing.

mod body;
mod stall;
mod tls;

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::limits;
pub(crate) use body::Body;
use stall::ImpatientWriter;
pub use tls::{Tls, TlsError};

/// How long the rest of a refused request is read and dropped before its socket closes.
const LINGER: Duration = Duration::from_secs(2);
/// The pause after a failed accept, which is usually for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);
/// The first byte that a TLS client sends.
const TLS_HANDSHAKE: u8 = 0x16;

/// A connection, encrypted or not.
trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

/// The other end of a connection. Each request has it among its extensions.
#[derive(Clone, Copy)]
pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    pub(crate) is_tls: bool,
}

/// An S3 error for a connection that is not served at all.
struct Refusal {
    status: StatusCode,
    code: &'static str,
    message: &'static str,
}

const CROWDED: Refusal = Refusal {
    status: StatusCode::SERVICE_UNAVAILABLE,
    code: "SlowDown",
    message: "too many connections are open: try again shortly",
};
const NOT_TLS: Refusal = Refusal {
    status: StatusCode::BAD_REQUEST,
    code: "InvalidRequest",
    message: "this port speaks TLS: use an https:// endpoint",
};

/// What answers the requests of one listener.
pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(&self, request: Request<Incoming>) -> impl Future<Output = Response<Body>> + Send;

    /// Hears of each connection that is turned away for overload.
    fn turned_away(&self) {}
}

/// Serves at most `capacity` connections at once until `stopping` is cancelled.
pub(crate) async fn serve(
    listener: TcpListener,
    tls: Option<Tls>,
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
            Ok((socket, from)) if connections.len() < capacity => {
                // A socket on `[::]` gives an IPv4 client's address in IPv6 form.
                let peer = Peer { address: from.ip().to_canonical(), is_tls: tls.is_some() };
                let opening = open(socket, tls.clone(), limits::HEADER_WAIT);
                let (handler, stopping) = (Arc::clone(&handler), stopping.clone());
                connections.spawn(async move {
                    if let Some(socket) = stopping.run_until_cancelled(opening).await.flatten() {
                        converse(socket, peer, handler, stopping).await;
                    }
                });
            }
            Ok((socket, _)) if refusals.len() < capacity => {
                handler.turned_away();
                let opening = open(socket, tls.clone(), LINGER);
                refusals.spawn(async {
                    if let Some(socket) = opening.await {
                        refuse(socket, CROWDED).await;
                    }
                });
            }
            Ok(_) => handler.turned_away(),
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

/// Gives `None` for a client that does not complete its handshake within `wait`.
async fn open(socket: TcpStream, tls: Option<Tls>, wait: Duration) -> Option<Box<dyn Socket>> {
    // Otherwise a body written after its headers waits for the client's delayed ACK.
    socket.set_nodelay(true).ok();
    let Some(tls) = tls else { return Some(Box::new(socket)) };
    let handshake = async {
        let mut first = [0];
        socket.peek(&mut first).await.ok()?;
        if first != [TLS_HANDSHAKE] {
            refuse(socket, NOT_TLS).await;
            return None;
        }
        tls.accept(socket).await.ok()
    };
    Some(Box::new(timeout(wait, handshake).await.ok()??))
}

async fn converse(
    mut socket: impl Socket,
    peer: Peer,
    handler: Arc<impl Handler>,
    stopping: CancellationToken,
) {
    {
        let service = service_fn(|mut request: Request<Incoming>| {
            request.extensions_mut().insert(peer);
            let handler = Arc::clone(&handler);
            async move { Ok::<_, Infallible>(handler.handle(request).await) }
        });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(limits::HEADER_WAIT)
                .max_buf_size(limits::BUFFER_BYTES)
                .max_header_size(limits::HEAD_BYTES)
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

async fn refuse(mut socket: impl Socket, Refusal { status, code, message }: Refusal) {
    let body = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
         <Error><Code>{code}</Code><Message>{message}</Message></Error>"
    );
    let response = format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/xml\r\n\
         content-length: {}\r\nconnection: close\r\n\r\n{body}",
        body.len()
    );
    if let Ok(Ok(())) = timeout(LINGER, socket.write_all(response.as_bytes())).await {
        linger(socket).await;
    }
}

/// Closing a socket with unread bytes resets it, and the client may then never see the answer.
async fn linger(mut socket: impl Socket) {
    let drain = async {
        socket.shutdown().await.ok();
        let mut dropped = vec![0; 16 << 10];
        while socket.read(&mut dropped).await.is_ok_and(|count| count > 0) {}
    };
    timeout(LINGER, drain).await.ok();
}
