//! Decodes an aws-chunked body, whose chunks may be of any size.
//!
//! A chunk's bytes are passed on before its signature can be checked. That is safe because nothing
//! is stored until the whole body has passed.

use std::collections::BTreeMap;
use std::mem;

use bytes::{Buf, Bytes};
use sha2::{Digest, Sha256};

use crate::limits;
use crate::s3::signature::Chain;
use crate::s3::{S3Error, S3Result, s3_error};

pub(crate) struct Chunks {
    /// Declared bytes of payload that no chunk has yet announced.
    unannounced: u64,
    place: Place,
    /// What has arrived of the present line, or of the trailers.
    line: Vec<u8>,
    signed: Option<Signed>,
}

struct Signed {
    chain: Chain,
    /// Of the present chunk.
    sha256: Sha256,
    signature: String,
}

#[derive(Clone, Copy)]
enum Place {
    Size,
    Data {
        left: u64,
    },
    /// The line break after a chunk's bytes.
    End,
    Trailers,
}

fn malformed() -> S3Error {
    s3_error!(InvalidRequest, "the aws-chunked framing is malformed")
}

impl Chunks {
    /// With a `chain`, every chunk and any trailers must be signed.
    pub(crate) fn new(decoded_length: u64, chain: Option<Chain>) -> Self {
        let signed =
            chain.map(|chain| Signed { chain, sha256: Sha256::new(), signature: String::new() });
        Self { unannounced: decoded_length, place: Place::Size, line: Vec::new(), signed }
    }

    /// Takes the next piece of payload from `input`. `None` means that `input` is used up.
    pub(crate) fn decode(&mut self, input: &mut Bytes) -> S3Result<Option<Bytes>> {
        while !input.is_empty() {
            if let Place::Data { left } = self.place {
                let data = input.split_to(left.min(input.len() as u64) as usize);
                self.signed.iter_mut().for_each(|signed| signed.sha256.update(&data));
                self.place = match left - data.len() as u64 {
                    0 => Place::End,
                    left => Place::Data { left },
                };
                return Ok(Some(data));
            }
            let end = memchr::memchr(b'\n', input);
            let taken = end.map_or(input.len(), |end| end + 1);
            if self.line.len() + taken > limits::CHUNK_LINE_BYTES {
                return Err(malformed());
            }
            self.line.extend_from_slice(&input[..taken]);
            input.advance(taken);
            if end.is_some() && !matches!(self.place, Place::Trailers) {
                self.place = self.end_line()?;
            }
        }
        Ok(None)
    }

    fn end_line(&mut self) -> S3Result<Place> {
        let line = String::from_utf8(mem::take(&mut self.line)).map_err(|_| malformed())?;
        let line = line.strip_suffix("\r\n").ok_or_else(malformed)?;
        if let Place::End = self.place {
            self.check_chunk()?;
            return if line.is_empty() { Ok(Place::Size) } else { Err(malformed()) };
        }
        let (size, extension) = line.split_once(';').unwrap_or((line, ""));
        let size = u64::from_str_radix(size, 16).map_err(|_| malformed())?;
        if let Some(signed) = &mut self.signed {
            signed.signature =
                extension.strip_prefix("chunk-signature=").unwrap_or_default().into();
        }
        self.unannounced = self.unannounced.checked_sub(size).ok_or_else(|| {
            s3_error!(InvalidRequest, "the chunks hold more than x-amz-decoded-content-length says")
        })?;
        if size > 0 {
            return Ok(Place::Data { left: size });
        }
        self.check_chunk()?;
        Ok(Place::Trailers)
    }

    fn check_chunk(&mut self) -> S3Result<()> {
        let Some(Signed { chain, sha256, signature }) = &mut self.signed else { return Ok(()) };
        chain.check_chunk(&mem::take(sha256).finalize(), signature)
    }

    /// Call this at the body's end. Gives the trailers, by their names in lower case.
    pub(crate) fn finish(&mut self) -> S3Result<BTreeMap<String, String>> {
        if !matches!(self.place, Place::Trailers) || self.unannounced > 0 {
            return Err(s3_error!(IncompleteBody, "the aws-chunked body ends early"));
        }
        let mut trailers = BTreeMap::new();
        // Clients differ on the blank lines and line breaks here.
        let text = str::from_utf8(&self.line).map_err(|_| malformed())?;
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (name, value) = line.split_once(':').ok_or_else(malformed)?;
            if trailers.insert(name.to_ascii_lowercase(), value.trim().to_owned()).is_some() {
                return Err(malformed());
            }
        }
        let signature = trailers.remove("x-amz-trailer-signature").unwrap_or_default();
        if let Some(signed) = self.signed.as_mut().filter(|_| !trailers.is_empty()) {
            let lines: String =
                trailers.iter().map(|(name, value)| format!("{name}:{value}\n")).collect();
            signed.chain.check_trailers(&lines, &signature)?;
        }
        Ok(trailers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BODY: &[u8] = b"a;chunk-signature=00\r\n0\r\n0\r\n0\r\n0\r\n2\r\nff\r\n0\r\n";

    fn feed(chunks: &mut Chunks, bytes: &[u8]) -> S3Result<Vec<u8>> {
        let (mut input, mut payload) = (Bytes::copy_from_slice(bytes), Vec::new());
        while let Some(data) = chunks.decode(&mut input)? {
            payload.extend(data);
        }
        Ok(payload)
    }

    #[test]
    fn a_whole_body_passes_however_it_is_split() {
        let body = [BODY, b"Name: value\n\r\n\r\n"].concat();
        for step in 1..=body.len() {
            let mut chunks = Chunks::new(12, None);
            let pieces = body.chunks(step).flat_map(|piece| feed(&mut chunks, piece).unwrap());
            assert_eq!(pieces.collect::<Vec<_>>(), b"0\r\n0\r\n0\r\n0ff");
            assert_eq!(chunks.finish().unwrap()["name"], "value");
        }
    }

    #[test]
    fn a_body_cut_anywhere_fails() {
        for end in 0..BODY.len() {
            let mut chunks = Chunks::new(12, None);
            feed(&mut chunks, &BODY[..end]).unwrap();
            assert!(chunks.finish().is_err(), "cut at {end}");
        }
    }

    #[test]
    fn a_bad_size_fails_before_its_bytes_arrive() {
        for line in ["10000000000000001\r\n", "1x\r\n", "\r\n", "1\r\nab\r\n", &"0".repeat(5000)] {
            assert!(feed(&mut Chunks::new(u64::MAX, None), line.as_bytes()).is_err(), "{line:?}");
        }
        assert!(feed(&mut Chunks::new(4, None), b"5\r\n").is_err());
    }
}
