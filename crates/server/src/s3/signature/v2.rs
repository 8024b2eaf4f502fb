//! Signature version 2, in forms and in presigned URLs.
//!
//! boto3, version 1 of the AWS CLI and s3cmd presign with it by default. It leaves most of a query
//! unsigned, so such a URL may hold only parameters that are signed, and must name an object.

use std::collections::BTreeSet;
use std::time::{Duration, UNIX_EPOCH};

use hmac::Hmac;
use sha1::Sha1;

use super::{
    CHECK_SECRET, IN_URL, Signer, USE_V4, expired, find_key, hmac, hoist, is_same, mismatch,
    too_lasting,
};
use crate::keys::Keys;
use crate::limits;
use crate::s3::metadata::CONTENT_HEADERS;
use crate::s3::wire::request::Request;
use crate::s3::{S3Result, s3_error};

/// The parameters that are signed and that we implement, besides the `response-*` overrides.
const SUBRESOURCES: &[&str] = &["acl", "partNumber", "tagging", "uploadId", "uploads", "versionId"];

pub(super) async fn verify_url(request: &mut Request, keys: &Keys) -> S3Result<Signer> {
    let mut take = |wanted: &str| {
        let at = request.query.iter().position(|(name, _)| name == wanted);
        let at = at.ok_or_else(|| s3_error!(AccessDenied, "a presigned URL needs {wanted}"))?;
        S3Result::Ok(request.query.remove(at).1)
    };
    let (id, expires, signature) = (take("AWSAccessKeyId")?, take("Expires")?, take("Signature")?);
    let now = UNIX_EPOCH.elapsed().unwrap_or_default();
    let end = expires.parse().map_err(|_| s3_error!(AccessDenied, "Expires must be in seconds"))?;
    let left = Duration::from_secs(end).checked_sub(now).ok_or_else(expired)?;
    // boto3 signs these as headers and then moves them into the URL.
    hoist(request, |name| {
        name.starts_with("x-amz-") || matches!(name, "content-md5" | "content-type")
    })?;
    check_scope(request)?;
    let text = string_to_sign(request, &expires);
    let signer = verify(&id, &text, &signature, IN_URL, keys).await?;
    if left > limits::PRESIGNED_LIFETIME + limits::CLOCK_SKEW {
        return Err(too_lasting());
    }
    Ok(signer)
}

pub(super) async fn verify(
    access_key: &str,
    text: &str,
    signature: &str,
    place: &'static str,
    keys: &Keys,
) -> S3Result<Signer> {
    let key = find_key(keys, access_key).await?;
    let expected = hmac::<Hmac<Sha1>>(key.secret_key.as_bytes(), text.as_bytes());
    if !is_same(&base64_simd::STANDARD.encode_to_string(expected), signature) {
        return Err(mismatch(CHECK_SECRET, &key, text, signature));
    }
    Ok(Signer { key, region: None, place, chain: None })
}

fn check_scope(request: &Request) -> S3Result<()> {
    let is_signed = |name: &str| match name.strip_prefix("response-") {
        Some(header) => CONTENT_HEADERS.contains(&header),
        None => SUBRESOURCES.contains(&name),
    };
    let is_repeated = |name| request.headers.get_all(name).iter().count() > 1;
    let is_covered = !request.key.is_empty()
        && request.query.iter().all(|(name, _)| is_signed(name))
        && !is_repeated("content-type")
        && !is_repeated("content-md5");
    is_covered.then_some(()).ok_or_else(|| {
        s3_error!(AccessDenied, "a version 2 signature does not cover this request: {USE_V4}")
    })
}

fn string_to_sign(request: &Request, expires: &str) -> String {
    let header = |name: &str| request.header(name).unwrap_or_default();
    let (md5, kind) = (header("content-md5"), header("content-type"));
    let mut text = format!("{}\n{md5}\n{kind}\n{expires}\n", request.method);
    let names = request.headers.keys().map(|name| name.as_str());
    for name in names.filter(|name| name.starts_with("x-amz-")).collect::<BTreeSet<_>>() {
        text.extend([name, ":", header(name).trim_ascii(), "\n"]);
    }
    if request.has_bucket_in_host {
        text.extend(["/", &request.bucket]);
    }
    text += request.uri.path();
    for (at, (name, value)) in BTreeSet::from_iter(&request.query).into_iter().enumerate() {
        let equals = if value.is_empty() { "" } else { "=" };
        text.extend([if at == 0 { "?" } else { "&" }, name, equals, value]);
    }
    text
}
