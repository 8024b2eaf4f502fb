//! Starting a multipart upload, and writing and listing its parts.

use s3s::dto::{
    ChecksumType, CreateMultipartUploadInput, CreateMultipartUploadOutput, ETag, ListPartsInput,
    ListPartsOutput, Part, UploadPartInput, UploadPartOutput,
};
use s3s::{S3Request, S3Response, S3Result, s3_error};
use stripewise_store::{Attributes, Store};

use super::acl::owner;
use super::buckets::class_for;
use super::checksum::with_checksums;
use super::errors::OrS3;
use super::headers::{Metadata, to_headers, to_store};
use super::ingest;
use super::listing::page_size;
use super::whole_checksum::Recipe;
use crate::limits;

pub(super) fn part_number(number: i32) -> S3Result<u32> {
    let number = u32::try_from(number).ok().filter(|number| (1..=limits::PARTS).contains(number));
    number.ok_or_else(|| {
        s3_error!(InvalidArgument, "a part number must be from 1 to {}", limits::PARTS)
    })
}

pub(super) async fn create(
    store: &Store,
    request: S3Request<CreateMultipartUploadInput>,
) -> S3Result<CreateMultipartUploadOutput> {
    let mut attributes = Attributes::default();
    attributes.metadata = to_store(&request.headers)?;
    let recipe = Recipe::from_headers(&request.headers)?;
    if let Some(recipe) = recipe {
        recipe.store_in(&mut attributes.metadata);
    }
    let input = request.input;
    let class = class_for(store, &input.bucket, &request.headers);
    let upload = store.create_upload(&input.bucket, &input.key, class, attributes).await.or_s3()?;
    Ok(CreateMultipartUploadOutput {
        bucket: Some(upload.bucket),
        key: Some(upload.key),
        upload_id: Some(upload.id),
        checksum_algorithm: recipe.map(|recipe| recipe.algorithm.name().into()),
        checksum_type: recipe.map(|recipe| ChecksumType::from_static(recipe.kind.name())),
        ..Default::default()
    })
}

pub(super) async fn put_part(
    store: &Store,
    mut request: S3Request<UploadPartInput>,
) -> S3Result<S3Response<UploadPartOutput>> {
    let body = request.input.body.take();
    let input = &request.input;
    let number = part_number(input.part_number)?;
    let upload = store.upload(&input.bucket, &input.key, &input.upload_id).await.or_s3()?;
    let mut writer = store.writer(&upload.class).await.or_s3()?;
    let algorithm = Recipe::stored(&upload.attributes.metadata)?.map(|recipe| recipe.algorithm);
    let digests = ingest::receive(&request, body, &mut writer, algorithm).await?;
    let part =
        writer.finish_part(&upload, number, digests.attributes(Metadata::new())).await.or_s3()?;
    let output =
        UploadPartOutput { e_tag: Some(ETag::Strong(part.attributes.etag)), ..Default::default() };
    Ok(S3Response::with_headers(output, to_headers(&digests.checksums)))
}

pub(super) async fn list_parts(store: &Store, input: ListPartsInput) -> S3Result<ListPartsOutput> {
    let limit = page_size(input.max_parts)?;
    let after = input.part_number_marker.unwrap_or(0);
    let upload = store.upload(&input.bucket, &input.key, &input.upload_id).await.or_s3()?;
    let mut parts = store.parts(&upload).await.or_s3()?;
    parts.retain(|part| part.number as i32 > after);
    let is_truncated = limit > 0 && parts.len() > limit;
    parts.truncate(limit);
    let listed = parts.iter().map(|part| {
        with_checksums!(
            part.attributes.metadata,
            Part {
                part_number: Some(part.number as i32),
                size: Some(part.size as i64),
                e_tag: Some(ETag::Strong(part.attributes.etag.clone())),
                last_modified: Some(part.modified.into())
            }
        )
    });
    let recipe = Recipe::stored(&upload.attributes.metadata)?;
    Ok(ListPartsOutput {
        parts: Some(listed.collect()),
        part_number_marker: Some(after),
        next_part_number_marker: parts.last().map(|part| part.number as i32),
        max_parts: Some(limit as i32),
        is_truncated: Some(is_truncated),
        bucket: Some(upload.bucket),
        key: Some(upload.key),
        upload_id: Some(upload.id),
        storage_class: Some(upload.class.into()),
        owner: Some(owner()),
        checksum_algorithm: recipe.map(|recipe| recipe.algorithm.name().into()),
        checksum_type: recipe.map(|recipe| ChecksumType::from_static(recipe.kind.name())),
        ..Default::default()
    })
}
