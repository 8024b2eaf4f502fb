//! DeleteObject and DeleteObjects.

use futures::future::join_all;
use stripewise_store::{Deleted, Deletion, Precondition};

use super::versioning::VERSION_ID;
use super::{Answer, conditions, lock};
use crate::access::Target;
use crate::limits;
use crate::policy::Action;
use crate::s3::call::{Call, Place};
use crate::s3::wire::document::{self, Element};
use crate::s3::wire::request::parse_version;
use crate::s3::wire::response::{WithHeaders, no_content};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Result, s3_error};

/// Deletions under way at once for one request. They share a commit.
const BATCH: usize = 100;

pub(super) async fn one(call: &Call<'_>) -> Answer {
    let precondition = conditions::precondition(call).await?;
    let deleted = delete(call, call.place(), &call.request.key, precondition).await?;
    let version = deleted.version.filter(|_| call.place().has_versions);
    Ok(no_content()
        .with_all(version.map(|version| (VERSION_ID, version.to_string())))
        .with_all(deleted.is_delete_marker.then_some(("x-amz-delete-marker", "true"))))
}

async fn delete(
    call: &Call<'_>,
    place: Place<'_>,
    key: &str,
    precondition: Precondition,
) -> S3Result<Deleted> {
    let mut deletion = Deletion::default();
    (deletion.version, deletion.precondition) = (place.version, precondition);
    deletion.bypass_governance = lock::bypasses(call, place, key);
    Ok(call.store().delete(place.bucket, key, deletion).await?)
}

/// An object as the client names it.
struct Listed {
    key: String,
    version: Option<String>,
    etag: Option<String>,
    has_other_condition: bool,
}

impl Listed {
    fn read(object: &mut Element) -> S3Result<Self> {
        let other = object.optional_text("Size")?.or(object.optional_text("LastModifiedTime")?);
        Ok(Self {
            key: object.text("Key")?,
            version: object.optional_text("VersionId")?.filter(|id| !id.is_empty()),
            etag: object.optional_text("ETag")?,
            has_other_condition: other.is_some(),
        })
    }

    async fn delete(&self, call: &Call<'_>) -> S3Result<Deleted> {
        let version = self.version.as_deref().map(parse_version).transpose()?;
        let place = Place { version, ..call.place() };
        call.require_in(place, Action::DeleteObject, Target::Object(&self.key, None))?;
        if self.has_other_condition {
            return Err(s3_error!(
                NotImplemented,
                "a condition on size or time is not implemented"
            ));
        }
        let precondition = match self.etag.as_deref().map(conditions::unquote) {
            None => Precondition::None,
            Some("*") => Precondition::Present,
            Some(etag) => Precondition::Etag(etag.to_owned()),
        };
        delete(call, place, &self.key, precondition).await
    }
}

pub(super) async fn many(call: &Call<'_>) -> Answer {
    conditions::refuse_any(&call.request)?;
    let (objects, is_quiet) = document::parse(&call.document, "Delete", |delete| {
        Ok((delete.each("Object", Listed::read)?, delete.value("Quiet")?.unwrap_or(false)))
    })?;
    if !(1..=limits::PAGE).contains(&objects.len()) {
        return Err(s3_error!(MalformedXML, "one request may delete 1 to {} keys", limits::PAGE));
    }
    let mut xml = Xml::new("DeleteResult");
    for batch in objects.chunks(BATCH) {
        let results = join_all(batch.iter().map(|object| object.delete(call))).await;
        for (object, result) in batch.iter().zip(results) {
            let name = |xml: Xml| xml.text("Key", &object.key).texts("VersionId", &object.version);
            xml = match result {
                Ok(_) if is_quiet => xml,
                Ok(deleted) => xml.element("Deleted", |xml| {
                    let marker = deleted.version.filter(|_| deleted.is_delete_marker);
                    name(xml)
                        .texts("DeleteMarker", marker.map(|_| true))
                        .texts("DeleteMarkerVersionId", marker)
                }),
                Err(error) => xml.element("Error", |xml| {
                    name(xml)
                        .text("Code", format!("{:?}", error.code))
                        .text("Message", error.message)
                }),
            };
        }
    }
    Ok(xml.into())
}
