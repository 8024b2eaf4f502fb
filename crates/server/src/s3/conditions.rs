//! Conditional requests, as RFC 9110 orders them.

use std::time::{Duration, UNIX_EPOCH};

use hyper::HeaderMap;
use s3s::dto::{ETag, Timestamp, TimestampFormat};
use s3s::{S3Result, s3_error};
use stripewise_store::{Error, ObjectInfo, Precondition, Store};

use super::errors::OrS3;
use super::headers::text;

/// What a read's conditions say about an object.
#[derive(PartialEq, Eq)]
pub(super) enum Verdict {
    Proceed,
    NotModified,
    Failed,
}

pub(super) fn etag(object: &ObjectInfo) -> ETag {
    ETag::Strong(object.attributes.etag.clone())
}

/// HTTP dates have whole seconds, so a finer time would always be later than its own header.
pub(super) fn last_modified(object: &ObjectInfo) -> Timestamp {
    let seconds = object.modified.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    (UNIX_EPOCH + Duration::from_secs(seconds)).into()
}

fn date(value: &str) -> Option<Timestamp> {
    Timestamp::parse(TimestampFormat::HttpDate, value).ok()
}

/// The entity tags in a header. Many S3 clients leave out the quotes.
fn tags(value: &str) -> impl Iterator<Item = ETag> {
    value.split(',').filter_map(|tag| tag.trim().parse().ok())
}

/// Judges the `if-*` headers that start with `prefix`, which a copy uses for its source.
pub(super) fn judge(headers: &HeaderMap, prefix: &str, object: &ObjectInfo) -> Verdict {
    let header = |name| text(headers, &format!("{prefix}{name}"));
    let (etag, modified) = (etag(object), last_modified(object));
    let failed = match header("if-match") {
        Some(value) => value != "*" && !tags(value).any(|tag| tag.strong_cmp(&etag)),
        None => header("if-unmodified-since").and_then(date).is_some_and(|since| modified > since),
    };
    let unchanged = match header("if-none-match") {
        Some(value) => value == "*" || tags(value).any(|tag| tag.weak_cmp(&etag)),
        None => header("if-modified-since").and_then(date).is_some_and(|since| modified <= since),
    };
    match (failed, unchanged) {
        (true, _) => Verdict::Failed,
        (false, true) => Verdict::NotModified,
        (false, false) => Verdict::Proceed,
    }
}

/// A download that resumes must not splice two versions of an object.
pub(super) fn range_applies(headers: &HeaderMap, object: &ObjectInfo) -> bool {
    text(headers, "if-range").is_none_or(|value| match date(value) {
        Some(date) => date == last_modified(object),
        None => tags(value).any(|tag| tag.strong_cmp(&etag(object))),
    })
}

/// What a write or a deletion demands of the object in place.
pub(super) async fn precondition(
    store: &Store,
    bucket: &str,
    key: &str,
    headers: &HeaderMap,
) -> S3Result<Precondition> {
    match (
        text(headers, "if-match"),
        text(headers, "if-none-match"),
        text(headers, "if-unmodified-since"),
    ) {
        (None, None, None) => Ok(Precondition::None),
        (None, Some("*"), None) => Ok(Precondition::Absent),
        // The store can't demand "any but these", so it is held to the object that is there now. A
        // write that comes between fails the condition, which errs on the safe side.
        (None, Some(value), None) => match store.object(bucket, key).await {
            Err(Error::NoSuchKey) => Ok(Precondition::Absent),
            Ok(object) if tags(value).any(|tag| tag.weak_cmp(&etag(&object))) => {
                Err(Error::PreconditionFailed).or_s3()
            }
            found => Ok(Precondition::Etag(found.or_s3()?.attributes.etag)),
        },
        (Some("*"), None, _) => Ok(Precondition::Present),
        (Some(value), None, _) if !value.contains(',') => match tags(value).next() {
            Some(ETag::Strong(tag)) => Ok(Precondition::Etag(tag)),
            _ => Err(s3_error!(PreconditionFailed, "If-Match needs a strong ETag")),
        },
        _ => Err(s3_error!(
            NotImplemented,
            "a write may have one condition: If-Match with one ETag or *, or If-None-Match"
        )),
    }
}
