//! PutObject.

use s3s::dto::{PutObjectInput, PutObjectOutput};
use s3s::{S3Request, S3Response, S3Result};
use stripewise_store::Store;

use super::buckets::class_for;
use super::errors::OrS3;
use super::headers::{to_headers, to_store};
use super::{conditions, ingest};

pub(super) async fn put(
    store: &Store,
    mut request: S3Request<PutObjectInput>,
) -> S3Result<S3Response<PutObjectOutput>> {
    let body = request.input.body.take();
    let PutObjectInput { bucket, key, .. } = &request.input;
    // Everything that can be refused without the body is, so that the client need not send it.
    let metadata = to_store(&request.headers)?;
    let precondition = conditions::precondition(store, bucket, key, &request.headers).await?;
    store.bucket(bucket).await.or_s3()?;
    let mut writer = store.writer(class_for(store, bucket, &request.headers)).await.or_s3()?;

    let digests = ingest::receive(&request, body, &mut writer, None).await?;
    let attributes = digests.attributes(metadata);
    let object = writer.finish_object(bucket, key, attributes, precondition).await.or_s3()?;
    let output = PutObjectOutput { e_tag: Some(conditions::etag(&object)), ..Default::default() };
    Ok(S3Response::with_headers(output, to_headers(&digests.checksums)))
}
