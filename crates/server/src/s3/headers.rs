//! Reading a request's headers and query, and the headers that are kept with an object.
//!
//! An object's stored metadata maps header names, in lower case, to their values. It also holds
//! tags and checksums, under names that no client can set.

use std::borrow::Cow;
use std::collections::BTreeMap;

use hyper::header::{HeaderName, HeaderValue};
use hyper::{HeaderMap, Uri};
use s3s::{S3Result, s3_error};

use super::tags::Tags;
use crate::limits;

pub(super) type Metadata = BTreeMap<String, String>;
pub(super) type Query = Vec<(String, String)>;

pub(super) const CONTENT_HEADERS: [&str; 6] = [
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-type",
    "expires",
];

/// A header's value, unless it is absent, empty or not UTF-8.
pub(super) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok().filter(|value| !value.is_empty())
}

pub(super) fn query(uri: &Uri) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
}

pub(super) fn parameter(uri: &Uri, name: &str) -> Option<String> {
    // Decoding the whole of a presigned query for each look-up would be a tenth of a small read.
    let may_match = |pair: &&str| {
        let given = pair.split_once('=').map_or(*pair, |(given, _)| given);
        given == name || given.bytes().any(|byte| matches!(byte, b'%' | b'+'))
    };
    let pairs = uri.query()?.split('&').filter(may_match);
    let mut pairs = pairs.flat_map(|pair| form_urlencoded::parse(pair.as_bytes()));
    pairs.find(|(given, _)| given == name).map(|(_, value)| value.into_owned())
}

pub(super) fn is_aws_chunked(headers: &HeaderMap) -> bool {
    text(headers, "x-amz-content-sha256").is_some_and(|hash| hash.starts_with("STREAMING-"))
}

/// The declared length of the payload, without aws-chunked framing.
pub(super) fn body_length(headers: &HeaderMap) -> Option<u64> {
    let name =
        if is_aws_chunked(headers) { "x-amz-decoded-content-length" } else { "content-length" };
    text(headers, name)?.parse().ok()
}

pub(super) fn is_kept(name: &str) -> bool {
    CONTENT_HEADERS.contains(&name) || name.starts_with("x-amz-meta-")
}

/// The content headers and user metadata of a request, as they are to be stored.
pub(super) fn to_keep(headers: &HeaderMap) -> S3Result<Metadata> {
    let mut kept = Metadata::new();
    for (name, value) in headers.iter().filter(|(name, _)| is_kept(name.as_str())) {
        let value = str::from_utf8(value.as_bytes())
            .map_err(|_| s3_error!(InvalidArgument, "the header {name} is not UTF-8"))?;
        let value = if name == "content-encoding" {
            // aws-chunked describes this request's framing, and not the object.
            let is_real = |coding: &&str| !coding.trim().eq_ignore_ascii_case("aws-chunked");
            value.split(',').filter(is_real).collect::<Vec<_>>().join(",").trim().to_owned()
        } else {
            value.to_owned()
        };
        if !value.is_empty() || !CONTENT_HEADERS.contains(&name.as_str()) {
            // A header that is repeated is one list.
            kept.entry(name.to_string())
                .and_modify(|list| *list = format!("{list},{value}"))
                .or_insert(value);
        }
    }
    let limit = limits::METADATA_BYTES;
    if kept.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>() > limit {
        return Err(s3_error!(
            MetadataTooLarge,
            "an object's metadata may hold at most {limit} bytes"
        ));
    }
    Ok(kept)
}

/// All that a request gives a new object: [`to_keep`], and tags.
pub(super) fn to_store(headers: &HeaderMap) -> S3Result<Metadata> {
    let mut metadata = to_keep(headers)?;
    Tags::from_headers(headers)?.store_in(&mut metadata);
    Ok(metadata)
}

/// The content headers and user metadata among what is stored.
pub(super) fn kept(stored: &Metadata) -> Metadata {
    stored.iter().filter(|(name, _)| is_kept(name)).map(|(n, v)| (n.clone(), v.clone())).collect()
}

/// Stored metadata as headers. A library user may have stored what no header can hold.
pub(super) fn to_headers(metadata: &Metadata) -> HeaderMap {
    let header = |(name, value): (&String, &String)| {
        Some((HeaderName::try_from(name).ok()?, HeaderValue::from_bytes(value.as_bytes()).ok()?))
    };
    metadata.iter().filter_map(header).collect()
}

/// What a read answers with: the kept headers, under any `response-*` overrides in its query.
pub(super) fn to_answer(stored: &Metadata, uri: &Uri) -> Metadata {
    let mut answer = kept(stored);
    answer.entry("content-type".into()).or_insert_with(|| "binary/octet-stream".into());
    for (name, value) in query(uri) {
        if let Some(name) =
            name.strip_prefix("response-").filter(|name| CONTENT_HEADERS.contains(name))
        {
            answer.insert(name.into(), value.into_owned());
        }
    }
    answer
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parameter_is_found_however_its_name_is_encoded() {
        let uri = Uri::from_static("/b?a=1&%53ignature=x%3D+y&Signature=2&flag&two+words=3&=4");
        let found =
            ["a", "Signature", "flag", "two words", "", "two"].map(|name| parameter(&uri, name));
        let expected = [Some("1"), Some("x= y"), Some(""), Some("3"), Some("4"), None];
        assert_eq!(found.each_ref().map(Option::as_deref), expected);
    }
}
