//! Creating and listing buckets, and their default classes.

use hyper::HeaderMap;
use s3s::dto::{
    Bucket, CreateBucketInput, CreateBucketOutput, ListBucketsInput, ListBucketsOutput,
};
use s3s::{S3Request, S3Result, s3_error};
use stripewise_store::{Error, Store};

use super::access::{require, rights};
use super::acl::owner;
use super::errors::OrS3;
use super::headers::text;
use crate::keys::Right;

/// The class that a request names, or else the default of its bucket.
pub(super) fn class_for<'a>(store: &'a Store, bucket: &str, headers: &'a HeaderMap) -> &'a str {
    text(headers, "x-amz-storage-class").unwrap_or_else(|| store.default_class(bucket))
}

pub(super) async fn create(
    store: &Store,
    request: S3Request<CreateBucketInput>,
) -> S3Result<CreateBucketOutput> {
    let input = &request.input;
    let configuration = input.create_bucket_configuration.as_ref();
    if configuration.is_some_and(|given| given.bucket.is_some() || given.location.is_some()) {
        return Err(s3_error!(NotImplemented, "directory buckets are not implemented"));
    }
    // In this region alone S3 lets an owner create a bucket twice, and clients count on it.
    let may_exist = request.region.as_ref().is_some_and(|region| region.as_str() == "us-east-1");
    let created = match require(rights(&request), Right::Admin, &input.bucket) {
        Ok(()) => store.create_bucket(&input.bucket).await,
        Err(denied) => match store.bucket(&input.bucket).await {
            Err(Error::NoSuchBucket) => return Err(denied),
            found => found.and(Err(Error::BucketExists)),
        },
    };
    match created {
        Err(Error::BucketExists) if may_exist => {}
        created => created.or_s3()?,
    }
    Ok(CreateBucketOutput { location: Some(format!("/{}", input.bucket)) })
}

pub(super) async fn list(
    store: &Store,
    request: S3Request<ListBucketsInput>,
) -> S3Result<ListBucketsOutput> {
    let (rights, input) = (rights(&request).clone(), request.input);
    let limit = match input.max_buckets {
        None => usize::MAX,
        Some(limit @ 1..) => limit as usize,
        Some(_) => return Err(s3_error!(InvalidArgument, "max-buckets must be at least 1")),
    };
    let prefix = input.prefix.as_deref().unwrap_or_default();
    let after = input.continuation_token.unwrap_or_default();
    let mut found = store.buckets().await.or_s3()?;
    found.retain(|bucket| bucket.name.starts_with(prefix) && bucket.name > after);
    found.retain(|bucket| rights.allow(Right::Read, &bucket.name));
    found.sort_by(|a, b| a.name.cmp(&b.name));
    let continuation_token = (found.len() > limit).then(|| found[limit - 1].name.clone());
    let buckets = found.into_iter().take(limit).map(|bucket| Bucket {
        name: Some(bucket.name),
        creation_date: Some(bucket.created.into()),
        bucket_region: None,
    });
    Ok(ListBucketsOutput {
        buckets: Some(buckets.collect()),
        continuation_token,
        owner: Some(owner()),
        prefix: input.prefix,
    })
}
