//! CopyObject and UploadPartCopy. The bytes are read and written again, perhaps in another class,
//! unless an object is copied onto itself.

use std::ops::Range;

use futures::TryStreamExt;
use hyper::HeaderMap;
use s3s::dto::{
    self, CopyObjectInput, CopyObjectOutput, CopyObjectResult, CopyPartResult, CopySource, ETag,
    UploadPartCopyInput, UploadPartCopyOutput,
};
use s3s::{S3Request, S3Result, s3_error};
use stripewise_store::{Attributes, Precondition, Reader, Store, Writer};

use super::access::{require, rights};
use super::buckets::class_for;
use super::checksum::{self, Algorithm, Digests, Hasher, with_checksums};
use super::conditions::{self, Verdict};
use super::errors::{OrS3, to_s3};
use super::headers::{Metadata, is_kept, kept, text, to_keep};
use super::streams::Streams;
use super::tags::Tags;
use super::whole_checksum::{Kind, Recipe};
use super::{ingest, multipart, unsupported};
use crate::keys::Right;
use crate::limits;

pub(super) async fn object(
    store: &Store,
    streams: &Streams,
    request: S3Request<CopyObjectInput>,
) -> S3Result<CopyObjectOutput> {
    let (input, headers) = (&request.input, &request.headers);
    let (bucket, key) = (input.bucket.as_str(), input.key.as_str());
    let class = class_for(store, bucket, headers);
    let precondition = conditions::precondition(store, bucket, key, headers).await?;
    let algorithm =
        text(headers, "x-amz-checksum-algorithm").map(Algorithm::from_name).transpose()?;
    let replaces_metadata = replaces(headers, "x-amz-metadata-directive")?;
    let metadata = replaces_metadata.then(|| to_keep(headers)).transpose()?;
    let replaces_tags = replaces(headers, "x-amz-tagging-directive")?;
    let tags = replaces_tags.then(|| Tags::from_headers(headers)).transpose()?;
    store.bucket(bucket).await.or_s3()?;
    let reader = open_source(store, &input.copy_source, &request).await?;
    let source = reader.info().clone();

    let stored = &source.attributes.metadata;
    let mut metadata = metadata.unwrap_or_else(|| kept(stored));
    tags.unwrap_or_else(|| Tags::stored(stored)).store_in(&mut metadata);

    let is_in_place = locate(&input.copy_source)? == (bucket, key)
        && algorithm.is_none()
        && precondition == Precondition::None;
    let (old, new) = (&source.attributes, with_metadata(&source.attributes, metadata.clone()));
    let changed = if !is_in_place {
        None
    } else if !source.class.eq_ignore_ascii_case(class) {
        store.set_class(bucket, key, old, new, class).await.or_s3()?
    } else if replaces_metadata || replaces_tags {
        // Sync tools set a file's time this way, and would otherwise rewrite every byte to do it.
        store.set_attributes(bucket, key, old, new).await.or_s3()?;
        Some(source.clone())
    } else {
        return Err(s3_error!(
            InvalidRequest,
            "a copy onto itself must change the metadata, the tags or the class"
        ));
    };
    let object = match changed {
        Some(object) => object,
        None => {
            let algorithm =
                algorithm.or_else(|| checksum::stored(stored).next().map(|(found, _)| found));
            let (writer, digests) =
                transfer(store, streams, reader, 0..source.size, class, algorithm).await?;
            let attributes = digests.attributes(metadata);
            writer.finish_object(bucket, key, attributes, precondition).await.or_s3()?
        }
    };
    let metadata = &object.attributes.metadata;
    let result = with_checksums!(
        metadata,
        CopyObjectResult {
            e_tag: Some(conditions::etag(&object)),
            last_modified: Some(conditions::last_modified(&object)),
            checksum_type: Kind::xml(metadata)
        }
    );
    Ok(CopyObjectOutput { copy_object_result: Some(result), ..Default::default() })
}

pub(super) async fn part(
    store: &Store,
    streams: &Streams,
    request: S3Request<UploadPartCopyInput>,
) -> S3Result<UploadPartCopyOutput> {
    let input = &request.input;
    let number = multipart::part_number(input.part_number)?;
    let upload = store.upload(&input.bucket, &input.key, &input.upload_id).await.or_s3()?;
    let reader = open_source(store, &input.copy_source, &request).await?;
    let size = reader.info().size;
    let range = match input.copy_source_range.as_deref().map(dto::Range::parse) {
        None => 0..size,
        Some(Ok(dto::Range::Int { first, last: Some(last) })) if last < size => first..last + 1,
        Some(Ok(dto::Range::Int { last: Some(_), .. })) => {
            return Err(s3_error!(InvalidRange, "the range is outside the source's {size} bytes"));
        }
        Some(_) => {
            return Err(s3_error!(
                InvalidArgument,
                "x-amz-copy-source-range must be bytes=FIRST-LAST"
            ));
        }
    };
    let algorithm = Recipe::stored(&upload.attributes.metadata)?.map(|recipe| recipe.algorithm);
    let (writer, digests) =
        transfer(store, streams, reader, range, &upload.class, algorithm).await?;
    let part =
        writer.finish_part(&upload, number, digests.attributes(Metadata::new())).await.or_s3()?;
    let result = with_checksums!(
        digests.checksums,
        CopyPartResult {
            e_tag: Some(ETag::Strong(part.attributes.etag)),
            last_modified: Some(part.modified.into())
        }
    );
    Ok(UploadPartCopyOutput { copy_part_result: Some(result), ..Default::default() })
}

fn replaces(headers: &HeaderMap, directive: &str) -> S3Result<bool> {
    match text(headers, directive) {
        None | Some("COPY") => Ok(false),
        Some("REPLACE") => Ok(true),
        Some(_) => Err(s3_error!(InvalidArgument, "{directive} must be COPY or REPLACE")),
    }
}

fn locate(source: &CopySource) -> S3Result<(&str, &str)> {
    let CopySource::Bucket { bucket, key, version_id } = source else {
        return Err(s3_error!(NotImplemented, "copying from an access point is not implemented"));
    };
    unsupported::check_version(version_id.as_deref())?;
    Ok((bucket, key))
}

async fn open_source<T: Sync>(
    store: &Store,
    source: &CopySource,
    request: &S3Request<T>,
) -> S3Result<Reader> {
    let (bucket, key) = locate(source)?;
    require(rights(request), Right::Read, bucket)?;
    let reader = store.reader(bucket, key).await.or_s3()?;
    if conditions::judge(&request.headers, "x-amz-copy-source-", reader.info()) != Verdict::Proceed
    {
        return Err(s3_error!(PreconditionFailed, "the source does not meet the condition"));
    }
    Ok(reader)
}

async fn transfer(
    store: &Store,
    streams: &Streams,
    reader: Reader,
    range: Range<u64>,
    class: &str,
    algorithm: Option<Algorithm>,
) -> S3Result<(Writer, Digests)> {
    let (length, limit) = (range.end - range.start, limits::WRITE_BYTES);
    if length > limit {
        return Err(s3_error!(EntityTooLarge, "copy more than {limit} bytes in parts"));
    }
    let _slot = streams.admit(length).await?;
    let mut writer = store.writer(class).await.or_s3()?;
    let source = reader.read(range).or_s3()?.map_err(to_s3);
    let digests = ingest::pour(source, length, &mut writer, Hasher::new(algorithm)).await?;
    Ok((writer, digests))
}

fn with_metadata(old: &Attributes, metadata: Metadata) -> Attributes {
    let mut new = old.clone();
    // What describes the bytes, such as their checksums, stays.
    new.metadata.retain(|name, _| !is_kept(name));
    Tags::default().store_in(&mut new.metadata);
    new.metadata.extend(metadata);
    new
}
