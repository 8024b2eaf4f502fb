//! A POST form. Its fields are checked against its policy, and then stand in for the key and the
//! headers of a PUT.

pub(super) mod policy;

use std::collections::BTreeMap;

use hyper::header::{HeaderName, HeaderValue};
use tokio::time::timeout;

use super::body::Payload;
use super::metadata::CONTENT_HEADERS;
use super::signature::{self, Signer};
use super::tags::Tags;
use super::wire::request::{Request, check_names};
use super::{S3Error, S3Result, s3_error, unsupported};
use crate::keys::Keys;
use crate::limits;
use policy::{FILE_NAME, FormPolicy};

/// What a form asks for that no header of a PUT can.
pub(super) struct Form {
    pub(super) least_bytes: u64,
    pub(super) redirect: Option<String>,
    pub(super) status: Option<String>,
}

fn is_header(name: &str) -> bool {
    name.starts_with("x-amz-") || name == "content-md5" || CONTENT_HEADERS.contains(&name)
}

/// Reads up to the file, and gives the form's signer if it has one.
pub(super) async fn open(
    request: &mut Request,
    payload: &mut Payload,
    keys: &Keys,
) -> S3Result<(Form, Option<Signer>)> {
    unsupported::check_headers(request, "the headers of a form")?;
    let kind = request.header("content-type").unwrap_or_default();
    // Anyone can get this far, so the fields as a whole have a time limit.
    let (listed, file_name) = timeout(limits::STALL, payload.open_form(&kind))
        .await
        .map_err(|_| s3_error!(RequestTimeout, "the form's fields took too long to arrive"))??;
    let mut fields = BTreeMap::new();
    for (name, value) in listed {
        if let Some(earlier) = fields.insert(name.clone(), value) {
            return Err(S3Error::argument(&name, &earlier, "is given twice"));
        }
    }
    // Some browsers send the file's whole path.
    let file_name = file_name.rsplit(['/', '\\']).next().unwrap_or_default();
    check_names(&request.bucket, file_name)?;
    fields.values_mut().for_each(|value| *value = value.replace(FILE_NAME, file_name));
    let key = fields.get("key").cloned().unwrap_or_default();
    if key.is_empty() {
        return Err(S3Error::argument("key", "", "must be a field before the file, and not empty"));
    }
    check_names(&request.bucket, &key)?;
    if fields
        .insert("bucket".into(), request.bucket.clone())
        .is_some_and(|named| named != request.bucket)
    {
        return Err(s3_error!(AccessDenied, "the form's bucket is not the one in its URL"));
    }

    let field = |name: &str| fields.get(name).map(String::as_str);
    let signer = signature::verify_form(field, keys).await?;
    let mut least_bytes = 0;
    if let Some(encoded) = field("policy") {
        let policy = base64_simd::forgiving_decode_to_vec(encoded.as_bytes())
            .map_err(|_| "it is not base64".to_owned())
            .and_then(|text| FormPolicy::parse(&text))
            .map_err(|cause| {
                s3_error!(InvalidPolicyDocument, "the form's policy is refused: {cause}")
            })?;
        policy.check(&fields, file_name)?;
        payload.limit_to(*policy.sizes.end())?;
        least_bytes = *policy.sizes.start();
    }
    replace_headers(request, &fields)?;
    request.key = key;
    let redirect = field("success_action_redirect").or(field("redirect")).map(Into::into);
    let status = field("success_action_status").map(Into::into);
    Ok((Form { least_bytes, redirect, status }, signer))
}

/// The request's own headers describe the form, and its policy does not cover them.
fn replace_headers(request: &mut Request, fields: &BTreeMap<String, String>) -> S3Result<()> {
    let own: Vec<_> =
        request.headers.keys().filter(|name| is_header(name.as_str())).cloned().collect();
    own.into_iter().for_each(|name| drop(request.headers.remove(name)));
    for (name, value) in
        fields.iter().filter(|(name, value)| !value.is_empty() || name.starts_with("x-amz-meta-"))
    {
        let (header, text) = match name.as_str() {
            "acl" => ("x-amz-acl", value.clone()),
            "tagging" => (
                "x-amz-tagging",
                Tags::from_xml(value.as_bytes(), limits::OBJECT_TAGS)?.to_header(),
            ),
            name if is_header(name) || matches!(name, "if-match" | "if-none-match") => {
                (name, value.clone())
            }
            _ => continue,
        };
        match (HeaderName::try_from(header), HeaderValue::from_bytes(text.as_bytes())) {
            (Ok(header), Ok(text)) if request.headers.len() < limits::HEADERS => {
                request.headers.append(header, text);
            }
            _ => return Err(S3Error::argument(name, value, "can't be a header")),
        }
    }
    Ok(())
}
