//! Hands each operation to its module. `operations` must list it too, or it answers 501.

use s3s::dto::*;
use s3s::{S3, S3Request, S3Response, S3Result};
use stripewise_store::Store;

use super::errors::OrS3;
use super::streams::Streams;
use super::tags::{self, Tags};
use super::{acl, attributes, buckets, completion, copy, delete, listing, multipart, read, write};
use crate::limits;

pub(super) struct Service {
    pub(super) store: Store,
    pub(super) streams: Streams,
}

type Answer<T> = S3Result<S3Response<T>>;

fn empty<T, Output: Default>(_found: T) -> S3Response<Output> {
    S3Response::new(Output::default())
}

#[async_trait::async_trait]
impl S3 for Service {
    async fn list_buckets(
        &self,
        request: S3Request<ListBucketsInput>,
    ) -> Answer<ListBucketsOutput> {
        buckets::list(&self.store, request).await.map(S3Response::new)
    }

    async fn create_bucket(
        &self,
        request: S3Request<CreateBucketInput>,
    ) -> Answer<CreateBucketOutput> {
        buckets::create(&self.store, request).await.map(S3Response::new)
    }

    async fn head_bucket(&self, request: S3Request<HeadBucketInput>) -> Answer<HeadBucketOutput> {
        self.store.bucket(&request.input.bucket).await.or_s3().map(empty)
    }

    async fn get_bucket_location(
        &self,
        request: S3Request<GetBucketLocationInput>,
    ) -> Answer<GetBucketLocationOutput> {
        // No location means us-east-1, which is as good as any: every region is accepted.
        self.store.bucket(&request.input.bucket).await.or_s3().map(empty)
    }

    async fn delete_bucket(
        &self,
        request: S3Request<DeleteBucketInput>,
    ) -> Answer<DeleteBucketOutput> {
        tags::delete_with_bucket(&self.store, &request.input.bucket).await.map(empty)
    }

    async fn get_bucket_versioning(
        &self,
        request: S3Request<GetBucketVersioningInput>,
    ) -> Answer<GetBucketVersioningOutput> {
        // No status means that versioning was never turned on.
        self.store.bucket(&request.input.bucket).await.or_s3().map(empty)
    }

    async fn get_bucket_tagging(
        &self,
        request: S3Request<GetBucketTaggingInput>,
    ) -> Answer<GetBucketTaggingOutput> {
        let tag_set = tags::of_bucket(&self.store, &request.input.bucket).await?.into_xml();
        Ok(S3Response::new(GetBucketTaggingOutput { tag_set }))
    }

    async fn put_bucket_tagging(
        &self,
        request: S3Request<PutBucketTaggingInput>,
    ) -> Answer<PutBucketTaggingOutput> {
        let tags = Tags::from_xml(request.input.tagging, limits::BUCKET_TAGS)?;
        tags::set_on_bucket(&self.store, &request.input.bucket, &tags).await.map(empty)
    }

    async fn delete_bucket_tagging(
        &self,
        request: S3Request<DeleteBucketTaggingInput>,
    ) -> Answer<DeleteBucketTaggingOutput> {
        tags::set_on_bucket(&self.store, &request.input.bucket, &Tags::default()).await.map(empty)
    }

    async fn get_bucket_acl(
        &self,
        request: S3Request<GetBucketAclInput>,
    ) -> Answer<GetBucketAclOutput> {
        self.store.bucket(&request.input.bucket).await.or_s3()?;
        let (owner, grants) = (Some(acl::owner()), Some(acl::grants()));
        Ok(S3Response::new(GetBucketAclOutput { owner, grants }))
    }

    async fn put_bucket_acl(
        &self,
        request: S3Request<PutBucketAclInput>,
    ) -> Answer<PutBucketAclOutput> {
        acl::check_unchanged(request.input.access_control_policy.as_ref())?;
        self.store.bucket(&request.input.bucket).await.or_s3().map(empty)
    }

    async fn put_object(&self, request: S3Request<PutObjectInput>) -> Answer<PutObjectOutput> {
        write::put(&self.store, request).await
    }

    async fn get_object(&self, request: S3Request<GetObjectInput>) -> Answer<GetObjectOutput> {
        read::get(&self.store, &self.streams, request).await
    }

    async fn head_object(&self, request: S3Request<HeadObjectInput>) -> Answer<HeadObjectOutput> {
        read::head(&self.store, request).await
    }

    async fn get_object_attributes(
        &self,
        request: S3Request<GetObjectAttributesInput>,
    ) -> Answer<GetObjectAttributesOutput> {
        attributes::get(&self.store, request.input).await
    }

    async fn get_object_tagging(
        &self,
        request: S3Request<GetObjectTaggingInput>,
    ) -> Answer<GetObjectTaggingOutput> {
        let object = self.store.object(&request.input.bucket, &request.input.key).await.or_s3()?;
        let tag_set = Tags::stored(&object.attributes.metadata).into_xml();
        Ok(S3Response::new(GetObjectTaggingOutput { tag_set, version_id: None }))
    }

    async fn put_object_tagging(
        &self,
        request: S3Request<PutObjectTaggingInput>,
    ) -> Answer<PutObjectTaggingOutput> {
        let PutObjectTaggingInput { bucket, key, tagging, .. } = request.input;
        let tags = Tags::from_xml(tagging, limits::OBJECT_TAGS)?;
        tags::set_on_object(&self.store, &bucket, &key, &tags).await.map(empty)
    }

    async fn delete_object_tagging(
        &self,
        request: S3Request<DeleteObjectTaggingInput>,
    ) -> Answer<DeleteObjectTaggingOutput> {
        let DeleteObjectTaggingInput { bucket, key, .. } = request.input;
        tags::set_on_object(&self.store, &bucket, &key, &Tags::default()).await.map(empty)
    }

    async fn get_object_acl(
        &self,
        request: S3Request<GetObjectAclInput>,
    ) -> Answer<GetObjectAclOutput> {
        self.store.object(&request.input.bucket, &request.input.key).await.or_s3()?;
        let (owner, grants) = (Some(acl::owner()), Some(acl::grants()));
        Ok(S3Response::new(GetObjectAclOutput { owner, grants, request_charged: None }))
    }

    async fn put_object_acl(
        &self,
        request: S3Request<PutObjectAclInput>,
    ) -> Answer<PutObjectAclOutput> {
        acl::check_unchanged(request.input.access_control_policy.as_ref())?;
        self.store.object(&request.input.bucket, &request.input.key).await.or_s3().map(empty)
    }

    async fn copy_object(&self, request: S3Request<CopyObjectInput>) -> Answer<CopyObjectOutput> {
        copy::object(&self.store, &self.streams, request).await.map(S3Response::new)
    }

    async fn delete_object(
        &self,
        request: S3Request<DeleteObjectInput>,
    ) -> Answer<DeleteObjectOutput> {
        delete::one(&self.store, request).await.map(S3Response::new)
    }

    async fn delete_objects(
        &self,
        request: S3Request<DeleteObjectsInput>,
    ) -> Answer<DeleteObjectsOutput> {
        delete::many(&self.store, request).await.map(S3Response::new)
    }

    async fn list_objects(
        &self,
        request: S3Request<ListObjectsInput>,
    ) -> Answer<ListObjectsOutput> {
        listing::objects_v1(&self.store, request.input).await.map(S3Response::new)
    }

    async fn list_objects_v2(
        &self,
        request: S3Request<ListObjectsV2Input>,
    ) -> Answer<ListObjectsV2Output> {
        listing::objects_v2(&self.store, request.input).await.map(S3Response::new)
    }

    async fn list_object_versions(
        &self,
        request: S3Request<ListObjectVersionsInput>,
    ) -> Answer<ListObjectVersionsOutput> {
        listing::versions(&self.store, request.input).await.map(S3Response::new)
    }

    async fn create_multipart_upload(
        &self,
        request: S3Request<CreateMultipartUploadInput>,
    ) -> Answer<CreateMultipartUploadOutput> {
        multipart::create(&self.store, request).await.map(S3Response::new)
    }

    async fn upload_part(&self, request: S3Request<UploadPartInput>) -> Answer<UploadPartOutput> {
        multipart::put_part(&self.store, request).await
    }

    async fn upload_part_copy(
        &self,
        request: S3Request<UploadPartCopyInput>,
    ) -> Answer<UploadPartCopyOutput> {
        copy::part(&self.store, &self.streams, request).await.map(S3Response::new)
    }

    async fn complete_multipart_upload(
        &self,
        request: S3Request<CompleteMultipartUploadInput>,
    ) -> Answer<CompleteMultipartUploadOutput> {
        completion::complete(&self.store, request).await.map(S3Response::new)
    }

    async fn abort_multipart_upload(
        &self,
        request: S3Request<AbortMultipartUploadInput>,
    ) -> Answer<AbortMultipartUploadOutput> {
        let input = request.input;
        let upload =
            self.store.upload(&input.bucket, &input.key, &input.upload_id).await.or_s3()?;
        self.store.abort_upload(&upload).await.or_s3().map(empty)
    }

    async fn list_parts(&self, request: S3Request<ListPartsInput>) -> Answer<ListPartsOutput> {
        multipart::list_parts(&self.store, request.input).await.map(S3Response::new)
    }

    async fn list_multipart_uploads(
        &self,
        request: S3Request<ListMultipartUploadsInput>,
    ) -> Answer<ListMultipartUploadsOutput> {
        listing::uploads(&self.store, request.input).await.map(S3Response::new)
    }
}
