//! Moves bytes into a store writer while hashing them. Nothing is stored until the caller, having
//! checked the digests, finishes the writer.

use bytes::Bytes;
use futures::{Stream, TryStreamExt, stream};
use stripewise_store::Writer;

use super::Payload;
use super::checksum::{Algorithm, Claims, Digests, Hasher};
use super::hashing::Hashing;
use crate::s3::{S3Result, s3_error};

/// Writes a request's body, and verifies its length and every digest that the request claims.
pub(crate) async fn receive(
    payload: &mut Payload,
    claims: &Claims,
    writer: &mut Writer,
    also: Option<Algorithm>,
) -> S3Result<Digests> {
    let (length, hasher) = (payload.length, Hasher::new(claims.algorithms().chain(also)));
    let source = stream::try_unfold(&mut *payload, |payload| async {
        Ok(payload.next().await?.map(|bytes| (bytes, payload)))
    });
    let digests = pour(Box::pin(source), length, writer, hasher).await?;
    claims.verify(&digests, &payload.trailers)?;
    Ok(digests)
}

/// Writes all of `source`, which must hold exactly `length` bytes if that is given.
pub(crate) async fn pour(
    mut source: impl Stream<Item = S3Result<Bytes>> + Unpin,
    length: Option<u64>,
    writer: &mut Writer,
    hasher: Hasher,
) -> S3Result<Digests> {
    let (mut hashing, mut received) = (Hashing::new(hasher, length.unwrap_or(u64::MAX)), 0);
    while let Some(bytes) = source.try_next().await? {
        received += bytes.len() as u64;
        hashing.add(&bytes).await;
        writer.write(bytes).await?;
    }
    if let Some(length) = length.filter(|length| *length != received) {
        return Err(s3_error!(IncompleteBody, "{received} bytes arrived, and not {length}"));
    }
    hashing.finish().await
}
