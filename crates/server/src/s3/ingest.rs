//! Moves bytes into a store writer while hashing them. Nothing is stored until the caller, having
//! checked the digests, finishes the writer.

use std::mem;

use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use s3s::dto::StreamingBlob;
use s3s::{S3Error, S3ErrorCode, S3Request, S3Result, StdError, s3_error};
use stripewise_store::Writer;
use tokio::task::{JoinHandle, spawn_blocking};

use super::checksum::{Algorithm, Claims, Digests, Hasher};
use super::errors::{OrS3, payload_mismatch};
use super::headers::body_length;

/// Enough hashing to be worth a trip to another thread.
const BATCH_BYTES: usize = 256 << 10;
/// Bounds a batch of tiny pieces.
const BATCH_PIECES: usize = 256;
/// So little hashing that it is done in place.
const INLINE_BYTES: usize = 32 << 10;

/// Writes a request's body, and verifies its length and every digest that the request claims.
pub(super) async fn receive<T: Sync>(
    request: &S3Request<T>,
    body: Option<StreamingBlob>,
    writer: &mut Writer,
    also: Option<Algorithm>,
) -> S3Result<Digests> {
    let claims = Claims::new(&request.headers)?;
    let length = body_length(&request.headers).ok_or(S3ErrorCode::MissingContentLength)?;
    let source = stream::iter(body).flatten().map_err(body_error);
    let digests =
        pour(source, length, writer, Hasher::new(claims.algorithms().chain(also))).await?;
    claims.verify(&digests, request.trailing_headers.as_ref())?;
    Ok(digests)
}

/// Writes all of `source`, which must hold exactly `length` bytes.
pub(super) async fn pour(
    mut source: impl Stream<Item = S3Result<Bytes>> + Unpin,
    length: u64,
    writer: &mut Writer,
    hasher: Hasher,
) -> S3Result<Digests> {
    let mut hashing = Hashing::Idle(Box::new(hasher));
    let (mut batch, mut batch_bytes, mut received) = (Vec::new(), 0, 0);
    while let Some(bytes) = source.try_next().await? {
        received += bytes.len() as u64;
        if received > length {
            return Err(s3_error!(
                InvalidRequest,
                "the body is longer than the {length} bytes declared"
            ));
        }
        batch_bytes += bytes.len();
        batch.push(bytes.clone());
        if batch_bytes >= BATCH_BYTES || batch.len() >= BATCH_PIECES {
            hashing = hashing.then(mem::take(&mut batch), mem::take(&mut batch_bytes)).await?;
        }
        writer.write(bytes).await.or_s3()?;
    }
    if received < length {
        return Err(s3_error!(IncompleteBody, "only {received} of {length} bytes arrived"));
    }
    Ok(hashing.then(batch, batch_bytes).await?.idle().await?.finish())
}

/// One batch is hashed while the next is received and written.
enum Hashing {
    Idle(Box<Hasher>),
    Busy(JoinHandle<Box<Hasher>>),
}

impl Hashing {
    async fn idle(self) -> S3Result<Box<Hasher>> {
        match self {
            Self::Idle(hasher) => Ok(hasher),
            Self::Busy(task) => task.await.map_err(S3Error::internal_error),
        }
    }

    async fn then(self, batch: Vec<Bytes>, bytes: usize) -> S3Result<Self> {
        let mut hasher = self.idle().await?;
        let hash = move || {
            batch.iter().for_each(|piece| hasher.update(piece));
            hasher
        };
        Ok(if bytes <= INLINE_BYTES {
            Self::Idle(hash())
        } else {
            Self::Busy(spawn_blocking(hash))
        })
    }
}

/// s3s keeps the types of its body errors private, so only their text tells them apart.
fn body_error(error: StdError) -> S3Error {
    let text = error.to_string();
    if text.contains("Sha256Mismatch") {
        payload_mismatch()
    } else if text.contains("SignatureMismatch") {
        s3_error!(SignatureDoesNotMatch, "a chunk of the body does not match its signature")
    } else {
        s3_error!(IncompleteBody, "the body is cut short or malformed")
    }
}
