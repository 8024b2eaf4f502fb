//! Content-MD5 and the `x-amz-checksum-*` family, which s3s parses and does not verify.

use base64_simd::STANDARD as BASE64;
use crc_fast::CrcAlgorithm;
use fast_md5::Md5;
use hyper::HeaderMap;
use s3s::checksum::ChecksumHasher;

use s3s::{S3Result, TrailingHeaders, s3_error};
use stripewise_store::Attributes;

use super::errors::payload_mismatch;
use super::headers::{Metadata, body_length, text};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
}

impl Algorithm {
    pub(super) const ALL: [Self; 5] =
        [Self::Crc32, Self::Crc32c, Self::Crc64Nvme, Self::Sha1, Self::Sha256];

    /// The header that carries this checksum, which is also its name in stored metadata.
    pub(super) fn header(self) -> &'static str {
        match self {
            Self::Crc32 => "x-amz-checksum-crc32",
            Self::Crc32c => "x-amz-checksum-crc32c",
            Self::Crc64Nvme => "x-amz-checksum-crc64nvme",
            Self::Sha1 => "x-amz-checksum-sha1",
            Self::Sha256 => "x-amz-checksum-sha256",
        }
    }

    pub(super) fn from_header(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.header().eq_ignore_ascii_case(name))
    }

    /// From a name such as `CRC32`.
    pub(super) fn from_name(name: &str) -> S3Result<Self> {
        Self::from_header(&format!("x-amz-checksum-{name}"))
            .ok_or_else(|| s3_error!(NotImplemented, "the checksum {name:?} is not implemented"))
    }

    pub(super) fn name(self) -> String {
        self.header().trim_start_matches("x-amz-checksum-").to_ascii_uppercase()
    }

    /// The CRC, and its width in bytes.
    pub(super) fn crc(self) -> Option<(CrcAlgorithm, usize)> {
        match self {
            Self::Crc32 => Some((CrcAlgorithm::Crc32IsoHdlc, 4)),
            Self::Crc32c => Some((CrcAlgorithm::Crc32Iscsi, 4)),
            Self::Crc64Nvme => Some((CrcAlgorithm::Crc64Nvme, 8)),
            Self::Sha1 | Self::Sha256 => None,
        }
    }
}

/// One of s3s's structures, with its five checksum fields filled from metadata.
macro_rules! with_checksums {
    ($metadata:expr, $($name:ident)::+ { $($field:ident: $value:expr),* $(, ..$rest:expr)? }) => {{
        use $crate::s3::checksum::Algorithm;
        let [checksum_crc32, checksum_crc32c, checksum_crc64nvme, checksum_sha1, checksum_sha256] =
            Algorithm::ALL.map(|algorithm| $metadata.get(algorithm.header()).cloned());
        $($name)::+ {
            checksum_crc32,
            checksum_crc32c,
            checksum_crc64nvme,
            checksum_sha1,
            checksum_sha256,
            $($field: $value,)*
            $(..$rest)?
        }
    }};
}
pub(super) use with_checksums;

/// The checksums among an object's stored metadata.
pub(super) fn stored(metadata: &Metadata) -> impl Iterator<Item = (Algorithm, &String)> {
    Algorithm::ALL
        .into_iter()
        .filter_map(|algorithm| Some((algorithm, metadata.get(algorithm.header())?)))
}

/// MD5, and any checksums asked for, in one pass.
pub(super) struct Hasher {
    md5: Md5,
    checksums: ChecksumHasher,
}

pub(super) struct Digests {
    md5: [u8; 16],
    /// In base64, by header name.
    pub(super) checksums: Metadata,
}

impl Hasher {
    pub(super) fn new(algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        let mut checksums = ChecksumHasher::default();
        for algorithm in algorithms {
            match algorithm {
                Algorithm::Crc32 => checksums.crc32 = Some(Default::default()),
                Algorithm::Crc32c => checksums.crc32c = Some(Default::default()),
                Algorithm::Crc64Nvme => checksums.crc64nvme = Some(Default::default()),
                Algorithm::Sha1 => checksums.sha1 = Some(Default::default()),
                Algorithm::Sha256 => checksums.sha256 = Some(Default::default()),
            }
        }
        Self { md5: Md5::new(), checksums }
    }

    pub(super) fn update(&mut self, bytes: &[u8]) {
        self.md5.update(bytes);
        self.checksums.update(bytes);
    }

    pub(super) fn finish(self) -> Digests {
        let sums = self.checksums.finalize();
        let checksums = by_header([
            sums.checksum_crc32,
            sums.checksum_crc32c,
            sums.checksum_crc64nvme,
            sums.checksum_sha1,
            sums.checksum_sha256,
        ]);
        Digests { md5: self.md5.finalize(), checksums }
    }
}

/// Names values that are given in the order of [`Algorithm::ALL`].
pub(super) fn by_header(values: [Option<String>; 5]) -> Metadata {
    let named = Algorithm::ALL.into_iter().zip(values);
    named.filter_map(|(algorithm, value)| Some((algorithm.header().to_owned(), value?))).collect()
}

impl Digests {
    pub(super) fn etag(&self) -> String {
        hex_simd::encode_to_string(self.md5, hex_simd::AsciiCase::Lower)
    }

    /// What to store with these bytes, besides `metadata`.
    pub(super) fn attributes(&self, metadata: Metadata) -> Attributes {
        let mut attributes = Attributes::new(self.etag());
        attributes.metadata = metadata;
        attributes.metadata.extend(self.checksums.clone());
        attributes
    }
}

/// What a request says that its body's digests are.
#[derive(Default)]
pub(super) struct Claims {
    /// `x-amz-content-sha256` in base64, unless s3s is left to check it.
    payload: Option<String>,
    md5: Option<Vec<u8>>,
    /// `None` for a value that is promised in a trailer.
    checksums: Vec<(Algorithm, Option<String>)>,
}

impl Claims {
    pub(super) fn new(headers: &HeaderMap) -> S3Result<Self> {
        let decode = |value| {
            let md5 = BASE64.decode_to_vec(value).ok().filter(|md5| md5.len() == 16);
            md5.ok_or_else(|| s3_error!(InvalidDigest, "Content-MD5 must be 16 bytes in base64"))
        };
        let md5 = headers.get("content-md5").map(decode).transpose()?;
        let mut checksums = Vec::new();
        for algorithm in Algorithm::ALL {
            checksums.extend(
                text(headers, algorithm.header()).map(|value| (algorithm, Some(value.to_owned()))),
            );
        }
        for name in text(headers, "x-amz-trailer").into_iter().flat_map(|names| names.split(',')) {
            let algorithm = Algorithm::from_header(name.trim()).ok_or_else(|| {
                s3_error!(NotImplemented, "the trailer {name:?} is not implemented")
            })?;
            checksums.push((algorithm, None));
        }
        Ok(Self { payload: None, md5, checksums })
    }

    /// For a body that is XML or empty. s3s takes a mismatch there for a failure of its own.
    pub(super) fn of_document(headers: &HeaderMap, operation: &str) -> S3Result<Self> {
        let is_empty = body_length(headers).unwrap_or(0) == 0;
        let mut claims = if is_empty { Self::default() } else { Self::new(headers)? };
        if operation == "CompleteMultipartUpload" {
            // These describe the object.
            claims.checksums.clear();
        }
        claims.payload = text(headers, "x-amz-content-sha256")
            .and_then(|hash| hex_simd::decode_to_vec(hash).ok())
            .map(|hash| BASE64.encode_to_string(hash));
        Ok(claims)
    }

    pub(super) fn algorithms(&self) -> impl Iterator<Item = Algorithm> {
        let for_payload = self.payload.as_ref().map(|_| Algorithm::Sha256);
        self.checksums.iter().map(|(algorithm, _)| *algorithm).chain(for_payload)
    }

    /// Call this after the body's end, when any trailers have arrived.
    pub(super) fn verify(
        &self,
        digests: &Digests,
        trailers: Option<&TrailingHeaders>,
    ) -> S3Result<()> {
        let sha256 = digests.checksums.get(Algorithm::Sha256.header());
        if self.payload.is_some() && self.payload.as_ref() != sha256 {
            return Err(payload_mismatch());
        }
        if self.md5.as_ref().is_some_and(|md5| *md5 != digests.md5) {
            return Err(s3_error!(BadDigest, "the body does not match its Content-MD5"));
        }
        let compare = |name: &str, claimed: &[u8]| match digests.checksums.get(name) {
            Some(actual) if actual.as_bytes() == claimed => Ok(()),
            Some(_) => Err(s3_error!(BadDigest, "the body does not match its {name}")),
            None => {
                Err(s3_error!(InvalidRequest, "the trailer {name} is not named in x-amz-trailer"))
            }
        };
        let trailers = trailers.and_then(TrailingHeaders::take).unwrap_or_default();
        for (algorithm, claimed) in &self.checksums {
            let name = algorithm.header();
            match claimed {
                Some(claimed) => compare(name, claimed.as_bytes())?,
                None if trailers.contains_key(name) => {}
                None => return Err(s3_error!(IncompleteBody, "the trailer {name} did not arrive")),
            }
        }
        trailers.iter().try_for_each(|(name, claimed)| compare(name.as_str(), claimed.as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use s3s::crypto::Checksum as _;

    use super::*;

    #[test]
    fn md5_agrees_with_another_implementation_however_the_body_is_cut() {
        let body: Vec<u8> = (0..300u32).map(|at| (at * at / 7) as u8).collect();
        for length in 0..=body.len() {
            for piece in [1, 7, 63, 64, 65, 300] {
                let mut hasher = Hasher::new([]);
                body[..length].chunks(piece).for_each(|piece| hasher.update(piece));
                assert_eq!(hasher.finish().md5, s3s::crypto::Md5::checksum(&body[..length]));
            }
        }
    }
}
