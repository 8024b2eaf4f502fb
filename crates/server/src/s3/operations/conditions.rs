//! Conditional requests, as RFC 9110 orders them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use stripewise_store::{Error, ObjectInfo, Precondition};

use crate::s3::call::Call;
use crate::s3::wire::request::Request;
use crate::s3::{S3Error, S3Result, s3_error};

const IF_MODIFIED: &str = "If-Modified-Since";

/// What a request's conditions say about an object. Each refusal names the header that caused it.
pub(super) enum Verdict {
    Proceed,
    NotModified(&'static str),
    Failed(&'static str),
}

pub(super) fn failed(condition: &str) -> S3Error {
    s3_error!(PreconditionFailed, "the object does not meet {condition}")
        .with("Condition", condition)
}

/// As a header has it.
pub(super) fn etag(object: &ObjectInfo) -> String {
    format!("\"{}\"", object.attributes.etag)
}

/// Many S3 clients leave out an entity tag's quotes.
pub(super) fn unquote(tag: &str) -> &str {
    let tag = tag.trim();
    tag.strip_prefix('"').and_then(|tag| tag.strip_suffix('"')).unwrap_or(tag)
}

/// HTTP dates have whole seconds, so a finer time would always be later than its own header.
pub(super) fn last_modified(object: &ObjectInfo) -> SystemTime {
    let seconds = object.modified.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    UNIX_EPOCH + Duration::from_secs(seconds)
}

/// Any of HTTP's three forms. Like S3, this forgives a wrong weekday and other names for GMT.
fn date(value: &str) -> Option<SystemTime> {
    httpdate::parse_http_date(value).ok().or_else(|| {
        let rest = value.split_once(", ")?.1.replace("UTC", "GMT").replace("+0000", "GMT");
        let weekdays = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
        weekdays.iter().find_map(|day| httpdate::parse_http_date(&format!("{day}, {rest}")).ok())
    })
}

/// A read ignores a date that it can't parse. A write must not, or it would destroy what the date
/// was sent to protect.
pub(super) fn check_date(request: &Request, name: &str) -> S3Result<bool> {
    match request.header(name) {
        Some(text) if date(&text).is_none() => {
            Err(S3Error::argument(name, &text, "must be an HTTP date"))
        }
        given => Ok(given.is_some()),
    }
}

/// For a change that can't be made conditional.
pub(super) fn refuse_any(request: &Request) -> S3Result<()> {
    let mut names = ["If-Match", "If-None-Match", "If-Unmodified-Since"].into_iter();
    names.find(|name| request.header(name).is_some()).map_or(Ok(()), |name| {
        Err(s3_error!(NotImplemented, "{name} is not implemented for this operation")
            .with("Header", name))
    })
}

/// Whether a list of entity tags has the object's. A weak tag counts only if `weakly`.
fn lists(tags: &str, object: &ObjectInfo, weakly: bool) -> bool {
    tags.split(',').any(|tag| {
        let tag = tag.trim();
        let tag = tag.strip_prefix("W/").filter(|_| weakly).unwrap_or(tag);
        unquote(tag) == object.attributes.etag
    })
}

/// Judges the `If-*` headers that start with `prefix`, which a copy uses for its source.
pub(super) fn judge(request: &Request, prefix: &str, object: &ObjectInfo) -> Verdict {
    let header = |name| request.header(&format!("{prefix}{name}"));
    let (since, modified) = (|name| date(&header(name)?), last_modified(object));
    match header("If-Match") {
        Some(tags) if tags != "*" && !lists(&tags, object, false) => {
            return Verdict::Failed("If-Match");
        }
        None if since("If-Unmodified-Since").is_some_and(|since| modified > since) => {
            return Verdict::Failed("If-Unmodified-Since");
        }
        _ => {}
    }
    // A time that is yet to come is from a clock that ran fast, and says nothing about this object.
    let unchanged = modified..=modified.max(SystemTime::now());
    match header("If-None-Match") {
        Some(tags) if tags == "*" || lists(&tags, object, true) => {
            Verdict::NotModified("If-None-Match")
        }
        None if since(IF_MODIFIED).is_some_and(|since| unchanged.contains(&since)) => {
            Verdict::NotModified(IF_MODIFIED)
        }
        _ => Verdict::Proceed,
    }
}

/// A download that resumes must not splice two versions of an object.
pub(super) fn range_applies(request: &Request, object: &ObjectInfo) -> bool {
    request.header("if-range").is_none_or(|value| match date(&value) {
        Some(date) => date == last_modified(object),
        None => lists(&value, object, false),
    })
}

/// What a write or a deletion demands of the object in place.
///
/// The conditions are judged now, so that a client need not send a body in vain. The commit is then
/// held to the object that was judged. A write that comes between fails it, which is the safe side.
pub(super) async fn precondition(call: &Call<'_>) -> S3Result<Precondition> {
    let request = &call.request;
    // An empty one is most likely a tag that the client failed to get, and must not pass for no condition.
    for name in ["if-match", "if-none-match", "if-unmodified-since"] {
        if request.headers.contains_key(name) && request.header(name).is_none() {
            return Err(S3Error::argument(name, "", "must not be empty"));
        }
    }
    let (if_match, if_none_match) = (request.header("if-match"), request.header("if-none-match"));
    let has_date = check_date(request, "if-unmodified-since")?;
    if if_match.is_none() && if_none_match.is_none() && !has_date {
        return Ok(Precondition::None);
    }
    let object = match call.find_object().await {
        Err(Error::NoSuchKey | Error::NoSuchVersion | Error::DeleteMarker) => {
            return if_match.map_or(Ok(Precondition::Absent), |_| Err(Error::NoSuchKey.into()));
        }
        found => found?,
    };
    match judge(request, "", &object) {
        // HTTP has a write ignore that header.
        Verdict::Proceed | Verdict::NotModified(IF_MODIFIED) => {}
        Verdict::NotModified(condition) | Verdict::Failed(condition) => {
            return Err(failed(condition));
        }
    }
    Ok(match (if_match.as_deref(), if_none_match) {
        (Some("*"), None) => Precondition::Present,
        _ => Precondition::Etag(object.attributes.etag),
    })
}
