//! Multipart uploads.

use s3s::dto::{
    CompleteMultipartUploadInput, CompleteMultipartUploadOutput, CompletedPart,
    CreateMultipartUploadInput, CreateMultipartUploadOutput, ETag, ListPartsInput, ListPartsOutput,
    Part, UploadPartInput, UploadPartOutput,
};
use s3s::{S3Request, S3Response, S3Result, s3_error};
use stripewise_store::{Attributes, Error, ObjectInfo, PartInfo, Store, UploadInfo};

use super::buckets::owner;
use super::checksum::{self, Algorithm, Claims, Hasher};
use super::errors::{OrS3, to_s3};
use super::headers::{Metadata, kept, storage_class, text, to_headers, to_keep};
use super::listing::page_size;
use super::{conditions, ingest};
use crate::limits;

/// In an upload's metadata: the checksum to compute for each of its parts.
const ALGORITHM: &str = "x-amz-checksum-algorithm";
/// In an object's metadata: the upload that made it.
const UPLOAD_ID: &str = "upload-id";

pub(super) fn part_number(number: i32) -> S3Result<u32> {
    let number = u32::try_from(number).ok().filter(|number| (1..=limits::PARTS).contains(number));
    number.ok_or_else(|| {
        s3_error!(InvalidArgument, "a part number must be from 1 to {}", limits::PARTS)
    })
}

pub(super) fn algorithm(upload: &UploadInfo) -> S3Result<Option<Algorithm>> {
    upload.attributes.metadata.get(ALGORITHM).map(|name| Algorithm::from_name(name)).transpose()
}

pub(super) async fn create(
    store: &Store,
    request: S3Request<CreateMultipartUploadInput>,
) -> S3Result<CreateMultipartUploadOutput> {
    let mut attributes = Attributes::default();
    attributes.metadata = to_keep(&request.headers)?;
    if let Some(name) = text(&request.headers, ALGORITHM) {
        Algorithm::from_name(name)?;
        attributes.metadata.insert(ALGORITHM.into(), name.into());
    }
    let (input, class) = (request.input, storage_class(&request.headers));
    let upload = store.create_upload(&input.bucket, &input.key, class, attributes).await.or_s3()?;
    Ok(CreateMultipartUploadOutput {
        bucket: Some(upload.bucket),
        key: Some(upload.key),
        upload_id: Some(upload.id),
        checksum_algorithm: input.checksum_algorithm,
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
    let digests = ingest::receive(&request, body, &mut writer, algorithm(&upload)?).await?;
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
        let checksum =
            |algorithm: Algorithm| part.attributes.metadata.get(algorithm.header()).cloned();
        Part {
            part_number: Some(part.number as i32),
            size: Some(part.size as i64),
            e_tag: Some(ETag::Strong(part.attributes.etag.clone())),
            last_modified: Some(part.modified.into()),
            checksum_crc32: checksum(Algorithm::Crc32),
            checksum_crc32c: checksum(Algorithm::Crc32c),
            checksum_crc64nvme: checksum(Algorithm::Crc64Nvme),
            checksum_sha1: checksum(Algorithm::Sha1),
            checksum_sha256: checksum(Algorithm::Sha256),
        }
    });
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
        ..Default::default()
    })
}

pub(super) async fn complete(
    store: &Store,
    mut request: S3Request<CompleteMultipartUploadInput>,
) -> S3Result<CompleteMultipartUploadOutput> {
    Claims::new(&request.headers)?.md5_only().verify_xml(&request)?;
    let listed =
        request.input.multipart_upload.take().and_then(|body| body.parts).unwrap_or_default();
    let listed = listed.into_iter().map(Listed::new).collect::<S3Result<Vec<_>>>()?;
    if listed.is_empty() {
        return Err(s3_error!(MalformedXML, "an upload needs at least one part"));
    }
    if !listed.is_sorted_by(|a, b| a.number < b.number) {
        return Err(s3_error!(
            InvalidPartOrder,
            "parts must be listed in ascending order, each once"
        ));
    }
    let etag = combined_etag(&listed)?;
    let CompleteMultipartUploadInput { bucket, key, upload_id, .. } = &request.input;
    match store.upload(bucket, key, upload_id).await {
        Ok(upload) => assemble(store, &request, &upload, &listed, &etag).await?,
        // A client that missed the answer asks again, and must not be told that its upload is lost.
        Err(Error::NoSuchUpload) => {
            let is_result = |object: ObjectInfo| {
                object.attributes.etag == etag
                    && object.attributes.metadata.get(UPLOAD_ID) == Some(upload_id)
            };
            if !store.object(bucket, key).await.is_ok_and(is_result) {
                return Err(to_s3(Error::NoSuchUpload));
            }
        }
        Err(error) => return Err(to_s3(error)),
    }
    Ok(CompleteMultipartUploadOutput {
        location: Some(request.uri.path().to_owned()),
        bucket: Some(request.input.bucket),
        key: Some(request.input.key),
        e_tag: Some(ETag::Strong(etag)),
        ..Default::default()
    })
}

/// A part as the client describes it.
struct Listed {
    number: u32,
    etag: String,
    checksums: Metadata,
}

impl Listed {
    fn new(part: CompletedPart) -> S3Result<Self> {
        let (Some(number), Some(etag)) = (part.part_number, part.e_tag) else {
            return Err(s3_error!(MalformedXML, "each part needs a number and an ETag"));
        };
        let checksums = checksum::by_header([
            part.checksum_crc32,
            part.checksum_crc32c,
            part.checksum_crc64nvme,
            part.checksum_sha1,
            part.checksum_sha256,
        ]);
        Ok(Self { number: part_number(number)?, etag: etag.into_value(), checksums })
    }

    fn find<'a>(&self, stored: &'a [PartInfo]) -> S3Result<&'a PartInfo> {
        let number = self.number;
        let part =
            stored.binary_search_by_key(&number, |part| part.number).ok().map(|at| &stored[at]);
        let part = part
            .filter(|part| part.attributes.etag == self.etag)
            .ok_or(Error::InvalidPart(number))
            .or_s3()?;
        let differs = |(name, value): &(&String, &String)| {
            !value.is_empty() && part.attributes.metadata.get(*name) != Some(value)
        };
        match self.checksums.iter().find(differs) {
            Some((name, _)) => {
                Err(s3_error!(InvalidPart, "part {number} was not uploaded with this {name}"))
            }
            None => Ok(part),
        }
    }
}

/// The MD5 of the parts' MD5s, and their count.
fn combined_etag(parts: &[Listed]) -> S3Result<String> {
    let mut hasher = Hasher::new([]);
    for part in parts {
        hasher.update(
            &hex_simd::decode_to_vec(&part.etag)
                .map_err(|_| to_s3(Error::InvalidPart(part.number)))?,
        );
    }
    Ok(format!("{}-{}", hasher.finish().etag(), parts.len()))
}

async fn assemble(
    store: &Store,
    request: &S3Request<CompleteMultipartUploadInput>,
    upload: &UploadInfo,
    listed: &[Listed],
    etag: &str,
) -> S3Result<()> {
    let precondition = conditions::precondition(&request.headers)?;
    let stored = store.parts(upload).await.or_s3()?;
    let parts = listed.iter().map(|part| part.find(&stored)).collect::<S3Result<Vec<_>>>()?;
    let least = limits::MIN_PART_BYTES;
    if let Some(small) = parts.iter().rev().skip(1).find(|part| part.size < least) {
        return Err(s3_error!(
            EntityTooSmall,
            "part {} is not the last, and is under {least} bytes",
            small.number
        ));
    }
    let size: u64 = parts.iter().map(|part| part.size).sum();
    if request.input.mpu_object_size.is_some_and(|claimed| claimed != size as i64) {
        return Err(s3_error!(
            InvalidRequest,
            "the parts hold {size} bytes, not x-amz-mp-object-size"
        ));
    }
    for algorithm in Algorithm::ALL {
        let name = algorithm.header();
        if text(&request.headers, name)
            .is_some_and(|claimed| !algorithm.matches_parts(claimed, &parts))
        {
            return Err(s3_error!(
                BadDigest,
                "the parts do not match the object's {name}, or came without one"
            ));
        }
    }
    let mut attributes = Attributes::new(etag);
    attributes.metadata = kept(&upload.attributes.metadata);
    attributes.metadata.insert(UPLOAD_ID.into(), upload.id.clone());
    // The store compares the ETags again in its commit, in case a part was sent anew meanwhile.
    let parts = listed.iter().map(|part| (part.number, part.etag.clone())).collect();
    store.complete_upload(upload, parts, attributes, precondition).await.or_s3()?;
    Ok(())
}
