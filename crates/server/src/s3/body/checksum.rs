//! Content-MD5 and the `x-amz-checksum-*` family.

use base64_simd::STANDARD as BASE64;
use crc_fast::CrcAlgorithm;
use fast_md5::Md5;
use sha1::Sha1;
use sha2::{Digest, Sha256, Sha512};
use stripewise_store::Attributes;

use crate::s3::metadata::Metadata;
use crate::s3::wire::request::Request;
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Result, s3_error};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
    Sha512,
    Md5,
}

impl Algorithm {
    pub(crate) const ALL: [Self; 7] = [
        Self::Crc32,
        Self::Crc32c,
        Self::Crc64Nvme,
        Self::Sha1,
        Self::Sha256,
        Self::Sha512,
        Self::Md5,
    ];

    /// The header that carries this checksum, which is also its name in stored metadata.
    pub(crate) fn header(self) -> &'static str {
        match self {
            Self::Crc32 => "x-amz-checksum-crc32",
            Self::Crc32c => "x-amz-checksum-crc32c",
            Self::Crc64Nvme => "x-amz-checksum-crc64nvme",
            Self::Sha1 => "x-amz-checksum-sha1",
            Self::Sha256 => "x-amz-checksum-sha256",
            Self::Sha512 => "x-amz-checksum-sha512",
            Self::Md5 => "x-amz-checksum-md5",
        }
    }

    pub(crate) fn from_header(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.header().eq_ignore_ascii_case(name))
    }

    /// From a name such as `CRC32`.
    pub(crate) fn from_name(name: &str) -> S3Result<Self> {
        Self::from_header(&format!("x-amz-checksum-{name}"))
            .ok_or_else(|| s3_error!(NotImplemented, "the checksum {name:?} is not implemented"))
    }

    /// The one that a header names, if the request has that header.
    pub(crate) fn named_in(request: &Request, header: &str) -> S3Result<Option<Self>> {
        request.header(header).map(|name| Self::from_name(&name)).transpose()
    }

    pub(crate) fn name(self) -> String {
        self.header().trim_start_matches("x-amz-checksum-").to_ascii_uppercase()
    }

    /// Its element in XML.
    pub(crate) fn element(self) -> String {
        format!("Checksum{}", self.name())
    }

    /// The CRC, and its width in bytes.
    pub(crate) fn crc(self) -> Option<(CrcAlgorithm, usize)> {
        match self {
            Self::Crc32 => Some((CrcAlgorithm::Crc32IsoHdlc, 4)),
            Self::Crc32c => Some((CrcAlgorithm::Crc32Iscsi, 4)),
            Self::Crc64Nvme => Some((CrcAlgorithm::Crc64Nvme, 8)),
            Self::Sha1 | Self::Sha256 | Self::Sha512 | Self::Md5 => None,
        }
    }

    /// In base64.
    pub(crate) fn of(self, bytes: &[u8]) -> String {
        let mut hasher = Hasher::new([self]);
        hasher.update(bytes);
        hasher.finish().checksums[self.header()].clone()
    }
}

/// The checksums among an object's stored metadata.
pub(crate) fn stored(metadata: &Metadata) -> impl Iterator<Item = (Algorithm, &String)> {
    Algorithm::ALL
        .into_iter()
        .filter_map(|algorithm| Some((algorithm, metadata.get(algorithm.header())?)))
}

/// Adds an element for each of those.
pub(crate) fn write_stored(xml: Xml, metadata: &Metadata) -> Xml {
    stored(metadata).fold(xml, |xml, (algorithm, value)| xml.text(&algorithm.element(), value))
}

/// MD5, and any checksums asked for, in one pass.
pub(crate) struct Hasher {
    md5: Md5,
    checksums: Vec<(Algorithm, State)>,
}

enum State {
    Crc(Box<crc_fast::Digest>, usize),
    Sha1(Sha1),
    Sha256(Sha256),
    Sha512(Box<Sha512>),
    /// The MD5 is worked out in any case.
    Md5,
}

pub(crate) struct Digests {
    md5: [u8; 16],
    /// In base64, by header name.
    pub(crate) checksums: Metadata,
}

impl Hasher {
    pub(crate) fn new(algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        let wanted: Vec<_> = algorithms.into_iter().collect();
        let start = |algorithm: Algorithm| match (algorithm, algorithm.crc()) {
            (_, Some((crc, width))) => State::Crc(Box::new(crc_fast::Digest::new(crc)), width),
            (Algorithm::Sha1, _) => State::Sha1(Sha1::new()),
            (Algorithm::Sha256, _) => State::Sha256(Sha256::new()),
            (Algorithm::Sha512, _) => State::Sha512(Box::default()),
            _ => State::Md5,
        };
        let each = Algorithm::ALL.into_iter().filter(|algorithm| wanted.contains(algorithm));
        Self {
            md5: Md5::new(),
            checksums: each.map(|algorithm| (algorithm, start(algorithm))).collect(),
        }
    }

    pub(crate) fn update(&mut self, bytes: &[u8]) {
        self.md5.update(bytes);
        for (_, state) in &mut self.checksums {
            match state {
                State::Crc(crc, _) => crc_fast::Digest::update(crc, bytes),
                State::Sha1(hash) => hash.update(bytes),
                State::Sha256(hash) => hash.update(bytes),
                State::Sha512(hash) => hash.update(bytes),
                State::Md5 => {}
            }
        }
    }

    pub(crate) fn finish(self) -> Digests {
        let md5 = self.md5.finalize();
        let finish = |(algorithm, state): (Algorithm, State)| {
            let digest = match state {
                State::Crc(crc, width) => {
                    crc_fast::Digest::finalize(&crc).to_be_bytes()[8 - width..].to_vec()
                }
                State::Sha1(hash) => hash.finalize().to_vec(),
                State::Sha256(hash) => hash.finalize().to_vec(),
                State::Sha512(hash) => hash.finalize().to_vec(),
                State::Md5 => md5.to_vec(),
            };
            (algorithm.header().to_owned(), BASE64.encode_to_string(digest))
        };
        Digests { md5, checksums: self.checksums.into_iter().map(finish).collect() }
    }
}

impl Digests {
    pub(crate) fn etag(&self) -> String {
        hex_simd::encode_to_string(self.md5, hex_simd::AsciiCase::Lower)
    }

    /// What to store with these bytes, besides `metadata`.
    pub(crate) fn attributes(&self, metadata: Metadata) -> Attributes {
        let mut attributes = Attributes::new(self.etag());
        attributes.metadata = metadata;
        attributes.metadata.extend(self.checksums.clone());
        attributes
    }
}

enum Claim {
    Value(String),
    InTrailer,
    /// The checksum is to be worked out and kept, with nothing to compare it with.
    Unknown,
}

/// What a request says that its body's digests are.
#[derive(Default)]
pub(crate) struct Claims {
    md5: Option<Vec<u8>>,
    checksums: Vec<(Algorithm, Claim)>,
}

impl Claims {
    pub(crate) fn new(request: &Request) -> S3Result<Self> {
        let decode = |value: &hyper::header::HeaderValue| {
            let md5 = BASE64.decode_to_vec(value).ok().filter(|md5| md5.len() == 16);
            md5.ok_or_else(|| s3_error!(InvalidDigest, "Content-MD5 must be 16 bytes in base64"))
        };
        let md5 = request.headers.get("content-md5").map(decode).transpose()?;
        let mut checksums = Vec::new();
        for algorithm in Algorithm::ALL {
            let Some(value) = request.header(algorithm.header()) else { continue };
            // The JavaScript SDK presigns before there is a body, and puts in an empty one's checksum.
            let is_placeholder =
                request.is_in_url(algorithm.header()) && value == algorithm.of(b"");
            checksums.push((
                algorithm,
                if is_placeholder { Claim::Unknown } else { Claim::Value(value.into()) },
            ));
        }
        for name in request.header("x-amz-trailer").iter().flat_map(|names| names.split(',')) {
            let algorithm = Algorithm::from_header(name.trim()).ok_or_else(|| {
                s3_error!(NotImplemented, "the trailer {name:?} is not implemented")
            })?;
            checksums.push((algorithm, Claim::InTrailer));
        }
        for header in ["x-amz-sdk-checksum-algorithm", "x-amz-checksum-algorithm"] {
            // A checksum that is given overrides the one that is only named.
            let named = Algorithm::named_in(request, header)?.filter(|_| checksums.is_empty());
            checksums.extend(named.map(|algorithm| (algorithm, Claim::Unknown)));
        }
        Ok(Self { md5, checksums })
    }

    /// For a request whose checksums describe an object, and not its own body.
    pub(crate) fn only_md5(self) -> Self {
        Self { checksums: Vec::new(), ..self }
    }

    pub(crate) fn algorithms(&self) -> impl Iterator<Item = Algorithm> {
        self.checksums.iter().map(|(algorithm, _)| *algorithm)
    }

    pub(crate) fn verify(&self, digests: &Digests, trailers: &Metadata) -> S3Result<()> {
        if let Some(claimed) = self.md5.as_ref().filter(|md5| **md5 != digests.md5) {
            return Err(s3_error!(BadDigest, "the body does not match its Content-MD5")
                .with("ExpectedDigest", BASE64.encode_to_string(claimed))
                .with("CalculatedDigest", BASE64.encode_to_string(digests.md5)));
        }
        let compare = |name: &str, claimed: &str| match digests.checksums.get(name) {
            Some(actual) if actual == claimed => Ok(()),
            Some(_) => Err(s3_error!(BadDigest, "the body does not match its {name}")),
            None => {
                Err(s3_error!(InvalidRequest, "the trailer {name} is not named in x-amz-trailer"))
            }
        };
        for (algorithm, claim) in &self.checksums {
            let name = algorithm.header();
            match claim {
                Claim::Value(claimed) => compare(name, claimed)?,
                Claim::InTrailer if !trailers.contains_key(name) => {
                    return Err(s3_error!(IncompleteBody, "the trailer {name} did not arrive"));
                }
                Claim::InTrailer | Claim::Unknown => {}
            }
        }
        trailers.iter().try_for_each(|(name, claimed)| compare(name, claimed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn md5_agrees_with_another_implementation_however_the_body_is_cut() {
        let body: Vec<u8> = (0..300u32).map(|at| (at * at / 7) as u8).collect();
        for length in 0..=body.len() {
            for piece in [1, 7, 63, 64, 65, 300] {
                let mut hasher = Hasher::new([]);
                body[..length].chunks(piece).for_each(|piece| hasher.update(piece));
                assert_eq!(hasher.finish().md5, md5::Md5::digest(&body[..length])[..]);
            }
        }
    }
}
