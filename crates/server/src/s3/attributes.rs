//! GetObjectAttributes.

use s3s::dto::{
    self, GetObjectAttributesInput, GetObjectAttributesOutput, GetObjectAttributesParts,
    ObjectAttributes, ObjectPart,
};
use s3s::{S3Response, S3Result, s3_error};
use stripewise_store::{ObjectInfo, Store};

use super::checksum::{self, with_checksums};
use super::conditions::{etag, last_modified};
use super::errors::OrS3;
use super::listing::page_size;
use super::response::BareEtag;
use super::whole_checksum::{Kind, of_part};

pub(super) async fn get(
    store: &Store,
    input: GetObjectAttributesInput,
) -> S3Result<S3Response<GetObjectAttributesOutput>> {
    let object = store.object(&input.bucket, &input.key).await.or_s3()?;
    let metadata = &object.attributes.metadata;
    let mut output = GetObjectAttributesOutput {
        last_modified: Some(last_modified(&object)),
        ..Default::default()
    };
    for name in input.object_attributes.iter().flat_map(|list| list.as_str().split(',')) {
        match name.trim() {
            ObjectAttributes::ETAG => output.e_tag = Some(etag(&object)),
            ObjectAttributes::OBJECT_SIZE => output.object_size = Some(object.size as i64),
            ObjectAttributes::STORAGE_CLASS => {
                output.storage_class = Some(object.class.clone().into());
            }
            ObjectAttributes::CHECKSUM => {
                output.checksum = checksum::stored(metadata).next().map(|_| {
                    with_checksums!(metadata, dto::Checksum { checksum_type: Kind::xml(metadata) })
                });
            }
            ObjectAttributes::OBJECT_PARTS if object.part_sizes.is_empty() => {}
            ObjectAttributes::OBJECT_PARTS => output.object_parts = Some(parts(&object, &input)?),
            name => return Err(s3_error!(InvalidArgument, "objects have no attribute {name:?}")),
        }
    }
    let mut response = S3Response::new(output);
    response.extensions.insert(BareEtag);
    Ok(response)
}

/// The parts of a finished object are numbered from 1, whatever they were uploaded as.
fn parts(
    object: &ObjectInfo,
    input: &GetObjectAttributesInput,
) -> S3Result<GetObjectAttributesParts> {
    let (total, limit) = (object.part_sizes.len(), page_size(input.max_parts)?);
    let after = input.part_number_marker.unwrap_or(0).max(0);
    let (start, end) = (total.min(after as usize), total.min(after as usize + limit));
    let part = |index: usize| {
        let checksums = of_part(object, index);
        with_checksums!(
            checksums,
            ObjectPart {
                part_number: Some(index as i32 + 1),
                size: Some(object.part_sizes[index] as i64)
            }
        )
    };
    Ok(GetObjectAttributesParts {
        parts: Some((start..end).map(part).collect()),
        total_parts_count: Some(total as i32),
        part_number_marker: Some(after),
        next_part_number_marker: Some(end as i32),
        max_parts: Some(limit as i32),
        is_truncated: Some(limit > 0 && end < total),
    })
}
