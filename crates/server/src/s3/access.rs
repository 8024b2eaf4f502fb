//! Who may ask for what. This runs after the signature check and before any body is read.

use std::sync::Arc;

use hyper::HeaderMap;
use s3s::access::{S3Access, S3AccessContext};
use s3s::auth::{S3Auth, SecretKey};
use s3s::{S3Request, S3Result, s3_error};

use super::body::BodyReport;
use super::checksum::Claims;
use super::errors::OrS3;
use super::headers::{body_length, is_aws_chunked};
use super::streams::Streams;
use super::{operations, signature, unsupported};
use crate::keys::{Key, Keys, Right, Rights};
use crate::limits;

#[derive(Clone)]
pub(super) struct Access {
    pub(super) keys: Arc<Keys>,
    pub(super) streams: Streams,
}

impl Access {
    async fn key(&self, access_key: &str) -> S3Result<Key> {
        let key = self.keys.find(access_key).await.or_s3()?;
        key.ok_or_else(|| s3_error!(InvalidAccessKeyId, "this pool has no such access key"))
    }
}

#[async_trait::async_trait]
impl S3Auth for Access {
    async fn get_secret_key(&self, access_key: &str) -> S3Result<SecretKey> {
        Ok(self.key(access_key).await?.secret_key.into())
    }
}

#[async_trait::async_trait]
impl S3Access for Access {
    async fn check(&self, cx: &mut S3AccessContext<'_>) -> S3Result<()> {
        let signer =
            cx.credentials().ok_or_else(|| s3_error!(AccessDenied, "requests must be signed"))?;
        let rights = self.key(&signer.access_key).await?.rights;
        let operation = cx.s3_op().name().to_owned();
        let query = signature::check_scope(cx.s3_path(), cx.uri(), cx.headers())?;
        let (needed, parameters) = operations::find(&operation)
            .ok_or_else(|| s3_error!(NotImplemented, "{operation} is not implemented"))?;
        if let Some(bucket) = cx.s3_path().get_bucket_name() {
            require(&rights, needed, bucket)?;
        }
        unsupported::check_query(&operation, parameters, cx.method(), &query)?;
        unsupported::check_headers(cx.headers())?;

        let is_data = matches!(&*operation, "PutObject" | "UploadPart");
        let length = check_length(cx.headers(), is_data)?;
        if !is_data {
            let claims = Claims::of_document(cx.headers(), &operation)?;
            let body: &BodyReport = cx.extensions_mut().get().expect("the gate adds it");
            body.demand(claims, length)?;
        }
        // Held by the request until its operation returns.
        let slot = self.streams.admit(length).await?;
        cx.extensions_mut().insert(slot);
        cx.extensions_mut().insert(rights);
        Ok(())
    }
}

/// The rights of the key that signed a request.
pub(super) fn rights<T>(request: &S3Request<T>) -> &Rights {
    request.extensions.get().expect("no operation runs before the access check")
}

pub(super) fn require(rights: &Rights, needed: Right, bucket: &str) -> S3Result<()> {
    rights.allow(needed, bucket).then_some(()).ok_or_else(|| {
        s3_error!(AccessDenied, "this key has no {} right on the bucket {bucket}", needed.name())
    })
}

fn check_length(headers: &HeaderMap, is_data: bool) -> S3Result<u64> {
    if !is_data && is_aws_chunked(headers) {
        return Err(s3_error!(NotImplemented, "only objects and parts may be sent aws-chunked"));
    }
    let limit = if is_data { limits::WRITE_BYTES } else { limits::XML_BYTES as u64 };
    match body_length(headers) {
        Some(length) if length > limit => {
            Err(s3_error!(EntityTooLarge, "this request's body may hold at most {limit} bytes"))
        }
        None if is_data || headers.contains_key("transfer-encoding") => {
            Err(s3_error!(MissingContentLength, "the length of the body must be given"))
        }
        length => Ok(length.unwrap_or(0)),
    }
}
