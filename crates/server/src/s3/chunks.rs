//! Follows the framing of an aws-chunked body ahead of s3s, which decodes it.
//!
//! s3s holds each chunk whole, whatever its size, and takes a body that ends between two chunks
//! for a complete one.

use s3s::{S3Result, s3_error};

use crate::limits;

/// s3s reads this many hexadecimal digits of a size and skips the rest, so more must be refused.
const SIZE_DIGITS: u8 = 8;

pub(super) struct Chunks {
    /// Declared bytes of payload that no chunk has yet announced.
    unannounced: u64,
    place: Place,
}

#[derive(Clone, Copy)]
enum Place {
    Size {
        size: u64,
        digits: u8,
    },
    /// The rest of the size's line, which may hold a signature.
    Line {
        size: u64,
    },
    /// A chunk's bytes, and the CRLF after them.
    Data {
        left: u64,
    },
    Trailers,
}

const CHUNK_START: Place = Place::Size { size: 0, digits: 0 };

impl Chunks {
    pub(super) fn new(decoded_length: u64) -> Self {
        Self { unannounced: decoded_length, place: CHUNK_START }
    }

    pub(super) fn feed(&mut self, mut bytes: &[u8]) -> S3Result<()> {
        while let Some(&byte) = bytes.first() {
            let mut taken = 1;
            self.place = match self.place {
                Place::Size { size, digits } => match char::from(byte).to_digit(16) {
                    Some(digit) if digits < SIZE_DIGITS => {
                        Place::Size { size: size * 16 + u64::from(digit), digits: digits + 1 }
                    }
                    None if digits > 0 && matches!(byte, b';' | b'\r') => self.announce(size)?,
                    _ => {
                        return Err(s3_error!(
                            InvalidRequest,
                            "the aws-chunked framing is malformed"
                        ));
                    }
                },
                Place::Line { size } if byte != b'\n' => Place::Line { size },
                Place::Line { size: 0 } => Place::Trailers,
                Place::Line { size } => Place::Data { left: size + 2 },
                Place::Data { left } => {
                    taken = bytes.len().min(left as usize);
                    match left - taken as u64 {
                        0 => CHUNK_START,
                        left => Place::Data { left },
                    }
                }
                Place::Trailers => break,
            };
            bytes = &bytes[taken..];
        }
        Ok(())
    }

    fn announce(&mut self, size: u64) -> S3Result<Place> {
        let limit = limits::CHUNK_BYTES;
        if size > limit {
            return Err(s3_error!(
                EntityTooLarge,
                "an aws-chunked chunk may hold at most {limit} bytes"
            ));
        }
        self.unannounced = self.unannounced.checked_sub(size).ok_or_else(|| {
            s3_error!(InvalidRequest, "the chunks hold more than x-amz-decoded-content-length says")
        })?;
        Ok(Place::Line { size })
    }

    pub(super) fn finish(&self) -> S3Result<()> {
        match self.place {
            Place::Trailers if self.unannounced == 0 => Ok(()),
            _ => Err(s3_error!(IncompleteBody, "the aws-chunked body ends early")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BODY: &[u8] = b"a;chunk-signature=00\r\n0\r\n0\r\n0\r\n0\r\n2\r\nff\r\n0\r\n";

    #[test]
    fn a_whole_body_passes_however_it_is_split() {
        for step in 1..=BODY.len() {
            let mut chunks = Chunks::new(12);
            BODY.chunks(step).try_for_each(|piece| chunks.feed(piece)).unwrap();
            chunks.finish().unwrap();
        }
    }

    #[test]
    fn a_body_cut_anywhere_fails() {
        for end in 0..BODY.len() {
            let mut chunks = Chunks::new(12);
            chunks.feed(&BODY[..end]).unwrap();
            assert!(chunks.finish().is_err(), "cut at {end}");
        }
    }

    #[test]
    fn a_bad_size_fails_before_its_bytes_arrive() {
        for line in ["800001\r\n", "000000001\r\n", "1x\r\n", "\r\n"] {
            assert!(Chunks::new(u64::MAX).feed(line.as_bytes()).is_err(), "{line:?}");
        }
        assert!(Chunks::new(4).feed(b"5\r\n").is_err());
    }
}
