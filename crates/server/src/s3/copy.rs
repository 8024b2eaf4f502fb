//! CopyObject and UploadPartCopy. The bytes are read and written again, perhaps in another class.

use std::ops::Range;

use futures::TryStreamExt;
use hyper::HeaderMap;
use s3s::dto::{
    self, CopyObjectInput, CopyObjectOutput, CopyObjectResult, CopyPartResult, CopySource, ETag,
    UploadPartCopyInput, UploadPartCopyOutput,
};
use s3s::{S3Request, S3Result, s3_error};
use stripewise_store::{ObjectInfo, Precondition, Reader, Store, Writer};

use super::checksum::{self, Algorithm, Digests, Hasher};
use super::conditions::{self, Verdict};
use super::errors::{OrS3, to_s3};
use super::headers::{Metadata, kept, storage_class, text, to_keep};
use super::streams::Streams;
use super::{ingest, multipart, unsupported};
use crate::limits;

pub(super) async fn object(
    store: &Store,
    streams: &Streams,
    request: S3Request<CopyObjectInput>,
) -> S3Result<CopyObjectOutput> {
    let (input, headers) = (&request.input, &request.headers);
    let (bucket, key) = (input.bucket.as_str(), input.key.as_str());
    let class = storage_class(headers);
    let precondition = conditions::precondition(headers)?;
    let algorithm =
        text(headers, "x-amz-checksum-algorithm").map(Algorithm::from_name).transpose()?;
    let replacement = match text(headers, "x-amz-metadata-directive") {
        None | Some("COPY") => None,
        Some("REPLACE") => Some(to_keep(headers)?),
        Some(_) => {
            return Err(s3_error!(
                InvalidArgument,
                "x-amz-metadata-directive must be COPY or REPLACE"
            ));
        }
    };
    store.bucket(bucket).await.or_s3()?;
    let reader = open_source(store, &input.copy_source, headers).await?;
    let source = reader.info().clone();

    let keeps_bytes = locate(&input.copy_source)? == (bucket, key)
        && source.class.eq_ignore_ascii_case(class)
        && algorithm.is_none()
        && precondition == Precondition::None;
    let object = match replacement {
        Some(metadata) if keeps_bytes => replace_metadata(store, bucket, source, metadata).await?,
        None if keeps_bytes => {
            return Err(s3_error!(
                InvalidRequest,
                "a copy onto itself must change the metadata or the class"
            ));
        }
        _ => {
            let stored = &source.attributes.metadata;
            let algorithm =
                algorithm.or_else(|| checksum::stored(stored).next().map(|(found, _)| found));
            let (writer, digests) =
                transfer(store, streams, reader, 0..source.size, class, algorithm).await?;
            let attributes = digests.attributes(replacement.unwrap_or_else(|| kept(stored)));
            writer.finish_object(bucket, key, attributes, precondition).await.or_s3()?
        }
    };
    let result = CopyObjectResult {
        e_tag: Some(conditions::etag(&object)),
        last_modified: Some(conditions::last_modified(&object)),
        ..Default::default()
    };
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
    let reader = open_source(store, &input.copy_source, &request.headers).await?;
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
    let algorithm = multipart::algorithm(&upload)?;
    let (writer, digests) =
        transfer(store, streams, reader, range, &upload.class, algorithm).await?;
    let part =
        writer.finish_part(&upload, number, digests.attributes(Metadata::new())).await.or_s3()?;
    let checksum = |algorithm: Algorithm| digests.checksums.get(algorithm.header()).cloned();
    let result = CopyPartResult {
        e_tag: Some(ETag::Strong(part.attributes.etag)),
        last_modified: Some(part.modified.into()),
        checksum_crc32: checksum(Algorithm::Crc32),
        checksum_crc32c: checksum(Algorithm::Crc32c),
        checksum_crc64nvme: checksum(Algorithm::Crc64Nvme),
        checksum_sha1: checksum(Algorithm::Sha1),
        checksum_sha256: checksum(Algorithm::Sha256),
    };
    Ok(UploadPartCopyOutput { copy_part_result: Some(result), ..Default::default() })
}

fn locate(source: &CopySource) -> S3Result<(&str, &str)> {
    let CopySource::Bucket { bucket, key, version_id } = source else {
        return Err(s3_error!(NotImplemented, "copying from an access point is not implemented"));
    };
    unsupported::check_version(version_id.as_deref())?;
    Ok((bucket, key))
}

async fn open_source(store: &Store, source: &CopySource, headers: &HeaderMap) -> S3Result<Reader> {
    let (bucket, key) = locate(source)?;
    let reader = store.reader(bucket, key).await.or_s3()?;
    if conditions::judge(headers, "x-amz-copy-source-", reader.info()) != Verdict::Proceed {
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

/// Sync tools set a file's time this way, and would otherwise rewrite every byte to do it.
async fn replace_metadata(
    store: &Store,
    bucket: &str,
    object: ObjectInfo,
    metadata: Metadata,
) -> S3Result<ObjectInfo> {
    let old = &object.attributes;
    let mut new = old.clone();
    new.metadata = metadata;
    let checksums = checksum::stored(&old.metadata);
    new.metadata
        .extend(checksums.map(|(algorithm, value)| (algorithm.header().to_owned(), value.clone())));
    store.set_attributes(bucket, &object.key, old, new).await.or_s3()?;
    Ok(object)
}
