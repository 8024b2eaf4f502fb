//! Buckets and their settings, which the store keeps in each bucket's own row.
//!
//! Every request consults the store, so a change holds on every host once it is acknowledged.

mod cors;
pub(crate) mod lifecycle;
mod overview;
mod settings;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use stripewise_store::{BucketInfo, Error, ObjectInfo, Store, VersionId, Versioning};
use tokio::sync::Notify;

pub(crate) use cors::CorsRule;
pub(crate) use settings::{Acl, DEFAULT_REGION, Ownership, PublicAccessBlock, Settings};

/// Among a bucket's settings in the store: [`Settings`], as JSON.
const STORED: &str = "s3";
const MAX_CACHED: usize = 256;

#[derive(Clone)]
pub(crate) struct Bucket {
    pub(crate) info: BucketInfo,
    pub(crate) settings: Arc<Settings>,
}

impl Bucket {
    pub(crate) fn has_versions(&self) -> bool {
        self.info.versioning != Versioning::Off
    }

    /// Whether the current object would stay as a version, if its key were deleted.
    pub(crate) fn outlives_deletion(&self, object: &ObjectInfo) -> bool {
        self.info.versioning == Versioning::Enabled || object.version != VersionId::NULL
    }
}

pub(crate) struct Buckets {
    store: Store,
    pub(crate) lifecycle_changed: Notify,
    /// By their stored text, which saves parsing it for each request.
    parsed: Mutex<HashMap<String, Arc<Settings>>>,
}

/// Repeats a compare-and-swap that other writers overtake.
pub(crate) async fn persist<T, F>(attempt: impl Fn() -> F) -> Result<T, Error>
where
    F: Future<Output = Result<T, Error>>,
{
    const ATTEMPTS: usize = 64;
    for _ in 0..ATTEMPTS {
        match attempt().await {
            Err(Error::PreconditionFailed) => {}
            done => return done,
        }
    }
    Err(Error::Busy)
}

impl Buckets {
    pub(crate) fn new(store: Store) -> Self {
        Self { store, lifecycle_changed: Notify::new(), parsed: Mutex::default() }
    }

    pub(crate) async fn find(&self, name: &str) -> Result<Bucket, Error> {
        self.parse(self.store.bucket(name).await?)
    }

    pub(crate) fn parse(&self, info: BucketInfo) -> Result<Bucket, Error> {
        let text = info.settings.get(STORED).map_or("{}", String::as_str);
        let cache = || self.parsed.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(settings) = cache().get(text).cloned() {
            return Ok(Bucket { info, settings });
        }
        let settings = Arc::new(serde_json::from_str(text).map_err(|_| {
            Error::Unavailable("this bucket's settings were written by a newer Stripewise".into())
        })?);
        let mut cache = cache();
        if cache.len() >= MAX_CACHED {
            cache.clear();
        }
        cache.insert(text.to_owned(), Arc::clone(&settings));
        Ok(Bucket { info, settings })
    }

    pub(crate) async fn create(
        &self,
        name: &str,
        settings: &Settings,
        has_object_lock: bool,
    ) -> Result<(), Error> {
        let settings = with_settings(BTreeMap::new(), settings);
        match has_object_lock {
            true => self.store.create_bucket_with_lock(name, settings).await,
            false => self.store.create_bucket_with(name, settings).await,
        }
    }

    /// Applies `change` to the latest settings of this bucket, and never to a later namesake's.
    pub(crate) async fn edit<E: From<Error>>(
        &self,
        bucket: &Bucket,
        change: impl Fn(&mut Settings) -> Result<(), E>,
    ) -> Result<(), E> {
        let attempt = || async {
            let Bucket { info, settings } = self.find(&bucket.info.name).await?;
            if info.created != bucket.info.created {
                return Err(Error::NoSuchBucket);
            }
            let mut settings = Settings::clone(&settings);
            if let Err(refusal) = change(&mut settings) {
                return Ok(Err(refusal));
            }
            let new = with_settings(info.settings.clone(), &settings);
            if new != info.settings {
                self.store.replace_bucket_settings(&info, new).await?;
            }
            Ok(Ok(()))
        };
        persist(attempt).await?
    }
}

fn with_settings(mut all: BTreeMap<String, String>, ours: &Settings) -> BTreeMap<String, String> {
    match serde_json::to_string(ours).expect("settings are named by strings") {
        text if text == "{}" => all.remove(STORED),
        text => all.insert(STORED.into(), text),
    };
    all
}
