//! The checksum of a multipart object, worked out from those of its parts.

use base64_simd::STANDARD as BASE64;
use stripewise_store::{ObjectInfo, PartInfo};

use crate::limits;
use crate::s3::body::checksum::{self, Algorithm};
use crate::s3::metadata::Metadata;
use crate::s3::wire::request::Request;
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Result, s3_error};

/// These two headers are also names in an upload's metadata.
const ALGORITHM: &str = "x-amz-checksum-algorithm";
pub(super) const KIND: &str = "x-amz-checksum-type";
/// In an object's metadata: its parts' checksums, with commas between.
const PARTS: &str = "part-checksums";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// The checksum of the parts' checksums, a dash, and their count.
    Composite,
    /// The checksum of the bytes.
    FullObject,
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Composite => "COMPOSITE",
            Self::FullObject => "FULL_OBJECT",
        }
    }

    fn from_name(name: &str) -> Option<Self> {
        [Self::Composite, Self::FullObject]
            .into_iter()
            .find(|kind| kind.name().eq_ignore_ascii_case(name))
    }

    /// The kind of an object's checksum, if it has one. Base64 has no dash.
    pub(super) fn of(metadata: &Metadata) -> Option<Self> {
        let (_, value) = checksum::stored(metadata).next()?;
        Some(if value.contains('-') { Self::Composite } else { Self::FullObject })
    }
}

/// Adds the elements for an object's checksum and its kind.
pub(super) fn write(xml: Xml, metadata: &Metadata) -> Xml {
    checksum::write_stored(xml, metadata).texts("ChecksumType", Kind::of(metadata).map(Kind::name))
}

/// Which checksum an upload's object is to have.
#[derive(Clone, Copy)]
pub(super) struct Recipe {
    pub(super) algorithm: Algorithm,
    pub(super) kind: Kind,
}

impl Recipe {
    fn new(algorithm: Option<&str>, kind: Option<&str>) -> S3Result<Option<Self>> {
        let (algorithm, kind) =
            (algorithm.map(Algorithm::from_name).transpose()?, kind.and_then(Kind::from_name));
        let (algorithm, kind) = match (algorithm, kind) {
            (None, None) => return Ok(None),
            (None, Some(_)) => {
                return Err(s3_error!(InvalidRequest, "{KIND} needs an {ALGORITHM}"));
            }
            (Some(algorithm), Some(Kind::FullObject)) if algorithm.crc().is_none() => {
                return Err(s3_error!(InvalidRequest, "only a CRC can be a FULL_OBJECT checksum"));
            }
            (Some(algorithm), Some(kind)) => (algorithm, kind),
            (Some(algorithm @ Algorithm::Crc64Nvme), None) => (algorithm, Kind::FullObject),
            (Some(algorithm), None) => (algorithm, Kind::Composite),
        };
        Ok(Some(Self { algorithm, kind }))
    }

    pub(super) fn from_headers(request: &Request) -> S3Result<Option<Self>> {
        Self::new(request.header(ALGORITHM).as_deref(), request.header(KIND).as_deref())
    }

    /// Adds the elements for an upload's recipe, if it has one.
    pub(super) fn write(xml: Xml, upload: &Metadata) -> Xml {
        xml.texts("ChecksumAlgorithm", upload.get(ALGORITHM))
            .texts("ChecksumType", upload.get(KIND))
    }

    pub(super) fn stored(upload: &Metadata) -> S3Result<Option<Self>> {
        Self::new(upload.get(ALGORITHM).map(String::as_str), upload.get(KIND).map(String::as_str))
    }

    pub(super) fn store_in(self, upload: &mut Metadata) {
        upload.insert(ALGORITHM.into(), self.algorithm.name());
        upload.insert(KIND.into(), self.kind.name().into());
    }

    /// `None` if a part came without this checksum, or the algorithm has no such kind.
    fn combine(self, parts: &[&PartInfo]) -> Option<String> {
        let header = self.algorithm.header();
        let decode =
            |part: &&PartInfo| BASE64.decode_to_vec(part.attributes.metadata.get(header)?).ok();
        let digests = parts.iter().map(decode).collect::<Option<Vec<_>>>()?;
        if self.kind == Kind::Composite {
            return Some(format!("{}-{}", self.algorithm.of(&digests.concat()), parts.len()));
        }
        let (crc, width) = self.algorithm.crc()?;
        // The CRC of no bytes is 0 for each of the three.
        let whole = digests.iter().zip(parts).fold(0, |before, (digest, part)| {
            let next = digest.iter().fold(0, |value, &byte| value << 8 | u64::from(byte));
            crc_fast::checksum_combine(crc, before, next, part.size)
        });
        Some(BASE64.encode_to_string(&whole.to_be_bytes()[8 - width..]))
    }
}

/// Verifies the checksums that a completion claims for its object, and returns the metadata that
/// keeps the upload's own checksum, or else the one claimed.
pub(super) fn settle(
    upload: &Metadata,
    request: &Request,
    parts: &[&PartInfo],
) -> S3Result<Metadata> {
    let mut recipe = Recipe::stored(upload)?;
    let stated = request.header(KIND).as_deref().and_then(Kind::from_name);
    if recipe.zip(stated).is_some_and(|(recipe, kind)| recipe.kind != kind) {
        return Err(s3_error!(BadDigest, "the upload was started with another {KIND}"));
    }
    for algorithm in Algorithm::ALL {
        let name = algorithm.header();
        let Some(claimed) = request.header(name) else { continue };
        // Clients differ on whether a composite has its count.
        let matches = |recipe: &Recipe| {
            recipe.combine(parts).is_some_and(|actual| {
                actual == claimed || actual.split_once('-').is_some_and(|(sum, _)| sum == claimed)
            })
        };
        let senses = [Kind::FullObject, Kind::Composite].map(|kind| Recipe { algorithm, kind });
        let matched = senses.into_iter().find(matches).ok_or_else(|| {
            s3_error!(BadDigest, "the parts do not match the object's {name}, or came without one")
        })?;
        recipe.get_or_insert(matched);
    }
    let mut metadata = Metadata::new();
    if let Some(recipe) = recipe
        && let Some(whole) = recipe.combine(parts)
    {
        let name = recipe.algorithm.header();
        metadata.insert(name.into(), whole);
        let each = parts.iter().map(|part| part.attributes.metadata[name].as_str());
        let list = each.collect::<Vec<_>>().join(",");
        if list.len() <= limits::PART_CHECKSUMS_BYTES {
            metadata.insert(PARTS.into(), list);
        }
    }
    Ok(metadata)
}

/// The checksum of an object's part, counted from 0, by header name.
pub(super) fn of_part(object: &ObjectInfo, index: usize) -> Metadata {
    let metadata = &object.attributes.metadata;
    let of = |(algorithm, whole): (Algorithm, &String)| {
        let value = match object.part_sizes.len() {
            0 => whole,
            _ => metadata.get(PARTS)?.split(',').nth(index)?,
        };
        Some((algorithm.header().to_owned(), value.to_owned()))
    };
    checksum::stored(metadata).filter_map(of).collect()
}
