//! Content-MD5 and the `x-amz-checksum-*` family, which s3s parses and does not verify.

use base64_simd::STANDARD as BASE64;
use crc_fast::CrcAlgorithm;
use hyper::HeaderMap;
use s3s::checksum::ChecksumHasher;
use s3s::crypto::{Checksum as _, Md5};
use s3s::{S3Request, S3Result, TrailingHeaders, s3_error};
use stripewise_store::{Attributes, PartInfo};

use super::body::BodyReport;
use super::headers::{Metadata, text};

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

    /// The CRC, and its width in bytes.
    fn crc(self) -> Option<(CrcAlgorithm, usize)> {
        match self {
            Self::Crc32 => Some((CrcAlgorithm::Crc32IsoHdlc, 4)),
            Self::Crc32c => Some((CrcAlgorithm::Crc32Iscsi, 4)),
            Self::Crc64Nvme => Some((CrcAlgorithm::Crc64Nvme, 8)),
            Self::Sha1 | Self::Sha256 => None,
        }
    }

    /// Whether `claimed` is the checksum of an object made of these parts, in either of S3's
    /// senses: the checksum of the parts' checksums, or the CRC of all their bytes.
    pub(super) fn matches_parts(self, claimed: &str, parts: &[&PartInfo]) -> bool {
        let decode = |part: &&PartInfo| {
            BASE64.decode_to_vec(part.attributes.metadata.get(self.header())?).ok()
        };
        let Some(digests) = parts.iter().map(decode).collect::<Option<Vec<_>>>() else {
            return false;
        };
        let mut hasher = Hasher::new([self]);
        hasher.update(&digests.concat());
        let composite = claimed.strip_suffix(&format!("-{}", parts.len())).unwrap_or(claimed);
        if hasher.finish().checksums[self.header()] == composite {
            return true;
        }
        self.crc().is_some_and(|(crc, width)| {
            // The CRC of no bytes is 0 for each of the three.
            let whole = digests.iter().zip(parts).fold(0, |before, (digest, part)| {
                let next = digest.iter().fold(0, |value, &byte| value << 8 | u64::from(byte));
                crc_fast::checksum_combine(crc, before, next, part.size)
            });
            BASE64.encode_to_string(&whole.to_be_bytes()[8 - width..]) == claimed
        })
    }
}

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
pub(super) struct Claims {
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
        Ok(Self { md5, checksums })
    }

    pub(super) fn algorithms(&self) -> impl Iterator<Item = Algorithm> {
        self.checksums.iter().map(|(algorithm, _)| *algorithm)
    }

    /// Drops the checksums, for a request in which they describe an object and not the body.
    pub(super) fn md5_only(self) -> Self {
        Self { checksums: Vec::new(), ..self }
    }

    /// Verifies the body of a POST, which s3s has already read and parsed.
    pub(super) fn verify_xml<T>(&self, request: &S3Request<T>) -> S3Result<()> {
        let xml = request.extensions.get().and_then(BodyReport::take_xml);
        let xml =
            xml.ok_or_else(|| s3_error!(NotImplemented, "aws-chunked XML is not implemented"))?;
        let mut hasher = Hasher::new(self.algorithms());
        hasher.update(&xml);
        self.verify(&hasher.finish(), None)
    }

    /// Call this after the body's end, when any trailers have arrived.
    pub(super) fn verify(
        &self,
        digests: &Digests,
        trailers: Option<&TrailingHeaders>,
    ) -> S3Result<()> {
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
