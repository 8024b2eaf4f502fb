//! Requests that reach an operation that we have, while they ask for more than it does.

use hyper::Method;

use super::body::checksum::Algorithm;
use super::wire::request::{OBJECT_SUBRESOURCES, Request};
use super::{S3Error, S3Result, s3_error};

/// The one account, which owns everything.
pub(super) const ACCOUNT: &str = "stripewise";

/// The start of a header's name, the values that ask for nothing, and what any other asks for.
const HEADERS: &[(&str, &[&str], &str)] = &[
    ("x-amz-server-side-encryption-bucket-key-enabled", &["false"], "SSE-KMS"),
    ("x-amz-server-side-encryption", &[], "this kind of encryption"),
    ("x-amz-copy-source-server-side-encryption", &[], "this kind of encryption"),
    ("x-amz-object-lock-", &[], "this kind of lock"),
    (
        "x-amz-acl",
        &["private", "public-read", "bucket-owner-read", "bucket-owner-full-control"],
        "an ACL other than private and public-read",
    ),
    ("x-amz-grant-", &[], "a grant to a named account"),
    ("x-amz-website-redirect-location", &[], "website hosting"),
    ("x-amz-write-offset-bytes", &[], "appending"),
    ("x-amz-if-match-", &[], "a condition on size or time"),
    ("x-amz-rename-source", &[], "renaming"),
    ("content-range", &[], "writing part of an object"),
    ("x-amz-confirm-remove-self-bucket-access", &["false"], "locking out the root key"),
    ("x-amz-mfa", &[], "a second factor"),
    ("x-amz-bucket-namespace", &["global"], "a regional namespace"),
    ("x-amz-optional-object-attributes", &["RestoreStatus"], "this attribute"),
    ("x-amz-checksum-mode", &["ENABLED"], "this checksum mode"),
    ("x-amz-checksum-type", &["COMPOSITE", "FULL_OBJECT"], "this checksum type"),
    ("x-amz-checksum-", &[], "this checksum"),
];

const WRITES: &[&str] = &["PutObject", "PostObject", "CopyObject", "CreateMultipartUpload"];
const COPIES: &[&str] = &["CopyObject", "UploadPartCopy"];
const READS: &[&str] = &["GetObject", "HeadObject", "GetObjectAttributes"];
const STEPS: &[&str] = &["UploadPart", "UploadPartCopy", "CompleteMultipartUpload", "ListParts"];

/// Headers that ask for protection, with the operations that act on them.
const PROTECTIONS: &[(&str, &[&[&str]])] = &[
    ("x-amz-server-side-encryption", &[WRITES]),
    ("x-amz-server-side-encryption-aws-kms-key-id", &[WRITES]),
    ("x-amz-server-side-encryption-context", &[WRITES]),
    ("x-amz-server-side-encryption-customer-algorithm", &[WRITES, READS, STEPS]),
    ("x-amz-server-side-encryption-customer-key", &[WRITES, READS, STEPS]),
    ("x-amz-server-side-encryption-customer-key-md5", &[WRITES, READS, STEPS]),
    ("x-amz-copy-source-server-side-encryption-customer-algorithm", &[COPIES]),
    ("x-amz-copy-source-server-side-encryption-customer-key", &[COPIES]),
    ("x-amz-copy-source-server-side-encryption-customer-key-md5", &[COPIES]),
    ("x-amz-object-lock-mode", &[WRITES]),
    ("x-amz-object-lock-retain-until-date", &[WRITES]),
    ("x-amz-object-lock-legal-hold", &[WRITES]),
    ("x-amz-bucket-object-lock-enabled", &[&["CreateBucket"]]),
];

pub(super) fn check_headers(request: &Request, operation: &str) -> S3Result<()> {
    for name in ["x-amz-expected-bucket-owner", "x-amz-source-expected-bucket-owner"] {
        if request.header(name).is_some_and(|owner| owner != ACCOUNT) {
            return Err(s3_error!(
                AccessDenied,
                "every bucket's owner is {ACCOUNT}, and {name} names another"
            ));
        }
    }
    for (name, value) in &request.headers {
        let name = name.as_str();
        if value.is_empty()
            || (name == "content-range" && request.method != Method::PUT)
            || name == "x-amz-checksum-algorithm"
            || Algorithm::from_header(name).is_some()
        {
            continue;
        }
        if let Some((_, operations)) = PROTECTIONS.iter().find(|(known, _)| *known == name) {
            let is_off = ["OFF", "false"].iter().any(|word| value == word);
            if !is_off && !operations.iter().any(|names| names.contains(&operation)) {
                return Err(s3_error!(InvalidArgument, "{name} can't be used in {operation}"));
            }
        } else if let Some((_, harmless, feature)) =
            HEADERS.iter().find(|(start, ..)| name.starts_with(start))
            && !harmless.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(value.as_bytes()))
        {
            return Err(s3_error!(
                NotImplemented,
                "{feature} is not implemented, and {name} asks for it"
            )
            .with("Header", name));
        }
    }
    Ok(())
}

/// A subresource that we do not know selects no operation, so without this `PUT key?renameObject`
/// would empty the object and `DELETE bucket?metadataConfiguration` would delete the bucket.
pub(super) fn check_query(known: &[&str], request: &Request, has_versions: bool) -> S3Result<()> {
    let method = &request.method;
    for (name, value) in &request.query {
        let name = name.as_str();
        if name == "versionId" {
            // Without versions, every object is its key's null version.
            if known.contains(&name) || (value == "null" && !has_versions) {
                continue;
            }
            return Err(S3Error::argument(name, value, "can't be used in this operation"));
        }
        // A stray parameter of a read can do no harm. A bucket's subresources have no value.
        let is_harmless = method.is_safe()
            && match request.key.is_empty() {
                true => !value.is_empty() || name.starts_with("response-"),
                false => !OBJECT_SUBRESOURCES.contains(&name),
            };
        // SDKs name the operation in `x-id`.
        if !(is_harmless || known.contains(&name) || name == "x-id") {
            return Err(s3_error!(
                NotImplemented,
                "{method} with the parameter {name:?} is not implemented"
            ));
        }
    }
    Ok(())
}
