//! Reading and setting the tags of objects and of buckets.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use stripewise_store::{ObjectInfo, Store};

use super::{Answer, conditions, versioning};
use crate::buckets::persist;
use crate::limits;
use crate::policy::Action;
use crate::s3::call::Call;
use crate::s3::metadata::Metadata;
use crate::s3::tags::Tags;
use crate::s3::wire::response::{Response, WithHeaders, no_content};
use crate::s3::{S3Result, s3_error};

pub(super) async fn get_object(call: &Call<'_>) -> Answer {
    let object = call.object(Action::GetObjectTagging).await?;
    let response = Response::from(Tags::stored(&object.attributes.metadata).to_xml());
    Ok(response.with_all(versioning::header(call, &object)))
}

pub(super) async fn put_object(call: &Call<'_>) -> Answer {
    let tags = Tags::from_xml(&call.document, limits::OBJECT_TAGS)?;
    let tags = call.tags.get_or_init(|| tags);
    let object =
        change_object(call, Action::PutObjectTagging, |metadata| tags.store_in(metadata)).await?;
    Ok(Response::default().with_all(versioning::header(call, &object)))
}

pub(super) async fn delete_object(call: &Call<'_>) -> Answer {
    let clear = |metadata: &mut Metadata| Tags::default().store_in(metadata);
    let object = change_object(call, Action::DeleteObjectTagging, clear).await?;
    Ok(no_content().with_all(versioning::header(call, &object)))
}

/// Changes the metadata of the request's object, and leaves its time as it is. Returns it as it was.
pub(super) async fn change_object(
    call: &Call<'_>,
    action: Action,
    change: impl Fn(&mut Metadata),
) -> S3Result<ObjectInfo> {
    conditions::refuse_any(&call.request)?;
    let attempt = || async {
        let old = match call.object(action).await {
            Ok(object) => object,
            Err(refusal) => return Ok(Err(refusal)),
        };
        let mut new = old.attributes.clone();
        change(&mut new.metadata);
        let (bucket, key) = (&call.request.bucket, &call.request.key);
        call.store()
            .set_version_attributes(bucket, key, call.version, &old.attributes, new)
            .await?;
        Ok(Ok(old))
    };
    persist(attempt).await?
}

/// A bucket's tags have a row of their own, so the two are deleted in two commits. The time keeps
/// tags that a crash left behind off the next bucket of that name.
#[derive(Serialize, Deserialize)]
struct BucketTags<T> {
    bucket_created: SystemTime,
    tags: T,
}

fn setting(bucket: &str) -> String {
    format!("s3/bucket-tags/{bucket}")
}

pub(super) async fn get_bucket(call: &Call<'_>) -> Answer {
    let bucket = &call.bucket()?.info;
    let stored = call.store().setting(&setting(&bucket.name)).await?;
    stored
        .and_then(|json| serde_json::from_slice::<BucketTags<Tags>>(&json).ok())
        .filter(|stored| stored.bucket_created == bucket.created)
        .map(|stored| stored.tags.to_xml().into())
        .ok_or_else(|| s3_error!(NoSuchTagSet, "the bucket has no tags"))
}

pub(super) async fn put_bucket(call: &Call<'_>) -> Answer {
    let tags = Tags::from_xml(&call.document, limits::BUCKET_TAGS)?;
    set_on_bucket(call.store(), &call.request.bucket, &tags).await.map(|()| no_content())
}

pub(super) async fn delete_bucket(call: &Call<'_>) -> Answer {
    set_on_bucket(call.store(), &call.request.bucket, &Tags::default()).await.map(|()| no_content())
}

pub(super) async fn set_on_bucket(store: &Store, bucket: &str, tags: &Tags) -> S3Result<()> {
    let name = setting(bucket);
    let attempt = || async {
        let stored = BucketTags { bucket_created: store.bucket(bucket).await?.created, tags };
        let json = || serde_json::to_vec(&stored).expect("tags are named by strings");
        store
            .replace_setting(&name, store.setting(&name).await?, (tags.count() > 0).then(json))
            .await
    };
    Ok(persist(attempt).await?)
}

/// Deletes an empty bucket, and then its tags.
pub(super) async fn delete_with_bucket(store: &Store, bucket: &str) -> S3Result<()> {
    let name = setting(bucket);
    let tags = store.setting(&name).await?;
    store.delete_bucket(bucket).await?;
    if tags.is_some() {
        // The bucket is gone whatever comes of this.
        store.replace_setting(&name, tags, None).await.ok();
    }
    Ok(())
}
