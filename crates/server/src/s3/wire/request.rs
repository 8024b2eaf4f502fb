//! A request's line and headers, with its bucket and key worked out.

use std::borrow::Cow;
use std::collections::HashSet;
use std::str::FromStr;

use hyper::http::request::Parts;
use hyper::{HeaderMap, Method, Uri, Version};
use stripewise_store::VersionId;

use super::hosts::Hosts;
use crate::bucket_name;
use crate::http::Peer;
use crate::s3::{S3Error, S3Result, s3_error};

const MAX_KEY_BYTES: usize = 1024;

pub(crate) struct Request {
    pub(crate) method: Method,
    pub(crate) version: Version,
    pub(crate) uri: Uri,
    /// Once the signature is checked, these include any that a presigned URL or a form carries.
    pub(crate) headers: HeaderMap,
    /// Decoded. Once the signature is checked, its own parameters are gone.
    pub(crate) query: Vec<(String, String)>,
    pub(crate) peer: Peer,
    /// Empty in a request to the pool.
    pub(crate) bucket: String,
    /// Empty in a request to a bucket.
    pub(crate) key: String,
    pub(crate) has_bucket_in_host: bool,
}

impl Request {
    pub(crate) fn new(head: Parts, hosts: &Hosts) -> S3Result<Self> {
        let Parts { method, version, uri, headers, extensions, .. } = head;
        let invalid =
            || s3_error!(InvalidURI, "the URL is not UTF-8 in percent-encoding").with("URI", &uri);
        let path = urlencoding::decode(uri.path()).map_err(|_| invalid())?;
        let path = path.strip_prefix('/').ok_or_else(invalid)?;
        let in_host = text(&headers, "host").and_then(|host| hosts.bucket(&host));
        let (bucket, key) = match &in_host {
            Some(bucket) => (bucket.as_str(), path),
            None => path.split_once('/').unwrap_or((path, "")),
        };
        if in_host.is_some() || !path.is_empty() {
            check_names(bucket, key)?;
        }
        let (raw, reads_object) =
            (uri.query().unwrap_or_default(), method.is_safe() && !key.is_empty());
        let lossy =
            || reads_object.then(|| form_urlencoded::parse(raw.as_bytes()).into_owned().collect());
        let query = decode_pairs(raw).or_else(lossy).ok_or_else(invalid)?;
        let mut names = HashSet::new();
        let mut meant = query.iter().filter(|(name, _)| !reads_object || is_for_s3(name));
        if let Some((name, value)) = meant.find(|(name, _)| !names.insert(name)) {
            return Err(S3Error::argument(name, value, "is given twice"));
        }
        Ok(Self {
            peer: *extensions.get().expect("the listener adds it"),
            bucket: bucket.to_owned(),
            key: key.to_owned(),
            has_bucket_in_host: in_host.is_some(),
            method,
            version,
            uri,
            headers,
            query,
        })
    }

    /// A header's value, unless it is absent or empty.
    pub(crate) fn header(&self, name: &str) -> Option<Cow<'_, str>> {
        text(&self.headers, name)
    }

    pub(crate) fn parameter(&self, name: &str) -> Option<&str> {
        self.query.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    /// Whether the URL, as it was sent, has this parameter in any letter case.
    pub(crate) fn is_in_url(&self, name: &str) -> bool {
        let pairs = decode_pairs(self.uri.query().unwrap_or_default()).unwrap_or_default();
        pairs.iter().any(|(given, _)| given.eq_ignore_ascii_case(name))
    }

    pub(crate) fn numeric_parameter<N: FromStr>(&self, name: &str) -> S3Result<Option<N>> {
        self.parameter(name).map(|value| number(name, value)).transpose()
    }

    pub(crate) fn numeric_header<N: FromStr>(&self, name: &str) -> S3Result<Option<N>> {
        self.header(name).map(|value| number(name, &value)).transpose()
    }

    /// The URL of an object in this request's bucket, as the client addresses the pool.
    pub(crate) fn location(&self, key: &str) -> String {
        let scheme = if self.peer.is_tls { "https" } else { "http" };
        let host = self.header("host").unwrap_or_default();
        let bucket =
            if self.has_bucket_in_host { String::new() } else { format!("/{}", self.bucket) };
        format!("{scheme}://{host}{bucket}/{}", encode_path(key))
    }
}

/// What selects an operation on an object, whether we have that or not.
pub(crate) const OBJECT_SUBRESOURCES: &[&str] = &[
    "acl",
    "annotation",
    "attributes",
    "legal-hold",
    "renameObject",
    "restore",
    "restore-version",
    "retention",
    "select",
    "tagging",
    "torrent",
    "uploadId",
    "uploads",
];

/// Whether a parameter of a read of an object means something to S3. Pages add others of their own
/// to a link, such as `?v=2`.
fn is_for_s3(name: &str) -> bool {
    let others = ["partNumber", "versionId", "AWSAccessKeyId", "Expires", "Signature"];
    let lower = name.to_ascii_lowercase();
    OBJECT_SUBRESOURCES.contains(&name)
        || others.contains(&name)
        || lower.starts_with("x-amz-")
        || lower.starts_with("response-")
}

pub(crate) fn check_names(bucket: &str, key: &str) -> S3Result<()> {
    if !bucket_name::is_addressable(bucket) {
        let rule = "a bucket's name has 3 to 63 small letters, digits, dots and dashes";
        return Err(s3_error!(InvalidBucketName, "{rule}").with("BucketName", bucket));
    }
    if key.len() > MAX_KEY_BYTES {
        let error = s3_error!(KeyTooLongError, "a key may have at most {MAX_KEY_BYTES} bytes");
        return Err(error.with("Size", key.len()).with("MaxSizeAllowed", MAX_KEY_BYTES));
    }
    Ok(())
}

pub(crate) fn parse_version(text: &str) -> S3Result<VersionId> {
    text.parse().map_err(|_| S3Error::argument("versionId", text, "is not an id from this server"))
}

fn number<N: FromStr>(name: &str, value: &str) -> S3Result<N> {
    value.parse().map_err(|_| S3Error::argument(name, value, "must be a whole number in range"))
}

/// The pairs of a query, in which `+` is a space. `None` if they are not UTF-8.
pub(crate) fn decode_pairs(query: &str) -> Option<Vec<(String, String)>> {
    let decode = |text: &str| Some(urlencoding::decode(&text.replace('+', " ")).ok()?.into_owned());
    let pairs = query.split('&').filter(|pair| !pair.is_empty());
    let pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs.map(|(name, value)| Some((decode(name)?, decode(value)?))).collect()
}

pub(crate) fn encode_path(path: &str) -> String {
    urlencoding::encode(path).replace("%2F", "/")
}

/// A header's bytes are UTF-8, or else Latin-1, as HTTP once had them.
pub(crate) fn decode_header(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes)
        .map_or_else(|_| bytes.iter().copied().map(char::from).collect(), Cow::from)
}

/// A header that is repeated is one list.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<Cow<'a, str>> {
    let values = headers.get_all(name).into_iter().map(|value| decode_header(value.as_bytes()));
    values.filter(|value| !value.is_empty()).reduce(|list, value| format!("{list},{value}").into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_is_decoded_exactly_or_not_at_all() {
        let pairs = decode_pairs("%53ig=x%3D+y%2B&&flag&a=b=c").unwrap();
        let pairs: Vec<_> = pairs.iter().map(|(name, value)| (&**name, &**value)).collect();
        assert_eq!(pairs, [("Sig", "x= y+"), ("flag", ""), ("a", "b=c")]);
        assert_eq!(decode_pairs("prefix=%E9"), None);
    }
}
