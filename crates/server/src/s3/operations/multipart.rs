//! Starting and aborting a multipart upload, and writing and listing its parts.

use stripewise_store::{Attributes, PartInfo, UploadInfo};

use super::listing::page_size;
use super::whole_checksum::Recipe;
use super::{Answer, acl, conditions, encryption, write};
use crate::limits;
use crate::s3::body::checksum::{self, Claims};
use crate::s3::body::{Payload, ingest};
use crate::s3::call::Call;
use crate::s3::metadata::{self, Metadata};
use crate::s3::wire::request::Request;
use crate::s3::wire::response::{Response, WithHeaders, no_content};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Error, S3Result};

fn bad_number(given: &str) -> S3Error {
    S3Error::argument("partNumber", given, &format!("must be from 1 to {}", limits::PARTS))
}

pub(super) fn check_number(number: u32) -> S3Result<u32> {
    (1..=limits::PARTS)
        .contains(&number)
        .then_some(number)
        .ok_or_else(|| bad_number(&number.to_string()))
}

pub(super) fn part_number(request: &Request) -> S3Result<Option<u32>> {
    request.numeric_parameter("partNumber")?.map(check_number).transpose()
}

/// The upload that a request names.
pub(super) async fn upload(call: &Call<'_>) -> S3Result<UploadInfo> {
    let (request, id) = (&call.request, call.request.parameter("uploadId").unwrap_or_default());
    Ok(call.store().upload(&request.bucket, &request.key, id).await?)
}

pub(super) async fn part_of_upload(call: &Call<'_>) -> S3Result<(UploadInfo, u32)> {
    let number = part_number(&call.request)?.ok_or_else(|| bad_number(""))?;
    Ok((upload(call).await?, number))
}

/// The elements that listings of parts and of uploads both have.
pub(super) fn describe(xml: Xml, upload: &UploadInfo) -> Xml {
    let xml = xml.text("UploadId", &upload.id).element("Initiator", acl::account);
    let xml = xml.element("Owner", acl::account).text("StorageClass", &upload.class);
    Recipe::write(xml, &upload.attributes.metadata)
}

pub(super) async fn create(call: &Call<'_>) -> Answer {
    let Request { bucket, key, .. } = &call.request;
    // Some SDKs send the conditions here too. Only those of the completion are held at its commit.
    conditions::precondition(call).await?;
    let options = write::options_for(call)?;
    let (mut attributes, mut recipe) = (Attributes::default(), Metadata::new());
    if let Some(given) = Recipe::from_headers(&call.request)? {
        given.store_in(&mut recipe);
    }
    attributes.metadata = write::with_tags_and_acl(call, metadata::to_keep(&call.request)?).await?;
    attributes.metadata.extend(recipe.clone());
    let upload = call
        .store()
        .create_upload_with(bucket, key, &write::class_for(call)?, attributes, &options)
        .await?;
    let xml = Xml::new("InitiateMultipartUploadResult").text("Bucket", bucket).text("Key", key);
    Ok(Response::from(xml.text("UploadId", upload.id))
        .with_all(recipe)
        .with_all(encryption::headers(&call.request, upload.encryption.as_ref())))
}

pub(super) async fn put_part(call: &Call<'_>, mut payload: Payload) -> Answer {
    let claims = Claims::new(&call.request)?;
    let (upload, number) = part_of_upload(call).await?;
    let key = encryption::unlock(&call.request, encryption::OWN, upload.encryption.as_ref())?;
    let mut writer = call.store().part_writer(&upload, key.as_ref()).await?;
    let algorithm = Recipe::stored(&upload.attributes.metadata)?.map(|recipe| recipe.algorithm);
    let digests = ingest::receive(&mut payload, &claims, &mut writer, algorithm).await?;
    let part = writer.finish_part(&upload, number, digests.attributes(Metadata::new())).await?;
    let response = Response::default().with("etag", format!("\"{}\"", part.attributes.etag));
    let encryption = encryption::headers(&call.request, upload.encryption.as_ref());
    Ok(response.with_all(digests.checksums).with_all(encryption))
}

pub(super) async fn abort(call: &Call<'_>) -> Answer {
    call.store().abort_upload(&upload(call).await?).await?;
    Ok(no_content())
}

pub(super) async fn list_parts(call: &Call<'_>) -> Answer {
    let limit = page_size(call.request.numeric_parameter("max-parts")?);
    let after = call.request.numeric_parameter("part-number-marker")?.unwrap_or(0);
    let upload = upload(call).await?;
    encryption::check_any_key(&call.request, upload.encryption.as_ref())?;
    let mut parts = call.store().parts(&upload).await?;
    parts.retain(|part| part.number > after);
    let is_truncated = limit > 0 && parts.len() > limit;
    parts.truncate(limit);
    let part = |xml: Xml, part: &PartInfo| {
        let xml = xml.text("PartNumber", part.number).time("LastModified", part.modified);
        let xml = xml.etag(&part.attributes.etag).text("Size", part.size);
        checksum::write_stored(xml, &part.attributes.metadata)
    };
    let xml = Xml::new("ListPartsResult").text("Bucket", &upload.bucket).text("Key", &upload.key);
    let xml = describe(xml, &upload)
        .text("PartNumberMarker", after)
        .text("NextPartNumberMarker", parts.last().map_or(0, |part| part.number))
        .text("MaxParts", limit)
        .text("IsTruncated", is_truncated);
    Ok(xml.each("Part", &parts, part).into())
}
