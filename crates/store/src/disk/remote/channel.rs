//! A connection between two hosts that have shown each other that they know the secret.
//!
//! ```text
//! server  "STRIPEWH", version, whether TLS follows, and 32 random bytes
//!         TLS, if both have it on
//! client  32 random bytes, and its proof
//! server  its proof, or zeros
//!
//! then each message, little-endian:
//! 0..4    length of the head
//! 4..8    length of the body
//! 8..40   keyed BLAKE3 of the sender, the message's number, both lengths and the head
//! 40..    the head, then the body
//! ```
//!
//! A body is blocks, which carry their own checksums.

use std::io::{self, IoSlice};
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::ServerName;

use super::{Transport, tls};
use crate::base::timeout;

const MAGIC: &[u8; 8] = b"STRIPEWH";
const VERSION: u8 = 1;
const MAX_HEAD_BYTES: usize = 64 << 10;
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(5);
/// An idle connection to a host that has lost power is closed after a few times this.
const KEEPALIVE: Duration = Duration::from_secs(30);

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

#[derive(Clone, Copy)]
enum Side {
    Client,
    Server,
}

/// After an error, or a call that was cancelled, it must be dropped.
pub(super) struct Channel {
    stream: BufReader<Box<dyn Stream>>,
    /// Differs for every connection, so that nothing can be replayed.
    key: [u8; 32],
    sides: [Side; 2],
    messages: u64,
    limit: Duration,
}

fn denied(why: &str) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, why)
}

fn garbled() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "a message was garbled")
}

fn nonce() -> io::Result<[u8; 32]> {
    let mut nonce = [0; 32];
    let filled = tls::tls_provider().secure_random.fill(&mut nonce);
    filled.map(|()| nonce).map_err(|_| io::Error::other("the system gives no random numbers"))
}

fn tune(socket: &TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE / 3);
    SockRef::from(socket).set_tcp_keepalive(&keepalive)
}

async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(limit, work).await.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()))
}

async fn array<const N: usize>(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).await.map(|_| bytes)
}

impl Channel {
    /// `PermissionDenied` means that the two hosts are not set up alike.
    pub(super) async fn connect(address: &str, transport: &Transport) -> io::Result<Self> {
        let other_secret = || denied("it has another secret, or is of another pool");
        within(HANDSHAKE_LIMIT.min(transport.limit), async {
            let mut socket = TcpStream::connect(address).await?;
            tune(&socket)?;
            let greeting: [u8; 42] = array(&mut socket).await?;
            if !greeting.starts_with(MAGIC) {
                return Err(io::Error::other("what answers there is not a Stripewise host"));
            } else if greeting[8] != VERSION {
                return Err(denied("it runs a release that this one can't talk to"));
            } else if greeting[9] != u8::from(transport.tls.is_some()) {
                return Err(denied("only one of the two has `tls` on"));
            }
            let mut stream: Box<dyn Stream> = match &transport.tls {
                None => Box::new(socket),
                Some(tls) => {
                    let name = ServerName::from(socket.peer_addr()?.ip());
                    let secured = tls.connector.connect(name, socket).await;
                    Box::new(secured.map_err(|error| match error.kind() {
                        io::ErrorKind::InvalidData => other_secret(),
                        _ => error,
                    })?)
                }
            };
            let own = nonce()?;
            let key = session_key(transport, &greeting, &own);
            stream.write_all(&[own, *proof(&key, Side::Client).as_bytes()].concat()).await?;
            stream.flush().await?;
            if proof(&key, Side::Server) != array(&mut stream).await? {
                return Err(other_secret());
            }
            Ok(Self::new(stream, key, [Side::Client, Side::Server], transport))
        })
        .await
    }

    pub(super) async fn accept(mut socket: TcpStream, transport: &Transport) -> io::Result<Self> {
        within(HANDSHAKE_LIMIT.min(transport.limit), async {
            tune(&socket)?;
            let greeting =
                [&MAGIC[..], &[VERSION, transport.tls.is_some().into()], &nonce()?].concat();
            socket.write_all(&greeting).await?;
            let mut stream: Box<dyn Stream> = match &transport.tls {
                None => Box::new(socket),
                Some(tls) => Box::new(tls.acceptor.accept(socket).await?),
            };
            let key = session_key(transport, &greeting, &array(&mut stream).await?);
            let is_proven = proof(&key, Side::Client) == array(&mut stream).await?;
            // A stranger gets nothing that it could try guesses at the secret against.
            let answer = if is_proven { proof(&key, Side::Server).into() } else { [0; 32] };
            stream.write_all(&answer).await?;
            stream.flush().await?;
            if !is_proven {
                return Err(denied("it does not know the cluster's secret"));
            }
            Ok(Self::new(stream, key, [Side::Server, Side::Client], transport))
        })
        .await
    }

    fn new(stream: Box<dyn Stream>, key: [u8; 32], sides: [Side; 2], with: &Transport) -> Self {
        Self { stream: BufReader::new(stream), key, sides, messages: 0, limit: with.limit }
    }

    fn tag(&mut self, sender: Side, lengths: &[u8], head: &[u8]) -> blake3::Hash {
        self.messages += 1;
        let mut hasher = blake3::Hasher::new_keyed(&self.key);
        hasher.update(&[sender as u8]).update(&self.messages.to_le_bytes());
        hasher.update(lengths).update(head).finalize()
    }

    pub(super) async fn send(&mut self, head: &impl Serialize, body: &[Bytes]) -> io::Result<()> {
        let head = postcard::to_stdvec(head).expect("plain data always encodes");
        let lengths = [head.len(), body.iter().map(Bytes::len).sum()];
        let lengths = lengths.map(|length| (length as u32).to_le_bytes()).concat();
        let start =
            [&lengths[..], self.tag(self.sides[0], &lengths, &head).as_bytes(), &head].concat();
        let pieces = std::iter::once(&start[..]).chain(body.iter().map(|piece| &piece[..]));
        let mut slices: Vec<_> =
            pieces.filter(|piece| !piece.is_empty()).map(IoSlice::new).collect();
        within(self.limit, async {
            let mut rest = &mut slices[..];
            while !rest.is_empty() {
                match self.stream.write_vectored(rest).await? {
                    0 => return Err(io::ErrorKind::WriteZero.into()),
                    written => IoSlice::advance_slices(&mut rest, written),
                }
            }
            self.stream.flush().await
        })
        .await
    }

    /// Waits for a message for as long as it takes, but not for the rest of one that has begun.
    pub(super) async fn receive<T: DeserializeOwned>(
        &mut self,
        max_body_bytes: usize,
    ) -> io::Result<(T, Bytes)> {
        self.stream.fill_buf().await?;
        within(self.limit, async {
            let (lengths, tag): ([u8; 8], [u8; 32]) =
                (array(&mut self.stream).await?, array(&mut self.stream).await?);
            let [head_bytes, body_bytes] =
                [0, 1].map(|at| u32::from_le_bytes(lengths.as_chunks().0[at]) as usize);
            if head_bytes > MAX_HEAD_BYTES || body_bytes > max_body_bytes {
                return Err(garbled());
            }
            let head = self.take(head_bytes).await?;
            if self.tag(self.sides[1], &lengths, &head) != tag {
                return Err(garbled());
            }
            let head = postcard::from_bytes(&head).map_err(|_| garbled())?;
            Ok((head, self.take(body_bytes).await?.into()))
        })
        .await
    }

    async fn take(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let (mut bytes, mut part) =
            (Vec::with_capacity(length), (&mut self.stream).take(length as u64));
        while bytes.len() < length {
            if part.read_buf(&mut bytes).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(bytes)
    }
}

fn session_key(transport: &Transport, greeting: &[u8], client_nonce: &[u8; 32]) -> [u8; 32] {
    blake3::keyed_hash(&transport.key, &[greeting, client_nonce].concat()).into()
}

/// A `Hash` is compared in constant time.
fn proof(key: &[u8; 32], of: Side) -> blake3::Hash {
    blake3::keyed_hash(key, &[of as u8])
}
