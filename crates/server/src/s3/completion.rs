//! CompleteMultipartUpload.

use s3s::dto::{CompleteMultipartUploadInput, CompleteMultipartUploadOutput, CompletedPart, ETag};
use s3s::{S3ErrorCode, S3Request, S3Result, s3_error};
use stripewise_store::{Attributes, Error, ObjectInfo, PartInfo, Store, UploadInfo};

use super::checksum::{self, Hasher, with_checksums};
use super::conditions;
use super::errors::{OrS3, to_s3};
use super::headers::{Metadata, kept};
use super::multipart::part_number;
use super::tags::Tags;
use super::whole_checksum::{self, Kind};
use crate::limits;

/// In an object's metadata: the upload that made it.
const UPLOAD_ID: &str = "upload-id";

pub(super) async fn complete(
    store: &Store,
    mut request: S3Request<CompleteMultipartUploadInput>,
) -> S3Result<CompleteMultipartUploadOutput> {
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
    let assembled = match store.upload(bucket, key, upload_id).await {
        Ok(upload) => assemble(store, &request, &upload, &listed, &etag).await,
        Err(error) => Err(to_s3(error)),
    };
    let object = match assembled {
        // A client that missed the answer asks again, perhaps while its first request is still
        // under way, and must not be told that its upload is lost.
        Err(error) if *error.code() == S3ErrorCode::NoSuchUpload => {
            let is_result = |object: &ObjectInfo| {
                object.attributes.etag == etag
                    && object.attributes.metadata.get(UPLOAD_ID) == Some(upload_id)
            };
            store.object(bucket, key).await.ok().filter(is_result).ok_or(error)?
        }
        other => other?,
    };
    let metadata = &object.attributes.metadata;
    Ok(with_checksums!(
        metadata,
        CompleteMultipartUploadOutput {
            location: Some(request.uri.path().to_owned()),
            bucket: Some(request.input.bucket),
            key: Some(request.input.key),
            e_tag: Some(ETag::Strong(etag)),
            checksum_type: Kind::xml(metadata),
            ..Default::default()
        }
    ))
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
) -> S3Result<ObjectInfo> {
    let precondition =
        conditions::precondition(store, &upload.bucket, &upload.key, &request.headers).await?;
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
    let given = &upload.attributes.metadata;
    let mut attributes = Attributes::new(etag);
    attributes.metadata = whole_checksum::settle(given, &request.headers, &parts)?;
    attributes.metadata.extend(kept(given));
    Tags::stored(given).store_in(&mut attributes.metadata);
    attributes.metadata.insert(UPLOAD_ID.into(), upload.id.clone());
    // The store compares the ETags again in its commit, in case a part was sent anew meanwhile.
    let parts = listed.iter().map(|part| (part.number, part.etag.clone())).collect();
    store.complete_upload(upload, parts, attributes, precondition).await.or_s3()
}
