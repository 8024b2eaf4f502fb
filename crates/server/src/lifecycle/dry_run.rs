//! What a bucket's lifecycle rules would do, the disabled ones included.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use stripewise_store::{Error, Store};

use super::judge::{Judge, Step};
use super::walk::Walk;
use crate::buckets::Buckets;
use crate::buckets::lifecycle::Lifecycle;
use crate::limits;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Question {
    bucket: String,
    /// Judge the bucket's present content as of this many days from now.
    #[serde(default)]
    in_days: u32,
}

#[derive(Default, Serialize)]
pub(crate) struct Outcome {
    /// How far the rules' clock is behind the calendar.
    behind_seconds: u64,
    count: u64,
    /// Of the versions that would be deleted for good.
    deleted_bytes: u64,
    /// The first page of them.
    steps: Vec<Shown>,
}

#[derive(Serialize)]
struct Shown {
    action: String,
    key: String,
    /// Of the version or the upload.
    id: String,
    bytes: u64,
    rule: String,
}

pub(crate) async fn dry_run(
    store: &Store,
    buckets: &Buckets,
    day: Duration,
    Question { bucket, in_days }: Question,
) -> Result<Outcome, Error> {
    let found = buckets.find(&bucket).await.map_err(|error| match error {
        Error::NoSuchBucket => Error::Invalid(format!("there is no bucket {bucket:?}")),
        other => other,
    })?;
    let none = || Error::Invalid(format!("the bucket {bucket} has no lifecycle rules"));
    let (lifecycle, clocks) =
        (found.settings.lifecycle.as_ref().ok_or_else(none)?, Lifecycle::clocks(store));
    let now = lifecycle.now(clocks);
    let mut outcome = Outcome { behind_seconds: (clocks.0 - now) / 1000, ..Outcome::default() };
    let then = now.saturating_add((day.as_millis() as u64).saturating_mul(in_days.into()));
    let mut walk = Walk::new(store, &bucket, Judge::new(lifecycle, then, day, true));
    while let Some(due) = walk.next().await? {
        for (step, rule) in due {
            let (action, key, id, bytes) = match step {
                Step::Abort(upload) => ("abort upload".into(), upload.key, upload.id, 0),
                Step::Transition(version, class) => {
                    let object = version.object;
                    (
                        format!("move to {class}"),
                        object.key,
                        object.version.to_string(),
                        object.size,
                    )
                }
                Step::Expire(version) => {
                    let object = version.object;
                    let action = if version.is_delete_marker {
                        "remove marker"
                    } else if version.is_latest && found.outlives_deletion(&object) {
                        "add marker"
                    } else {
                        outcome.deleted_bytes += object.size;
                        "delete"
                    };
                    (action.into(), object.key, object.version.to_string(), object.size)
                }
            };
            outcome.count += 1;
            if outcome.steps.len() < limits::PAGE {
                outcome.steps.push(Shown { action, key, id, bytes, rule: rule.into() });
            }
        }
        tokio::task::yield_now().await;
    }
    Ok(outcome)
}
