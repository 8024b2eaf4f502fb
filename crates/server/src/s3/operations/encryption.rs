//! SSE-S3 and SSE-C: their headers, and a bucket's default.

use stripewise_store::{Encrypt, Encryption, EncryptionKey};

use super::Answer;
use crate::s3::body::checksum::Hasher;
use crate::s3::call::Call;
use crate::s3::wire::document::{self, Element};
use crate::s3::wire::request::Request;
use crate::s3::wire::response::{Headers, Response, no_content};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Error, S3Result, s3_error};

const AES256: &str = "AES256";
const SSE: &str = "x-amz-server-side-encryption";
const KMS_HEADERS: [&str; 2] =
    ["x-amz-server-side-encryption-aws-kms-key-id", "x-amz-server-side-encryption-context"];

/// The headers of a customer's key: its algorithm, the key and its MD5.
pub(super) type KeyHeaders = [&'static str; 3];
pub(super) const OWN: KeyHeaders = [
    "x-amz-server-side-encryption-customer-algorithm",
    "x-amz-server-side-encryption-customer-key",
    "x-amz-server-side-encryption-customer-key-md5",
];
pub(super) const SOURCE: KeyHeaders = [
    "x-amz-copy-source-server-side-encryption-customer-algorithm",
    "x-amz-copy-source-server-side-encryption-customer-key",
    "x-amz-copy-source-server-side-encryption-customer-key-md5",
];

fn no_kms() -> S3Error {
    s3_error!(NotImplemented, "SSE-KMS is not implemented: use {AES256}")
}

/// No error quotes the key.
pub(super) fn customer_key(
    request: &Request,
    names: KeyHeaders,
) -> S3Result<Option<EncryptionKey>> {
    let (algorithm, key, md5) = match names.map(|name| request.header(name)) {
        [None, None, None] => return Ok(None),
        [Some(algorithm), Some(key), Some(md5)] => (algorithm, key, md5),
        _ => return Err(s3_error!(InvalidArgument, "give all of {}", names.join(", "))),
    };
    if !request.peer.is_tls && !request.peer.address.is_loopback() {
        return Err(s3_error!(InvalidRequest, "a customer's key must be sent over TLS"));
    }
    if algorithm != AES256 {
        return Err(s3_error!(InvalidEncryptionAlgorithmError, "{} must be {AES256}", names[0]));
    }
    let decode = |text: &str| base64_simd::STANDARD.decode_to_vec(text).unwrap_or_default();
    let key = <[u8; 32]>::try_from(decode(&key))
        .map_err(|_| s3_error!(InvalidArgument, "{} must be 32 bytes, in base64", names[1]))?;
    let mut hasher = Hasher::new([]);
    hasher.update(&key);
    if hex_simd::decode_to_vec(hasher.finish().etag()).ok() != Some(decode(&md5)) {
        return Err(s3_error!(InvalidArgument, "{} is not the key's MD5", names[2]));
    }
    Ok(Some(key.into()))
}

/// The customer's key of an object or an upload, which the request must give if it has one.
pub(super) fn unlock(
    request: &Request,
    names: KeyHeaders,
    encryption: Option<&Encryption>,
) -> S3Result<Option<EncryptionKey>> {
    let cause = match (encryption, customer_key(request, names)?) {
        (Some(Encryption::Customer(check)), Some(key)) if check.matches(&key) => {
            return Ok(Some(key));
        }
        (Some(Encryption::Customer(_)), Some(_)) => {
            "is encrypted under another key than the one in"
        }
        (Some(Encryption::Customer(_)), None) => {
            "is encrypted under a customer's key: give that in"
        }
        (_, Some(_)) => "is not encrypted under a customer's key: leave out",
        (_, None) => return Ok(None),
    };
    Err(s3_error!(InvalidRequest, "the object {cause} {}", names[1]))
}

/// For a request that needs no key, and may still give one.
pub(super) fn check_any_key(request: &Request, encryption: Option<&Encryption>) -> S3Result<()> {
    customer_key(request, OWN)?.map_or(Ok(()), |_| unlock(request, OWN, encryption).map(drop))
}

/// What a write asks for, or else its bucket's default.
pub(super) fn for_write(call: &Call<'_>) -> S3Result<Option<Encrypt>> {
    let request = &call.request;
    let has_kms_key = KMS_HEADERS.iter().any(|name| request.header(name).is_some());
    match (request.header(SSE).as_deref(), customer_key(request, OWN)?) {
        (Some(named), Some(_)) => {
            Err(S3Error::argument(SSE, named, "can't go with a customer's key"))
        }
        (Some("aws:kms" | "aws:kms:dsse"), None) => Err(no_kms()),
        _ if has_kms_key => Err(s3_error!(InvalidArgument, "a KMS key can only go with aws:kms")),
        (None, Some(key)) => Ok(Some(Encrypt::Customer(key))),
        (Some(AES256), None) => Ok(Some(Encrypt::Pool)),
        (Some(other), None) => Err(S3Error::argument(SSE, other, "must be AES256")),
        (None, None) => Ok(call.settings()?.encrypts.then_some(Encrypt::Pool)),
    }
}

pub(super) fn pool_header(encryption: Option<&Encryption>) -> Option<(&'static str, String)> {
    (encryption == Some(&Encryption::Pool)).then(|| (SSE, AES256.into()))
}

/// A customer's key is confirmed by repeating its algorithm and its MD5.
pub(super) fn headers(request: &Request, encryption: Option<&Encryption>) -> Headers {
    let echo = |name| Some((name, request.header(name)?.into_owned()));
    [pool_header(encryption), echo(OWN[0]), echo(OWN[2])].into_iter().flatten().collect()
}

pub(super) async fn get_bucket(call: &Call<'_>) -> Answer {
    if !call.settings()?.encrypts {
        let message = "the bucket has no default encryption of its own";
        return Err(s3_error!(ServerSideEncryptionConfigurationNotFoundError, "{message}"));
    }
    let default = |xml: Xml| xml.text("SSEAlgorithm", AES256);
    let rule = |xml: Xml| xml.element("ApplyServerSideEncryptionByDefault", default);
    Ok(Xml::new("ServerSideEncryptionConfiguration").element("Rule", rule).into())
}

pub(super) async fn put_bucket(call: &Call<'_>) -> Answer {
    let default = |given: &mut Element| {
        let key = given.optional_text("KMSMasterKeyID")?.filter(|id| !id.is_empty());
        match (given.text("SSEAlgorithm")?.trim(), key) {
            (AES256, None) => Ok(()),
            ("aws:kms" | "aws:kms:dsse", _) | (AES256, Some(_)) => Err(no_kms()),
            _ => Err(s3_error!(MalformedXML, "<SSEAlgorithm> must be {AES256}")),
        }
    };
    document::parse(&call.document, "ServerSideEncryptionConfiguration", |given| {
        given.child("Rule")?.read(|rule| {
            if rule.value("BucketKeyEnabled")? == Some(true) {
                return Err(no_kms());
            }
            rule.child("ApplyServerSideEncryptionByDefault")?.read(default)
        })
    })?;
    call.store().require_pool_key().await?;
    set(call, true).await.map(|()| Response::default())
}

pub(super) async fn delete_bucket(call: &Call<'_>) -> Answer {
    set(call, false).await.map(|()| no_content())
}

async fn set(call: &Call<'_>, encrypts: bool) -> S3Result<()> {
    call.edit_settings(|settings| {
        settings.encrypts = encrypts;
        Ok(())
    })
    .await
}
