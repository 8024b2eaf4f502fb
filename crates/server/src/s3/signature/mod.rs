//! Finds which key signed a request, and keeps the request within what the signature covers.

mod v2;
mod v4;

use hmac::{KeyInit, Mac};
use hyper::Version;
use hyper::header::{HeaderName, HeaderValue};
use subtle::ConstantTimeEq;

pub(super) use v4::Chain;

use super::wire::request::Request;
use super::{S3Error, S3Result, s3_error};
use crate::keys::{Key, Keys};
use crate::limits;

const IN_URL: &str = "REST-QUERY-STRING";
const USE_V4: &str = "set the client to use signature version 4 (AWS4-HMAC-SHA256, s3v4)";

/// A signature that has been verified.
pub(super) struct Signer {
    pub(super) key: Key,
    /// Version 2 has none.
    pub(super) region: Option<String>,
    /// Where the signature was, as a policy names that.
    pub(super) place: &'static str,
    /// For the signatures on an aws-chunked body.
    pub(super) chain: Option<Chain>,
}

impl Signer {
    pub(super) fn version(&self) -> &'static str {
        if self.region.is_some() { v4::ALGORITHM } else { "AWS" }
    }
}

/// `None` is an anonymous request. Headers that a presigned URL carries become headers.
pub(super) async fn verify(request: &mut Request, keys: &Keys) -> S3Result<Option<Signer>> {
    let has_any = |names: &[&str]| names.iter().any(|name| request.parameter(name).is_some());
    let in_header = request.header("authorization").map(String::from);
    match (in_header, has_any(&v4::PARAMETERS), has_any(&["AWSAccessKeyId", "Signature"])) {
        (None, false, false) => Ok(None),
        (None, true, false) => v4::verify_url(request, keys).await.map(Some),
        (None, false, true) => v2::verify_url(request, keys).await.map(Some),
        (Some(header), false, false) if header.starts_with(v4::ALGORITHM) => {
            v4::verify_header(request, &header, keys).await.map(Some)
        }
        (Some(_), false, false) => {
            Err(s3_error!(InvalidRequest, "this kind of signature is not accepted: {USE_V4}"))
        }
        _ => Err(s3_error!(InvalidArgument, "a request may have only one signature")),
    }
}

/// The signature on a form's policy, if it has one. `field` takes a name in lower case.
pub(super) async fn verify_form<'a>(
    field: impl Fn(&str) -> Option<&'a str> + Sync,
    keys: &Keys,
) -> S3Result<Option<Signer>> {
    let required = |name: &str| {
        field(name).ok_or_else(|| S3Error::argument(name, "", "is missing from this signed form"))
    };
    let has_any = |names: &[&str]| names.iter().any(|name| field(name).is_some());
    if has_any(&["x-amz-signature", "x-amz-credential", "x-amz-algorithm"]) {
        v4::verify_form(&required, keys).await.map(Some)
    } else if has_any(&["signature", "awsaccesskeyid", "policy"]) {
        let (id, signature) = (required("awsaccesskeyid")?, required("signature")?);
        v2::verify(id, required("policy")?, signature, "POST", keys).await.map(Some)
    } else {
        Ok(None)
    }
}

async fn find_key(keys: &Keys, access_key: &str) -> S3Result<Key> {
    keys.find(access_key).await?.ok_or_else(|| {
        s3_error!(InvalidAccessKeyId, "this pool has no such access key")
            .with("AWSAccessKeyId", access_key)
    })
}

fn hmac<M: Mac + KeyInit>(key: &[u8], text: &[u8]) -> Vec<u8> {
    let mac = M::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(text).finalize().into_bytes().to_vec()
}

/// Every signature is compared here, in a time that does not show where two differ.
fn is_same(expected: &str, given: &str) -> bool {
    expected.as_bytes().ct_eq(given.as_bytes()).into()
}

fn mismatch(hint: &str, key: &Key, signed: &str, given: &str) -> S3Error {
    s3_error!(SignatureDoesNotMatch, "the signature does not match: {hint}")
        .with("AWSAccessKeyId", &key.access_key)
        .with("StringToSign", signed)
        .with("SignatureProvided", given)
}

const CHECK_SECRET: &str = "check the secret key";

/// The likely cause of a mismatch, for a signature that covers the host.
fn hint(request: &Request) -> String {
    let host = request.header("host").unwrap_or_default();
    let proxy = format!(
        "a proxy must pass on the client's Host header and URL unchanged, and Host arrived as \
         {host} (in nginx: proxy_set_header Host $http_host)"
    );
    // nginx speaks HTTP/1.0 unless it is told otherwise, and no S3 client does.
    let is_proxied = request.version == Version::HTTP_10
        || ["via", "forwarded", "x-forwarded-for"]
            .iter()
            .any(|name| request.headers.contains_key(*name));
    if is_proxied {
        format!("{proxy}. If it does, {CHECK_SECRET}")
    } else {
        format!("{CHECK_SECRET}. Also, {proxy}")
    }
}

fn expired() -> S3Error {
    s3_error!(AccessDenied, "Request has expired")
}

fn too_lasting() -> S3Error {
    s3_error!(AuthorizationQueryParametersError, "a presigned URL may last at most a week")
}

/// Makes headers of the parameters that `is_header` picks by their names in lower case. Signers
/// move them into a URL, so that its holder need send nothing else.
fn hoist(request: &mut Request, is_header: impl Fn(&str) -> bool) -> S3Result<()> {
    let picked = request.query.extract_if(.., |(name, _)| is_header(&name.to_ascii_lowercase()));
    for (name, value) in picked.collect::<Vec<_>>() {
        match (HeaderName::try_from(&name), HeaderValue::from_bytes(value.as_bytes())) {
            (Ok(header), Ok(value)) if request.headers.len() < limits::HEADERS => {
                request.headers.entry(header).or_insert(value);
            }
            _ => return Err(S3Error::argument(&name, &value, "can't be a header")),
        }
    }
    Ok(())
}
