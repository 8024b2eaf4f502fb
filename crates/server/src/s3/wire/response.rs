//! Forming answers.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use hyper::StatusCode;
use hyper::header::{HeaderName, HeaderValue};

use super::request::Request;
use super::xml::{self, Xml};
use crate::http::Body;
use crate::s3::{Code, S3Error};

pub(crate) type Response = hyper::Response<Body>;
pub(crate) type Headers = Vec<(&'static str, String)>;

pub(crate) fn empty(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

pub(crate) fn no_content() -> Response {
    empty(StatusCode::NO_CONTENT)
}

pub(crate) trait WithHeaders: Sized {
    /// Leaves out what no header can hold, which a library user may have stored.
    fn with(self, name: &str, value: impl AsRef<[u8]>) -> Self;

    fn with_all(self, all: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<[u8]>)>) -> Self {
        all.into_iter().fold(self, |response, (name, value)| response.with(name.as_ref(), value))
    }
}

impl WithHeaders for Response {
    fn with(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        if let (Ok(name), Ok(value)) =
            (HeaderName::try_from(name), HeaderValue::from_bytes(value.as_ref()))
        {
            self.headers_mut().insert(name, value);
        }
        self
    }
}

impl From<Xml> for Response {
    fn from(xml: Xml) -> Self {
        Self::new(xml.into_document().into()).with("content-type", "application/xml")
    }
}

/// Names each request.
pub(crate) struct RequestIds(AtomicU64);

impl RequestIds {
    pub(crate) fn new() -> Self {
        // Counting from the time keeps the ids of two runs apart.
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self(AtomicU64::new(now.as_nanos() as u64))
    }

    pub(crate) fn next(&self) -> String {
        format!("{:016X}", self.0.fetch_add(1, Ordering::Relaxed))
    }
}

/// Adds what S3 says with this code that the request itself supplies.
pub(crate) fn with_context(mut error: S3Error, request: &Request) -> S3Error {
    let upload = ("UploadId", request.parameter("uploadId"));
    let (name, value) = match error.code {
        Code::NoSuchKey | Code::NoSuchVersion | Code::NoSuchObjectLockConfiguration => {
            ("Key", Some(&*request.key))
        }
        Code::NoSuchUpload | Code::InvalidPart | Code::InvalidPartOrder => upload,
        Code::PreconditionFailed => {
            let mut names = ["If-Match", "If-None-Match", "If-Unmodified-Since"].into_iter();
            ("Condition", names.find(|name| request.headers.contains_key(*name)))
        }
        Code::MethodNotAllowed => ("Method", Some(request.method.as_str())),
        code if matches!(code.status().as_u16(), 404 | 409) => {
            ("BucketName", Some(&*request.bucket))
        }
        _ => ("", None),
    };
    if let Some(value) = value.filter(|_| error.detail(name).is_none()) {
        error = error.with(name, value);
    }
    error.with("Resource", request.uri.path())
}

pub(crate) fn error_xml(error: &S3Error, request_id: &str) -> Xml {
    // The code must reach the client even if the key is one that its XML parser would reject.
    let safe = |text: &str| text.replace(xml::is_forbidden, "\u{fffd}");
    let xml = Xml::without_namespace("Error")
        .text("Code", format!("{:?}", error.code))
        .text("Message", safe(&error.message));
    let xml = error.details.iter().fold(xml, |xml, (name, value)| xml.text(name, safe(value)));
    xml.text("RequestId", request_id).text("HostId", request_id)
}

pub(crate) fn error(error: &S3Error, request_id: &str) -> Response {
    let mut response = Response::from(error_xml(error, request_id));
    *response.status_mut() = error.code.status();
    if let (Some(flag), Some(version)) = (error.detail("DeleteMarker"), error.detail("VersionId")) {
        response = response.with("x-amz-delete-marker", flag).with("x-amz-version-id", version);
    }
    let size = error.detail("ActualObjectSize");
    response.with_all(size.map(|size| ("content-range", format!("bytes */{size}"))))
}
