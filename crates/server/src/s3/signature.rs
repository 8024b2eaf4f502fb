//! Keeps a request within what its signature covers. s3s checks the signature itself.
//!
//! Version 2 is accepted only in presigned URLs, which boto3, version 1 of the AWS CLI and s3cmd
//! make by default. It leaves most of a query unsigned, so such a URL may hold only parameters that
//! are signed, and must name an object.

use std::collections::HashSet;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use hyper::header::{AUTHORIZATION, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{HeaderMap, Uri};
use s3s::path::S3Path;
use s3s::region::Region;
use s3s::{S3Result, s3_error};

use super::headers::{CONTENT_HEADERS, Query, parameter, query, text};
use super::response;
use crate::limits;

const V4_PARAMETERS: &[&str] = &[
    "X-Amz-Algorithm",
    "X-Amz-Content-Sha256",
    "X-Amz-Credential",
    "X-Amz-Date",
    "X-Amz-Expires",
    "X-Amz-Signature",
    "X-Amz-SignedHeaders",
];
const V2_PARAMETERS: &[&str] = &["AWSAccessKeyId", "Expires", "Signature"];
/// What s3s puts under a version 2 signature and we implement, besides the `response-*` overrides.
const V2_SUBRESOURCES: &[&str] =
    &["acl", "partNumber", "tagging", "uploadId", "uploads", "versionId"];
/// How far a signer's clock may be ahead, as for version 4.
const CLOCK_SKEW: Duration = Duration::from_secs(15 * 60);

const USE_V4: &str = "set the client to use signature version 4 (AWS4-HMAC-SHA256, s3v4)";

fn is_v2(uri: &Uri) -> bool {
    parameter(uri, "Signature").is_some()
}

fn is_v2_signed_header(name: &str) -> bool {
    name.starts_with("x-amz-") || matches!(name, "content-md5" | "content-type")
}

/// Runs before the signature check.
pub(super) fn prepare(head: &mut Parts) -> S3Result<()> {
    let mut authorizations = head.headers.get_all(AUTHORIZATION).iter();
    if authorizations.any(|value| !value.as_bytes().starts_with(b"AWS4-")) {
        return Err(s3_error!(InvalidRequest, "this kind of signature is not accepted: {USE_V4}"));
    }
    let credential = text(&head.headers, AUTHORIZATION.as_str())
        .and_then(|value| value.split_once("Credential="));
    let region = credential.and_then(|(_, scope)| scope.split('/').nth(2));
    // s3s refuses `US`, which s3cmd signs with until this error tells it another region.
    if region.is_some_and(|name| !name.is_empty() && Region::new(name.into()).is_err()) {
        return Err(response::wrong_region());
    }
    if !is_v2(&head.uri) {
        return Ok(());
    }
    // boto3 signs these as headers and then moves them into the URL.
    for (name, value) in query(&head.uri).filter(|(name, _)| is_v2_signed_header(name)) {
        match (HeaderName::try_from(&*name), HeaderValue::from_bytes(value.as_bytes())) {
            (Ok(name), Ok(value)) if head.headers.len() < limits::HEADERS => {
                head.headers.entry(name).or_insert(value);
            }
            _ => {
                return Err(s3_error!(InvalidArgument, "the parameter {name:?} can't be a header"));
            }
        }
    }
    Ok(())
}

/// Refuses whatever the holder of a signed request could have added to it, such as
/// `x-amz-copy-source` to a presigned PUT. Returns the query without the signature's own parameters.
pub(super) fn check_scope(path: &S3Path, uri: &Uri, headers: &HeaderMap) -> S3Result<Query> {
    for (name, value) in headers.iter().filter(|(name, _)| is_v2_signed_header(name.as_str())) {
        // s3s leaves such a value out of a signature of either version.
        if str::from_utf8(value.as_bytes()).is_err() {
            return Err(s3_error!(InvalidArgument, "the header {name} is not UTF-8"));
        }
    }
    let mut query: Query = query(uri).map(|(name, value)| (name.into(), value.into())).collect();
    let mut names = HashSet::new();
    // s3s routes by a repeated parameter, but neither reads it nor signs it in version 2.
    if let Some((name, _)) = query.iter().find(|(name, _)| !names.insert(name)) {
        return Err(s3_error!(InvalidArgument, "the parameter {name:?} is given twice"));
    }
    if is_v2(uri) {
        query.retain(|(name, _)| !V2_PARAMETERS.contains(&&**name) && !is_v2_signed_header(name));
        check_v2(path, &query, headers)?;
        let expires = parameter(uri, "Expires").and_then(|seconds| seconds.parse().ok());
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default() + CLOCK_SKEW;
        check_lifetime(expires.map(|seconds| Duration::from_secs(seconds).saturating_sub(now)))?;
    } else {
        query.retain(|(name, _)| !V4_PARAMETERS.contains(&&**name));
        check_v4(uri, headers)?;
    }
    Ok(query)
}

fn check_lifetime(lifetime: Option<Duration>) -> S3Result<()> {
    lifetime.filter(|lifetime| *lifetime <= limits::PRESIGNED_LIFETIME).map(drop).ok_or_else(|| {
        s3_error!(AuthorizationQueryParametersError, "a presigned URL may last at most a week")
    })
}

fn check_v2(path: &S3Path, query: &Query, headers: &HeaderMap) -> S3Result<()> {
    let is_signed = |name: &str| match name.strip_prefix("response-") {
        Some(header) => CONTENT_HEADERS.contains(&header),
        None => V2_SUBRESOURCES.contains(&name),
    };
    // s3s signs neither of these when it is repeated.
    let is_repeated = |name| headers.get_all(name).iter().count() > 1;
    let is_covered = path.as_object().is_some()
        && query.iter().all(|(name, _)| is_signed(name))
        && !is_repeated("content-type")
        && !is_repeated("content-md5")
        && text(headers, "x-amz-content-sha256").is_none_or(|hash| hash == "UNSIGNED-PAYLOAD");
    is_covered.then_some(()).ok_or_else(|| {
        s3_error!(AccessDenied, "a version 2 signature does not cover this request: {USE_V4}")
    })
}

fn check_v4(uri: &Uri, headers: &HeaderMap) -> S3Result<()> {
    let signed = if parameter(uri, "X-Amz-Signature").is_some() {
        let seconds = parameter(uri, "X-Amz-Expires").and_then(|seconds| seconds.parse().ok());
        check_lifetime(seconds.map(Duration::from_secs))?;
        parameter(uri, "X-Amz-SignedHeaders")
    } else {
        text(headers, AUTHORIZATION.as_str()).and_then(|value| {
            let list =
                value.split(',').find_map(|field| field.trim().strip_prefix("SignedHeaders="));
            list.map(str::to_owned)
        })
    };
    let signed = signed.unwrap_or_default();
    // The payload's hash is part of what is signed, whether it is listed or not. s3s matches the
    // list by exact name, so a name in another letter case signs nothing.
    let is_unsigned = |name: &&str| {
        name.starts_with("x-amz-")
            && *name != "x-amz-content-sha256"
            && !signed.split(';').any(|listed| listed == *name)
    };
    match headers.keys().map(HeaderName::as_str).find(is_unsigned) {
        Some(name) => Err(s3_error!(AccessDenied, "the header {name} is not signed")),
        None => Ok(()),
    }
}
