//! The headers that are kept with an object.
//!
//! An object's stored metadata maps header names, in lower case, to their values. It also holds
//! tags, checksums and the ACL, under names that no client can set.

use std::collections::BTreeMap;

use super::wire::request::{Request, decode_header};
use super::{S3Result, s3_error};
use crate::limits;

pub(super) type Metadata = BTreeMap<String, String>;

pub(super) const CONTENT_HEADERS: [&str; 6] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
];

/// The names of the headers that did not come in UTF-8, with commas between. Their bytes are stored
/// as Latin-1, and go back as they came.
const LATIN_1: &str = "latin-1";

fn is_header(name: &str) -> bool {
    CONTENT_HEADERS.contains(&name) || name.starts_with("x-amz-meta-")
}

/// Whether a copy takes this from its source, or replaces it, under `x-amz-metadata-directive`.
pub(super) fn is_kept(name: &str) -> bool {
    is_header(name) || name == LATIN_1
}

/// The content headers and user metadata of a request, as they are to be stored.
pub(super) fn to_keep(request: &Request) -> S3Result<Metadata> {
    let (mut kept, mut latin_1) = (Metadata::new(), Vec::new());
    for name in request.headers.keys().map(|name| name.as_str()).filter(|name| is_header(name)) {
        let values: Vec<_> =
            request.headers.get_all(name).iter().map(|value| value.as_bytes()).collect();
        let bytes = values.join(&b',');
        let mut value = decode_header(&bytes).into_owned();
        if value.as_bytes() != bytes {
            latin_1.push(name);
        }
        if name == "content-encoding" {
            // aws-chunked describes this request's framing, and not the object.
            let is_real = |coding: &&str| !coding.trim().eq_ignore_ascii_case("aws-chunked");
            value = value.split(',').filter(is_real).collect::<Vec<_>>().join(",").trim().into();
        }
        if !value.is_empty() || !CONTENT_HEADERS.contains(&name) {
            kept.insert(name.into(), value);
        }
    }
    if !latin_1.is_empty() {
        kept.insert(LATIN_1.into(), latin_1.join(","));
    }
    let limit = limits::METADATA_BYTES;
    let size: usize = kept.iter().map(|(name, value)| name.len() + value.len()).sum();
    if size > limit {
        let error =
            s3_error!(MetadataTooLarge, "an object's metadata may hold at most {limit} bytes");
        return Err(error.with("Size", size).with("MaxSizeAllowed", limit));
    }
    Ok(kept)
}

/// The content headers and user metadata among what is stored.
pub(super) fn kept(stored: &Metadata) -> Metadata {
    stored.iter().filter(|(name, _)| is_kept(name)).map(|(n, v)| (n.clone(), v.clone())).collect()
}

/// The same, as a read answers with them.
pub(super) fn to_headers(stored: &Metadata) -> impl Iterator<Item = (&str, Vec<u8>)> {
    let latin_1 = stored.get(LATIN_1).map_or("", String::as_str);
    stored.iter().filter(|(name, _)| is_header(name)).map(move |(name, value)| {
        let bytes = match latin_1.split(',').any(|listed| listed == name) {
            true => value.chars().map(|c| u8::try_from(c).unwrap_or(b'?')).collect(),
            false => value.clone().into_bytes(),
        };
        (name.as_str(), bytes)
    })
}
