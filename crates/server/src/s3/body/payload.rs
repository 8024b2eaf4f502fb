//! The bytes that a body carries, without their framing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::{Bytes, BytesMut};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use hex_simd::AsciiCase;
use http_body_util::BodyExt;
use hyper::body::Body;
use sha2::{Digest, Sha256};
use tokio::time::timeout;

use super::checksum::{Claims, Hasher};
use super::chunks::Chunks;
use super::form_data::{FormData, Item};
use crate::limits;
use crate::s3::signature::Chain;
use crate::s3::wire::request::Request;
use crate::s3::{S3Error, S3Result, s3_error};

/// A body as it comes from the socket. It fails if it stalls or is cut short.
pub(crate) struct Incoming {
    stream: BoxStream<'static, Result<Bytes, ()>>,
    /// Whether all of it has been read, for those who no longer hold it.
    pub(crate) is_finished: Arc<AtomicBool>,
}

impl Incoming {
    pub(crate) fn new(body: impl Body<Data = Bytes> + Send + 'static) -> Self {
        let is_finished = Arc::new(AtomicBool::new(body.is_end_stream()));
        Self { stream: body.into_data_stream().map_err(drop).boxed(), is_finished }
    }

    async fn next(&mut self) -> S3Result<Option<Bytes>> {
        let next = timeout(limits::STALL, self.stream.try_next())
            .await
            .map_err(|_| s3_error!(RequestTimeout, "the client stopped sending the body"))?
            .map_err(|()| {
                s3_error!(IncompleteBody, "the connection broke before the body's end")
            })?;
        self.is_finished.fetch_or(next.is_none(), Ordering::Relaxed);
        Ok(next)
    }
}

enum Framing {
    None,
    Chunks(Box<Chunks>),
    Form(Box<FormData>),
}

pub(crate) struct Payload {
    incoming: Incoming,
    framing: Framing,
    /// Read, and not yet decoded.
    input: Bytes,
    /// `None` if only the body's end will tell.
    pub(crate) length: Option<u64>,
    pub(crate) received: u64,
    limit: u64,
    /// The hash so far, and what `x-amz-content-sha256` says that it will be.
    sha256: Option<(Sha256, Vec<u8>)>,
    /// These are here once [`next`](Self::next) has given `None`.
    pub(crate) trailers: BTreeMap<String, String>,
}

impl Payload {
    /// Reads nothing yet. `chain` is from the request's signature.
    pub(crate) fn new(
        request: &Request,
        incoming: Incoming,
        chain: Option<Chain>,
    ) -> S3Result<Self> {
        const HASH: &str = "x-amz-content-sha256";
        let decoded_length = request.numeric_header("x-amz-decoded-content-length")?;
        let chunks = |chain| match decoded_length {
            Some(length) => Ok(Framing::Chunks(Box::new(Chunks::new(length, chain)))),
            None => Err(s3_error!(MissingContentLength, "x-amz-decoded-content-length is missing")),
        };
        let (framing, sha256) = match request.header(HASH).as_deref() {
            None | Some("UNSIGNED-PAYLOAD") => (Framing::None, None),
            Some("STREAMING-UNSIGNED-PAYLOAD-TRAILER") => (chunks(None)?, None),
            Some(
                "STREAMING-AWS4-HMAC-SHA256-PAYLOAD" | "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
            ) if chain.is_some() => (chunks(chain)?, None),
            Some(hash) => match hex_simd::decode_to_vec(hash) {
                Ok(claimed) if claimed.len() == 32 => {
                    (Framing::None, Some((Sha256::new(), claimed)))
                }
                _ => {
                    let demand = "must be a SHA-256, or a kind of payload that suits the signature";
                    return Err(S3Error::argument(HASH, hash, demand));
                }
            },
        };
        let says_chunked = request
            .header("content-encoding")
            .is_some_and(|codings| codings.to_ascii_lowercase().contains("aws-chunked"));
        let length = match framing {
            Framing::Chunks(_) => decoded_length,
            // The framing would be left in the object.
            _ if says_chunked && decoded_length.is_some() => {
                return Err(s3_error!(
                    InvalidRequest,
                    "an aws-chunked body needs a STREAMING {HASH}"
                ));
            }
            _ if request
                .header("trailer")
                .is_some_and(|names| names.to_ascii_lowercase().contains("x-amz-")) =>
            {
                return Err(s3_error!(NotImplemented, "a checksum's trailer must be aws-chunked"));
            }
            // The payload is held to any length that is declared for it.
            _ if decoded_length.is_some() || request.header("transfer-encoding").is_some() => {
                decoded_length
            }
            _ => Some(request.numeric_header("content-length")?.unwrap_or(0)),
        };
        if let Some(codings) = request.header("transfer-encoding")
            && !codings.split(',').all(|coding| coding.trim().eq_ignore_ascii_case("chunked"))
        {
            let error =
                s3_error!(NotImplemented, "the transfer coding {codings} is not implemented");
            return Err(error.with("Header", "Transfer-Encoding"));
        }
        let (input, trailers) = Default::default();
        Ok(Self {
            incoming,
            framing,
            input,
            length,
            received: 0,
            limit: u64::MAX,
            sha256,
            trailers,
        })
    }

    /// Fails at once if the declared length is greater, and otherwise when more has arrived.
    pub(crate) fn limit_to(&mut self, limit: u64) -> S3Result<()> {
        self.limit = self.limit.min(limit);
        let over = self.length.filter(|length| *length > limit);
        over.map_or(Ok(()), |length| Err(S3Error::too_large(length, limit)))
    }

    /// Reads a form's fields and its file's name. From then on the payload is that file.
    pub(crate) async fn open_form(
        &mut self,
        content_type: &str,
    ) -> S3Result<(Vec<(String, String)>, String)> {
        if !matches!(self.framing, Framing::None) {
            return Err(s3_error!(InvalidRequest, "a form can't be sent aws-chunked"));
        }
        self.framing = Framing::Form(Box::new(FormData::new(content_type)?));
        self.limit_to(limits::WRITE_BYTES + limits::FORM_BYTES as u64)?;
        self.length = None;
        let mut fields = Vec::new();
        loop {
            match self.next_item().await? {
                Some(Item::Field { name, value }) => fields.push((name, value)),
                Some(Item::File(name)) => return Ok((fields, name)),
                _ => return Err(one_file()),
            }
        }
    }

    /// `None` comes only when the whole body has arrived and passed its checks.
    pub(crate) async fn next(&mut self) -> S3Result<Option<Bytes>> {
        loop {
            match self.next_item().await? {
                Some(Item::Data(bytes)) => {
                    self.received += bytes.len() as u64;
                    if self.received > self.limit {
                        return Err(S3Error::too_large(self.received, self.limit));
                    }
                    return Ok(Some(bytes));
                }
                // S3 ignores the fields that follow the file, such as a page's submit button.
                Some(Item::Field { .. }) => {}
                Some(Item::File(_)) => return Err(one_file()),
                None => return Ok(None),
            }
        }
    }

    async fn next_item(&mut self) -> S3Result<Option<Item>> {
        loop {
            let input = &mut self.input;
            let item = match &mut self.framing {
                Framing::None => (!input.is_empty()).then(|| Item::Data(std::mem::take(input))),
                Framing::Chunks(chunks) => chunks.decode(input)?.map(Item::Data),
                Framing::Form(form) => form.decode(input)?,
            };
            if item.is_some() {
                return Ok(item);
            }
            let Some(bytes) = self.incoming.next().await? else {
                return self.finish().map(|()| None);
            };
            self.sha256.iter_mut().for_each(|(sha256, _)| sha256.update(&bytes));
            self.input = bytes;
        }
    }

    fn finish(&mut self) -> S3Result<()> {
        match &mut self.framing {
            Framing::None => {}
            Framing::Chunks(chunks) => self.trailers = chunks.finish()?,
            Framing::Form(form) => form.finish()?,
        }
        let Some((sha256, claimed)) = self.sha256.take() else { return Ok(()) };
        let actual = sha256.finalize();
        (actual[..] == claimed).then_some(()).ok_or_else(|| {
            let hex = |hash: &[u8]| hex_simd::encode_to_string(hash, AsciiCase::Lower);
            s3_error!(XAmzContentSHA256Mismatch, "the body does not match its x-amz-content-sha256")
                .with("ClientComputedContentSHA256", hex(&claimed))
                .with("S3ComputedContentSHA256", hex(&actual))
        })
    }

    /// The whole of a body that is not an object, such as XML.
    pub(crate) async fn into_document(mut self, claims: Claims) -> S3Result<Bytes> {
        let mut document = BytesMut::new();
        while let Some(bytes) = self.next().await? {
            document.extend_from_slice(&bytes);
        }
        if !document.is_empty() {
            let mut hasher = Hasher::new(claims.algorithms());
            hasher.update(&document);
            claims.verify(&hasher.finish(), &self.trailers)?;
        }
        Ok(document.freeze())
    }
}

fn one_file() -> S3Error {
    s3_error!(IncorrectNumberOfFilesInPostRequest, "a form needs exactly one field named file")
}

#[cfg(test)]
mod tests {
    use http_body_util::StreamBody;
    use hyper::body::Frame;

    use super::*;
    use crate::s3::Code;

    #[tokio::test(start_paused = true)]
    async fn a_stalled_body_times_out() {
        let silent = StreamBody::new(futures::stream::pending::<Result<Frame<Bytes>, ()>>());
        assert_eq!(Incoming::new(silent).next().await.unwrap_err().code, Code::RequestTimeout);
    }
}
