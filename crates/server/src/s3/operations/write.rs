//! PutObject and PostObject, and what any request gives a new object.

use hyper::StatusCode;
use stripewise_store::{DEFAULT_CLASS, ObjectInfo, WriteOptions};
use urlencoding::encode;

use super::whole_checksum::{KIND, Kind};
use super::{Answer, acl, conditions, encryption, lock, versioning};
use crate::access::Target;
use crate::buckets::Settings;
use crate::policy::Action;
use crate::s3::body::checksum::{self, Claims};
use crate::s3::body::{Payload, ingest};
use crate::s3::call::Call;
use crate::s3::metadata::{self, Metadata};
use crate::s3::tags::Tags;
use crate::s3::wire::response::{Headers, Response, WithHeaders, empty, no_content};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Result, s3_error};

/// The class that a request names, or else that of its bucket.
pub(super) fn class_for(call: &Call<'_>) -> S3Result<String> {
    let own = call.store().default_class(&call.request.bucket).to_string();
    match call.request.header("x-amz-storage-class") {
        None => Ok(own),
        Some(named) if !call.settings()?.insists_on_class => Ok(named.into()),
        // Some clients name the default class when their user has named none.
        Some(named)
            if [DEFAULT_CLASS, &own].iter().any(|class| class.eq_ignore_ascii_case(&named)) =>
        {
            Ok(own)
        }
        Some(named) => {
            Err(s3_error!(InvalidStorageClass, "this bucket insists on the class {own}")
                .with("StorageClassRequested", named))
        }
    }
}

/// The lock and the encryption of a new object.
pub(super) fn options_for(call: &Call<'_>) -> S3Result<WriteOptions> {
    let mut options = WriteOptions::default();
    (options.lock, options.encrypt) = (lock::in_headers(call)?, encryption::for_write(call)?);
    Ok(options)
}

pub(super) fn expiration(
    settings: &Settings,
    object: &ObjectInfo,
) -> Option<(&'static str, String)> {
    Some(("x-amz-expiration", settings.lifecycle.as_ref()?.expiration(object)?))
}

/// What the answer to any write says of its new object.
pub(super) fn headers(settings: &Settings, object: &ObjectInfo) -> Headers {
    let encryption = encryption::pool_header(object.encryption.as_ref());
    [versioning::new_header(object), encryption, expiration(settings, object)]
        .into_iter()
        .flatten()
        .collect()
}

/// Adds the request's tags and ACL to `metadata`, if the caller may set them.
pub(super) async fn with_tags_and_acl(
    call: &Call<'_>,
    mut metadata: Metadata,
) -> S3Result<Metadata> {
    let target = Target::Object(&call.request.key, None);
    let (tags, acl) = (Tags::from_headers(&call.request)?, acl::in_header(&call.request));
    if tags.count() > 0 {
        call.require(Action::PutObjectTagging, target)?;
        tags.store_in(&mut metadata);
    }
    acl::admit(call, acl, target).await?;
    acl.store_in(&mut metadata);
    Ok(metadata)
}

async fn store(call: &Call<'_>, mut payload: Payload, least_bytes: u64) -> S3Result<ObjectInfo> {
    let request = &call.request;
    // Everything that can be refused without the body is, so that the client need not send it.
    let claims = Claims::new(request)?;
    let options = options_for(call)?;
    let metadata = with_tags_and_acl(call, metadata::to_keep(request)?).await?;
    let precondition = conditions::precondition(call).await;
    if precondition.is_err() && request.header("expect").is_none() {
        // This client reads no answer until it has sent everything, and it acts on this one.
        while payload.next().await?.is_some() {}
    }
    let precondition = precondition?;
    let mut writer = call.store().writer_with(&class_for(call)?, &options).await?;

    let digests = ingest::receive(&mut payload, &claims, &mut writer, None).await?;
    if payload.received < least_bytes {
        return Err(s3_error!(
            EntityTooSmall,
            "the form's policy needs at least {least_bytes} bytes"
        )
        .with("ProposedSize", payload.received)
        .with("MinSizeAllowed", least_bytes));
    }
    let attributes = digests.attributes(metadata);
    Ok(writer.finish_object(&request.bucket, &request.key, attributes, precondition).await?)
}

fn describe(call: &Call<'_>, response: Response, object: &ObjectInfo) -> Answer {
    let metadata = &object.attributes.metadata;
    Ok(response
        .with_all(headers(call.settings()?, object))
        .with_all(encryption::headers(&call.request, None))
        .with("etag", conditions::etag(object))
        .with_all(checksum::stored(metadata).map(|(algorithm, value)| (algorithm.header(), value)))
        .with_all(Kind::of(metadata).map(|kind| (KIND, kind.name()))))
}

pub(super) async fn put(call: &Call<'_>, payload: Payload) -> Answer {
    describe(call, Response::default(), &store(call, payload, 0).await?)
}

pub(super) async fn post(call: &Call<'_>, payload: Payload) -> Answer {
    let form = call.form.as_ref().expect("the gate has read it");
    let object = store(call, payload, form.least_bytes).await?;
    let (bucket, key) = (&call.request.bucket, &object.key);
    let location = call.request.location(key);
    // As on S3, a redirect or a status that can't be used is passed over.
    let is_url = |url: &&String| {
        (url.starts_with("http://") || url.starts_with("https://"))
            && !url.contains(char::is_control)
    };
    let response = match (form.redirect.as_ref().filter(is_url), form.status.as_deref()) {
        (Some(url), _) => {
            let (page, fragment) = url.split_at(url.find('#').unwrap_or(url.len()));
            let (joint, etag) =
                (if page.contains('?') { '&' } else { '?' }, conditions::etag(&object));
            let url = format!(
                "{page}{joint}bucket={bucket}&key={}&etag={}{fragment}",
                encode(key),
                encode(&etag)
            );
            return describe(call, empty(StatusCode::SEE_OTHER).with("location", url), &object);
        }
        (None, Some("200")) => Response::default(),
        (None, Some("201")) => {
            let xml = Xml::without_namespace("PostResponse")
                .text("Location", &location)
                .text("Bucket", bucket);
            let mut response = Response::from(xml.text("Key", key).etag(&object.attributes.etag));
            *response.status_mut() = StatusCode::CREATED;
            response
        }
        (None, _) => no_content(),
    };
    describe(call, response.with("location", location), &object)
}
