//! What s3s gives an operation no way to say.

use hyper::header::{CONTENT_LENGTH, CONTENT_RANGE, HeaderValue};
use hyper::{Response, StatusCode};
use s3s::{Body, S3Error, s3_error};

/// Marks the one response whose ETag has no quotes.
#[derive(Clone)]
pub(super) struct BareEtag;

const WRONG_REGION: &str = "<Code>AuthorizationHeaderMalformed</Code>";

/// An error that [`finish`] adds a region to, as AWS does. Clients sign again with that one.
pub(super) fn wrong_region() -> S3Error {
    s3_error!(AuthorizationHeaderMalformed, "a region has only a-z, 0-9 and dashes: use us-east-1")
}

pub(super) fn finish(response: &mut Response<Body>, request_id: u64) {
    let request_id = format!("{request_id:016X}");
    let status = response.status();
    if status == StatusCode::OK && response.headers().contains_key(CONTENT_RANGE) {
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
    }
    // Text in XML is escaped, so these can match only markup.
    if status.is_client_error() || status.is_server_error() {
        let end = format!("<RequestId>{request_id}</RequestId></Error>");
        let with_region = format!("{WRONG_REGION}<Region>us-east-1</Region>");
        edit_xml(response, |xml| xml.replace("</Error>", &end).replace(WRONG_REGION, &with_region));
    }
    if response.extensions().get::<BareEtag>().is_some() {
        edit_xml(response, |xml| xml.replace("<ETag>\"", "<ETag>").replace("\"</ETag>", "</ETag>"));
    }
    let value = HeaderValue::try_from(request_id).expect("it is hexadecimal");
    response.headers_mut().insert("x-amz-request-id", value);
}

fn edit_xml(response: &mut Response<Body>, edit: impl FnOnce(&str) -> String) {
    if let Some(xml) = response.body().bytes() {
        *response.body_mut() = edit(&String::from_utf8_lossy(&xml)).into();
        response.headers_mut().remove(CONTENT_LENGTH);
    }
}
