//! What the admin API shows and sets of buckets.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use stripewise_store::{Error, Status};
use tokio::time::timeout;

use crate::buckets::{Buckets, Settings};

/// The status must still be shown when a cluster's catalog does not answer.
const CATALOG_WAIT: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SetBucket {
    bucket: String,
    insists_on_class: bool,
}

pub(super) async fn set(buckets: &Buckets, asked: SetBucket) -> Result<(), Error> {
    let change = |settings: &mut Settings| {
        settings.insists_on_class = asked.insists_on_class;
        Ok(())
    };
    match buckets.find(&asked.bucket).await {
        Err(Error::NoSuchBucket) => {
            Err(Error::Invalid(format!("there is no bucket {:?}", asked.bucket)))
        }
        found => buckets.edit(&found?, change).await,
    }
}

/// Adds `public`: the buckets that callers with no key can reach, or null if that can't be told now.
pub(super) async fn with_public(status: Status, buckets: &Buckets) -> Value {
    let mut public = timeout(CATALOG_WAIT, buckets.overview()).await.ok().and_then(Result::ok);
    public.iter_mut().for_each(|all| all.retain(|bucket| !bucket.public.is_empty()));
    let mut status = json!(status);
    status["public"] = json!(public);
    status
}
