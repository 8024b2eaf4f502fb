//! Moves bytes into a store writer while hashing them. Nothing is stored until the caller, having
//! checked the digests, finishes the writer.

use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use s3s::dto::StreamingBlob;
use s3s::{S3Error, S3ErrorCode, S3Request, S3Result, StdError, s3_error};
use stripewise_store::Writer;

use super::checksum::{Algorithm, Claims, Digests, Hasher};
use super::errors::{OrS3, payload_mismatch};
use super::hashing::Hashing;
use super::headers::body_length;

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
    let (mut hashing, mut received) = (Hashing::new(hasher, length), 0);
    while let Some(bytes) = source.try_next().await? {
        received += bytes.len() as u64;
        if received > length {
            return Err(s3_error!(
                InvalidRequest,
                "the body is longer than the {length} bytes declared"
            ));
        }
        hashing.add(&bytes).await;
        writer.write(bytes).await.or_s3()?;
    }
    if received < length {
        return Err(s3_error!(IncompleteBody, "only {received} of {length} bytes arrived"));
    }
    hashing.finish().await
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
