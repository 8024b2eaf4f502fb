//! Tags of objects and of buckets.

use std::collections::BTreeMap;
use std::time::SystemTime;

use hyper::HeaderMap;
use s3s::dto::{Tag, Tagging};
use s3s::{S3Result, s3_error};
use serde::{Deserialize, Serialize};
use stripewise_store::{Error, Store};

use super::errors::OrS3;
use super::headers::{Metadata, text};
use crate::limits;

/// In an object's or an upload's metadata: its tags, as JSON.
const STORED: &str = "tags";

#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Tags(BTreeMap<String, String>);

impl Tags {
    fn new(pairs: impl Iterator<Item = (String, String)>, limit: usize) -> S3Result<Self> {
        let mut tags = BTreeMap::new();
        for (name, value) in pairs {
            let fits = |text: &str, most| {
                text.encode_utf16().count() <= most && !text.contains(char::is_control)
            };
            if name.is_empty() || !fits(&name, 128) || !fits(&value, 256) {
                return Err(s3_error!(
                    InvalidTag,
                    "a tag has a key of 1 to 128 printable characters, and a value of up to 256"
                ));
            }
            if tags.insert(name, value).is_some() {
                return Err(s3_error!(InvalidTag, "two tags have the same key"));
            }
            if tags.len() > limit {
                return Err(s3_error!(InvalidTag, "there may be at most {limit} tags"));
            }
        }
        Ok(Self(tags))
    }

    pub(super) fn from_xml(tagging: Tagging, limit: usize) -> S3Result<Self> {
        let pair = |tag: Tag| (tag.key.unwrap_or_default(), tag.value.unwrap_or_default());
        Self::new(tagging.tag_set.into_iter().map(pair), limit)
    }

    pub(super) fn from_headers(headers: &HeaderMap) -> S3Result<Self> {
        let header = text(headers, "x-amz-tagging").unwrap_or_default();
        Self::new(form_urlencoded::parse(header.as_bytes()).into_owned(), limits::OBJECT_TAGS)
    }

    /// A library user may have stored something else under the name, which then is not tags.
    pub(super) fn stored(metadata: &Metadata) -> Self {
        metadata.get(STORED).and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
    }

    pub(super) fn store_in(&self, metadata: &mut Metadata) {
        if self.0.is_empty() {
            metadata.remove(STORED);
        } else {
            metadata.insert(STORED.into(), to_json(self));
        }
    }

    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn into_xml(self) -> Vec<Tag> {
        self.0.into_iter().map(|(key, value)| Tag { key: Some(key), value: Some(value) }).collect()
    }
}

fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("tags are named by strings")
}

/// Repeats a compare-and-swap that other writers overtake. Tagging has no condition to fail.
async fn persist<F: Future<Output = Result<(), Error>>>(attempt: impl Fn() -> F) -> S3Result<()> {
    const ATTEMPTS: usize = 64;
    for _ in 0..ATTEMPTS {
        match attempt().await {
            Err(Error::PreconditionFailed) => {}
            done => return done.or_s3(),
        }
    }
    Err(Error::Busy).or_s3()
}

pub(super) async fn set_on_object(
    store: &Store,
    bucket: &str,
    key: &str,
    tags: &Tags,
) -> S3Result<()> {
    let attempt = || async {
        let old = store.object(bucket, key).await?.attributes;
        let mut new = old.clone();
        tags.store_in(&mut new.metadata);
        store.set_attributes(bucket, key, &old, new).await
    };
    persist(attempt).await
}

/// A bucket and its tags are deleted in two commits. The time keeps tags that a crash left behind
/// off the next bucket of that name.
#[derive(Serialize, Deserialize)]
struct BucketTags<T> {
    bucket_created: SystemTime,
    tags: T,
}

fn setting(bucket: &str) -> String {
    format!("s3/bucket-tags/{bucket}")
}

pub(super) async fn of_bucket(store: &Store, bucket: &str) -> S3Result<Tags> {
    let created = store.bucket(bucket).await.or_s3()?.created;
    let stored = store.setting(&setting(bucket)).await.or_s3()?;
    stored
        .and_then(|json| serde_json::from_slice::<BucketTags<Tags>>(&json).ok())
        .filter(|stored| stored.bucket_created == created)
        .map(|stored| stored.tags)
        .ok_or_else(|| s3_error!(NoSuchTagSet, "the bucket has no tags"))
}

pub(super) async fn set_on_bucket(store: &Store, bucket: &str, tags: &Tags) -> S3Result<()> {
    let name = setting(bucket);
    let attempt = || async {
        let bucket_created = store.bucket(bucket).await?.created;
        let new = (tags.count() > 0).then(|| to_json(&BucketTags { bucket_created, tags }).into());
        store.replace_setting(&name, store.setting(&name).await?, new).await
    };
    persist(attempt).await
}

/// Deletes an empty bucket, and then its tags.
pub(super) async fn delete_with_bucket(store: &Store, bucket: &str) -> S3Result<()> {
    let name = setting(bucket);
    let tags = store.setting(&name).await.or_s3()?;
    store.delete_bucket(bucket).await.or_s3()?;
    if tags.is_some() {
        // The bucket is gone whatever comes of this.
        store.replace_setting(&name, tags, None).await.ok();
    }
    Ok(())
}
