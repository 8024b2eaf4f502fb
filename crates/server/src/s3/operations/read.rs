//! GetObject and HeadObject.

use std::io;
use std::ops::Range;

use futures::{StreamExt, TryStreamExt, stream};
use hyper::StatusCode;
use hyper::header::HeaderValue;
use stripewise_store::{DEFAULT_CLASS, ObjectInfo};

use super::conditions::{self, Verdict};
use super::multipart::part_number;
use super::range::ByteRange;
use super::whole_checksum::{self, Kind};
use super::{Answer, encryption, lock, versioning, write};
use crate::access::Target;
use crate::http::Body;
use crate::policy::Action;
use crate::s3::body::checksum;
use crate::s3::call::Call;
use crate::s3::metadata::{self, CONTENT_HEADERS, Metadata};
use crate::s3::tags::Tags;
use crate::s3::wire::request::Request;
use crate::s3::wire::response::{Response, WithHeaders, empty};
use crate::s3::{S3Error, S3Result, s3_error};

/// A stored page runs in an origin of its own, so that it can't act as this host. A proxy may serve
/// the admin listener there too.
const SANDBOX: &str = "sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads";

pub(super) async fn get(call: &Call<'_>) -> Answer {
    let mut reader = call.reader(call.place(), &call.request.key).await?;
    let (response, range) = select(call, reader.info())?;
    let Some(range) = range else { return Ok(response) };
    if let Some(key) = encryption::customer_key(&call.request, encryption::OWN)? {
        reader = reader.with_customer_key(key);
    }
    let mut bytes = reader.read(range)?;
    // Until the headers go out, a failure can still be told to the client in words.
    let first = bytes.try_next().await?;
    // After that, an error makes hyper break the connection short of the declared length.
    let body = stream::iter(first.map(Ok))
        .chain(bytes)
        .map(|item| item.map_err(|error| io::Error::other(S3Error::from(error).message)));
    Ok(response.map(|_| Body::Stream(body.boxed())))
}

pub(super) async fn head(call: &Call<'_>) -> Answer {
    Ok(select(call, &call.object(Action::GetObject).await?)?.0)
}

/// The status and headers of the answer, and the bytes that go with them, unless it is a 304.
fn select(call: &Call<'_>, object: &ObjectInfo) -> S3Result<(Response, Option<Range<u64>>)> {
    let (request, stored) = (&call.request, &object.attributes.metadata);
    let validators = [
        ("etag", conditions::etag(object)),
        ("last-modified", httpdate::fmt_http_date(conditions::last_modified(object))),
    ];
    let kept = metadata::to_headers(stored).chain(overrides(call)?);
    match conditions::judge(request, "", object) {
        Verdict::Proceed => {}
        Verdict::NotModified(_) => {
            let for_caches = kept.filter(|(name, _)| matches!(*name, "cache-control" | "expires"));
            return Ok((
                empty(StatusCode::NOT_MODIFIED).with_all(validators).with_all(for_caches),
                None,
            ));
        }
        Verdict::Failed(condition) => return Err(conditions::failed(condition)),
    }
    let part = part_number(request)?;
    let selected = asked_range(request, part, object)?;
    encryption::unlock(request, encryption::OWN, object.encryption.as_ref())?;
    let mut response = Response::default()
        .with_all(versioning::header(call, object))
        .with_all(lock::headers(call, object))
        .with_all(encryption::headers(request, object.encryption.as_ref()))
        .with_all(write::expiration(call.settings()?, object).filter(|_| call.version.is_none()))
        .with("accept-ranges", "bytes")
        .with("content-type", "binary/octet-stream")
        .with_all(validators)
        .with_all(kept);
    if !response.headers().get("content-type").is_some_and(is_passive) {
        response = response.with("content-security-policy", SANDBOX);
    }
    if object.class != DEFAULT_CLASS {
        response = response.with("x-amz-storage-class", &object.class);
    }
    if part.is_some() && !object.part_sizes.is_empty() {
        response = response.with("x-amz-mp-parts-count", object.part_sizes.len().to_string());
    }
    if let Some(Range { start, end }) = selected.clone().filter(|range| !range.is_empty()) {
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        response =
            response.with("content-range", format!("bytes {start}-{}/{}", end - 1, object.size));
    }
    if let count @ 1.. = Tags::stored(stored).count()
        && call.require(Action::GetObjectTagging, Target::Object(&object.key, Some(object))).is_ok()
    {
        response = response.with("x-amz-tagging-count", count.to_string());
    }
    if request.header("x-amz-checksum-mode").is_some() {
        response = response.with_all(checksums(object, selected.as_ref(), part));
    }
    let range = selected.unwrap_or(0..object.size);
    Ok((response.with("content-length", (range.end - range.start).to_string()), Some(range)))
}

/// Whether no browser would run a script in an object of this type.
fn is_passive(content_type: &HeaderValue) -> bool {
    let kind = String::from_utf8_lossy(content_type.as_bytes()).to_ascii_lowercase();
    let essence = kind.split(';').next().unwrap_or_default().trim();
    let is_known = match essence.split_once('/') {
        // A browser guesses the type of anything whose own is malformed.
        Some(("image" | "audio" | "video", format)) => {
            !format.is_empty()
                && format.bytes().all(|b| b.is_ascii_alphanumeric() || b"-.".contains(&b))
        }
        Some(("text", "plain") | ("binary", "octet-stream")) => true,
        Some(("application", format)) => matches!(format, "pdf" | "json" | "octet-stream"),
        _ => false,
    };
    is_known && !kind.contains(',')
}

/// The `response-*` parameters, as headers.
fn overrides<'a>(call: &'a Call<'_>) -> S3Result<Vec<(&'a str, Vec<u8>)>> {
    let mut found = Vec::new();
    for (name, value) in &call.request.query {
        let Some(header) =
            name.strip_prefix("response-").filter(|name| CONTENT_HEADERS.contains(name))
        else {
            continue;
        };
        // Otherwise a link could make a page of any public object.
        if call.signer.is_none() {
            return Err(s3_error!(InvalidRequest, "{name} can only be used in a signed request"));
        }
        if HeaderValue::from_bytes(value.as_bytes()).is_err() {
            return Err(S3Error::argument(name, value, "can't be a header"));
        }
        found.extend((!value.is_empty()).then(|| (header, value.clone().into_bytes())));
    }
    Ok(found)
}

fn asked_range(
    request: &Request,
    part: Option<u32>,
    object: &ObjectInfo,
) -> S3Result<Option<Range<u64>>> {
    let text = request.header("range").filter(|_| conditions::range_applies(request, object));
    match (text.as_deref().and_then(ByteRange::parse), part) {
        (None, None) => Ok(None),
        (Some(range), None) => range.within(object.size).map(Some).ok_or_else(|| {
            s3_error!(InvalidRange, "the range is outside the object's {} bytes", object.size)
                .with("RangeRequested", text.unwrap_or_default())
                .with("ActualObjectSize", object.size)
        }),
        (None, Some(number)) => part_range(object, number).map(Some),
        (Some(_), Some(_)) => {
            Err(s3_error!(InvalidRequest, "give a range or a part number, not both"))
        }
    }
}

/// Clients compare a checksum with the bytes that they get, so most ranges must go without one.
fn checksums(object: &ObjectInfo, range: Option<&Range<u64>>, part: Option<u32>) -> Metadata {
    let metadata = &object.attributes.metadata;
    let mut found = match (part, range) {
        (Some(number), _) => whole_checksum::of_part(object, number as usize - 1),
        (None, Some(range)) if *range != (0..object.size) => Metadata::new(),
        (None, _) => checksum::stored(metadata)
            .map(|(algorithm, value)| (algorithm.header().to_owned(), value.clone()))
            .collect(),
    };
    if let Some(kind) = Kind::of(metadata).filter(|_| !found.is_empty()) {
        found.insert(whole_checksum::KIND.into(), kind.name().into());
    }
    found
}

/// An object that was put whole is its own first part.
fn part_range(object: &ObjectInfo, number: u32) -> S3Result<Range<u64>> {
    let sizes = if object.part_sizes.is_empty() { &[object.size][..] } else { &object.part_sizes };
    let index = number as usize - 1;
    let size = sizes
        .get(index)
        .ok_or_else(|| s3_error!(InvalidPart, "the object has no part {number}"))?;
    let start = sizes[..index].iter().sum();
    Ok(start..start + size)
}
