//! DeleteObject and DeleteObjects.

use futures::future::join_all;
use s3s::dto::{
    self, DeleteObjectInput, DeleteObjectOutput, DeleteObjectsInput, DeleteObjectsOutput,
    DeletedObject, ObjectIdentifier,
};
use s3s::{S3Request, S3Result, s3_error};
use stripewise_store::{Precondition, Store};

use super::errors::OrS3;
use super::{conditions, unsupported};
use crate::limits;

/// Deletions under way at once for one request. They share a commit.
const BATCH: usize = 100;

pub(super) async fn one(
    store: &Store,
    request: S3Request<DeleteObjectInput>,
) -> S3Result<DeleteObjectOutput> {
    let DeleteObjectInput { bucket, key, .. } = &request.input;
    let precondition = conditions::precondition(store, bucket, key, &request.headers).await?;
    store.delete_object(bucket, key, precondition).await.or_s3()?;
    Ok(DeleteObjectOutput::default())
}

pub(super) async fn many(
    store: &Store,
    request: S3Request<DeleteObjectsInput>,
) -> S3Result<DeleteObjectsOutput> {
    let DeleteObjectsInput { bucket, delete, .. } = &request.input;
    if delete.objects.len() > limits::PAGE {
        return Err(s3_error!(
            MalformedXML,
            "one request may delete at most {} keys",
            limits::PAGE
        ));
    }
    store.bucket(bucket).await.or_s3()?;
    let (mut deleted, mut errors) = (Vec::new(), Vec::new());
    for batch in delete.objects.chunks(BATCH) {
        let results = join_all(batch.iter().map(|object| listed(store, bucket, object))).await;
        for (object, result) in batch.iter().zip(results) {
            let (key, version_id) = (Some(object.key.clone()), object.version_id.clone());
            match result {
                Ok(()) if delete.quiet == Some(true) => {}
                Ok(()) => deleted.push(DeletedObject { key, version_id, ..Default::default() }),
                Err(error) => errors.push(dto::Error {
                    code: Some(error.code().as_str().to_owned()),
                    message: error.message().map(str::to_owned),
                    key,
                    version_id,
                }),
            }
        }
    }
    Ok(DeleteObjectsOutput { deleted: Some(deleted), errors: Some(errors), ..Default::default() })
}

async fn listed(store: &Store, bucket: &str, object: &ObjectIdentifier) -> S3Result<()> {
    unsupported::check_version(object.version_id.as_deref())?;
    if object.size.is_some() || object.last_modified_time.is_some() {
        return Err(s3_error!(NotImplemented, "a condition on size or time is not implemented"));
    }
    let precondition = match object.e_tag.as_ref().map(dto::ETag::value) {
        None => Precondition::None,
        Some("*") => Precondition::Present,
        Some(etag) => Precondition::Etag(etag.to_owned()),
    };
    store.delete_object(bucket, &object.key, precondition).await.or_s3()
}
