//! GetObject and HeadObject.

use std::ops::Range;

use futures::{StreamExt, TryStreamExt, stream};
use hyper::header::{CONTENT_RANGE, ETAG};
use s3s::dto::{
    self, GetObjectInput, GetObjectOutput, HeadObjectInput, HeadObjectOutput, StreamingBlob,
};
use s3s::{S3Error, S3ErrorCode, S3Request, S3Response, S3Result, s3_error};
use stripewise_store::{DEFAULT_CLASS, ObjectInfo, Store};

use super::checksum;
use super::conditions::{self, Verdict};
use super::errors::{OrS3, to_s3};
use super::headers::{Metadata, text, to_answer, to_headers};
use super::streams::Streams;
use super::tags::Tags;
use super::whole_checksum::{self, Kind};

pub(super) async fn get(
    store: &Store,
    streams: &Streams,
    request: S3Request<GetObjectInput>,
) -> S3Result<S3Response<GetObjectOutput>> {
    let input = &request.input;
    let reader = store.reader(&input.bucket, &input.key).await.or_s3()?;
    let (range, answer) = select(&request, input.range, input.part_number, reader.info())?;
    let last_modified = Some(conditions::last_modified(reader.info()));
    let slot = streams.admit(range.end - range.start).await?;
    let mut bytes = reader.read(range).or_s3()?;
    // Until the headers go out, a failure can still be told to the client in words.
    let first = bytes.try_next().await.or_s3()?;
    // After that, an error makes hyper break the connection short of the declared length.
    let body = stream::iter(first.map(Ok)).chain(bytes).map(move |item| {
        let _held_to_the_end = &slot;
        item.map_err(to_s3)
    });
    let output = GetObjectOutput {
        body: Some(StreamingBlob::wrap(body)),
        last_modified,
        ..Default::default()
    };
    Ok(S3Response::with_headers(output, to_headers(&answer)))
}

pub(super) async fn head(
    store: &Store,
    request: S3Request<HeadObjectInput>,
) -> S3Result<S3Response<HeadObjectOutput>> {
    let input = &request.input;
    let object = store.object(&input.bucket, &input.key).await.or_s3()?;
    let (_, answer) = select(&request, input.range, input.part_number, &object)?;
    let last_modified = Some(conditions::last_modified(&object));
    let output = HeadObjectOutput { last_modified, ..Default::default() };
    Ok(S3Response::with_headers(output, to_headers(&answer)))
}

/// The bytes that a read asks for, and the headers that describe them.
fn select<T>(
    request: &S3Request<T>,
    range: Option<dto::Range>,
    part: Option<i32>,
    object: &ObjectInfo,
) -> S3Result<(Range<u64>, Metadata)> {
    let etag = format!("\"{}\"", object.attributes.etag);
    match conditions::judge(&request.headers, "", object) {
        Verdict::Proceed => {}
        Verdict::NotModified => {
            return Err(with_header(S3ErrorCode::NotModified.into(), ETAG.as_str(), etag));
        }
        Verdict::Failed => {
            return Err(s3_error!(PreconditionFailed, "the object does not meet the condition"));
        }
    }
    let selected =
        match (range.filter(|_| conditions::range_applies(&request.headers, object)), part) {
            (None, None) => None,
            (Some(range), None) => Some(satisfy(range, object.size)?),
            (None, Some(number)) => Some(part_range(object, number)?),
            (Some(_), Some(_)) => {
                return Err(s3_error!(InvalidRequest, "give a range or a part number, not both"));
            }
        };

    let mut answer = to_answer(&object.attributes.metadata, &request.uri);
    let mut set = |name: &str, value: String| answer.insert(name.to_owned(), value);
    set("accept-ranges", "bytes".into());
    set("etag", etag);
    if object.class != DEFAULT_CLASS {
        set("x-amz-storage-class", object.class.clone());
    }
    if part.is_some() && !object.part_sizes.is_empty() {
        set("x-amz-mp-parts-count", object.part_sizes.len().to_string());
    }
    if let Some(Range { start, end }) = selected.clone().filter(|range| !range.is_empty()) {
        set("content-range", format!("bytes {start}-{}/{}", end - 1, object.size));
    }
    if let count @ 1.. = Tags::stored(&object.attributes.metadata).count() {
        set("x-amz-tagging-count", count.to_string());
    }
    if text(&request.headers, "x-amz-checksum-mode").is_some() {
        for (name, value) in checksums(object, selected.as_ref(), part) {
            set(&name, value);
        }
    }
    let range = selected.unwrap_or(0..object.size);
    set("content-length", (range.end - range.start).to_string());
    Ok((range, answer))
}

/// Clients compare a checksum with the bytes that they get, so most ranges must go without one.
fn checksums(object: &ObjectInfo, range: Option<&Range<u64>>, part: Option<i32>) -> Metadata {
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

fn satisfy(range: dto::Range, size: u64) -> S3Result<Range<u64>> {
    range.check(size).ok().filter(|range| !range.is_empty()).ok_or_else(|| {
        let error = s3_error!(InvalidRange, "the range is outside the object's {size} bytes");
        with_header(error, CONTENT_RANGE.as_str(), format!("bytes */{size}"))
    })
}

/// An object that was put whole is its own first part.
fn part_range(object: &ObjectInfo, number: i32) -> S3Result<Range<u64>> {
    let sizes = if object.part_sizes.is_empty() { &[object.size][..] } else { &object.part_sizes };
    let index = usize::try_from(number).ok().and_then(|number| number.checked_sub(1));
    let Some(index) = index.filter(|&index| index < sizes.len()) else {
        return Err(s3_error!(InvalidPart, "the object has no part {number}"));
    };
    let start = sizes[..index].iter().sum();
    Ok(start..start + sizes[index])
}

/// s3s replaces all of an error's headers with these, its content type included.
fn with_header(mut error: S3Error, name: &str, value: String) -> S3Error {
    let mut headers = Metadata::from([(name.to_owned(), value)]);
    if *error.code() != S3ErrorCode::NotModified {
        headers.insert("content-type".into(), "application/xml".into());
    }
    error.set_headers(to_headers(&headers));
    error
}
