//! Who may ask for what. This runs after the signature check and before any body is read.

use hyper::header::AUTHORIZATION;
use hyper::{HeaderMap, Uri};
use s3s::access::{S3Access, S3AccessContext};
use s3s::auth::{S3Auth, SecretKey};
use s3s::{S3Result, s3_error};

use super::headers::{body_length, parameter, text};
use super::streams::Streams;
use super::unsupported;
use crate::{Credentials, limits};

pub(super) struct Keys(pub(super) Credentials);

#[async_trait::async_trait]
impl S3Auth for Keys {
    async fn get_secret_key(&self, access_key: &str) -> S3Result<SecretKey> {
        if access_key == self.0.access_key() {
            Ok(self.0.secret_key().into())
        } else {
            Err(s3_error!(InvalidAccessKeyId, "this pool has no such access key"))
        }
    }
}

pub(super) struct Access(pub(super) Streams);

#[async_trait::async_trait]
impl S3Access for Access {
    async fn check(&self, cx: &mut S3AccessContext<'_>) -> S3Result<()> {
        if cx.credentials().is_none() {
            return Err(s3_error!(AccessDenied, "requests must be signed"));
        }
        check_signature_scope(cx.uri(), cx.headers())?;
        unsupported::check_query(cx.s3_op().name(), cx.method(), cx.uri())?;
        unsupported::check_headers(cx.headers())?;

        let length = body_length(cx.headers());
        let is_data = matches!(cx.s3_op().name(), "PutObject" | "UploadPart");
        let limit = if is_data { limits::WRITE_BYTES } else { limits::XML_BYTES as u64 };
        if length.is_some_and(|length| length > limit) {
            return Err(s3_error!(
                EntityTooLarge,
                "this request's body may hold at most {limit} bytes"
            ));
        }
        let is_unknown = length.is_none() && cx.headers().contains_key("transfer-encoding");
        if is_unknown || (length.is_none() && is_data) {
            return Err(s3_error!(MissingContentLength, "the length of the body must be given"));
        }
        // Held by the request until its operation returns.
        let slot = self.0.admit(length.unwrap_or(0)).await?;
        cx.extensions_mut().insert(slot);
        Ok(())
    }
}

/// Without this, whoever holds a presigned PUT could add `x-amz-copy-source` to it.
fn check_signature_scope(uri: &Uri, headers: &HeaderMap) -> S3Result<()> {
    let signed = if parameter(uri, "X-Amz-Signature").is_some() {
        let lifetime = parameter(uri, "X-Amz-Expires").and_then(|seconds| seconds.parse().ok());
        if lifetime.is_none_or(|seconds: u64| seconds > limits::PRESIGNED_LIFETIME.as_secs()) {
            return Err(s3_error!(
                AuthorizationQueryParametersError,
                "X-Amz-Expires must be at most a week"
            ));
        }
        parameter(uri, "X-Amz-SignedHeaders")
    } else {
        text(headers, AUTHORIZATION.as_str()).and_then(|value| {
            let list =
                value.split(',').find_map(|field| field.trim().strip_prefix("SignedHeaders="));
            list.map(str::to_owned)
        })
    };
    let signed = signed.unwrap_or_default();
    for (name, value) in headers {
        let name = name.as_str();
        // The payload's hash is part of what is signed, whether it is listed or not.
        if !name.starts_with("x-amz-") || name == "x-amz-content-sha256" {
            continue;
        }
        // s3s leaves a value that is not UTF-8 out of the signature.
        if str::from_utf8(value.as_bytes()).is_err() {
            return Err(s3_error!(InvalidArgument, "the header {name} is not UTF-8"));
        }
        if !signed.split(';').any(|listed| listed.eq_ignore_ascii_case(name)) {
            return Err(s3_error!(AccessDenied, "the header {name} is not signed"));
        }
    }
    Ok(())
}
