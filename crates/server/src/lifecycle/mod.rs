//! Applies buckets' lifecycle rules: when they change, at a start, and after each midnight.
//!
//! The store checks each step in its transaction: that the version and the rules are still as they
//! were judged, and that no lock forbids it.

mod dry_run;
mod judge;
mod walk;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use stripewise_store::{BucketInfo, Error, Store};
use tokio::time::{Instant, sleep, timeout};

pub(crate) use self::dry_run::dry_run;
use self::judge::{Judge, Step};
use self::walk::Walk;
use crate::buckets::lifecycle::Lifecycle;
use crate::buckets::{Bucket, Buckets};

/// How soon a midnight is noticed, or a rule that another host has set. Looking reads only the index.
const LOOK: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(600);

/// A bucket's last pass.
struct Pass {
    bucket: BucketInfo,
    day_number: u64,
    retry_at: Option<Instant>,
}

/// Never returns.
pub(crate) async fn run(store: Store, buckets: Arc<Buckets>, day: Duration) {
    let (store, mut passes) = (&store, BTreeMap::<String, Pass>::new());
    let is_cluster = store.status().cluster.is_some();
    loop {
        let all = if store.is_leader() { store.buckets().await.ok() } else { None };
        // One machine with no rules has nothing to look for until some are set.
        let mut may_be_due = is_cluster || all.is_none();
        if let Some(all) = &all {
            passes.retain(|name, _| all.binary_search_by(|bucket| bucket.name.cmp(name)).is_ok());
        }
        for bucket in all.into_iter().flatten().filter_map(|info| buckets.parse(info).ok()) {
            let Some(lifecycle) = &bucket.settings.lifecycle else { continue };
            may_be_due = true;
            if lifecycle.is_ahead_of(Lifecycle::clocks(store)) {
                follow_calendar_back(store, &buckets, &bucket).await;
                continue;
            }
            let (name, now) = (&bucket.info.name, lifecycle.now(Lifecycle::clocks(store)));
            let day_number = now / (day.as_millis() as u64).max(1);
            let is_done = |last: &Pass| {
                (&last.bucket, last.day_number) == (&bucket.info, day_number)
                    && last.retry_at.is_none_or(|at| Instant::now() < at)
            };
            if passes.get(name).is_some_and(is_done) {
                continue;
            }
            let (steps, outcome) =
                pass(store, &bucket.info, Judge::new(lifecycle, now, day, false)).await;
            if steps > 0 {
                tracing::info!(bucket = name, steps, "lifecycle rules were applied");
            }
            if let Err(error) = &outcome {
                tracing::warn!(
                    bucket = name,
                    "lifecycle rules can't all be applied for now: {error}"
                );
            }
            let retry_at = outcome.err().map(|_| Instant::now() + RETRY);
            passes.insert(name.clone(), Pass { bucket: bucket.info.clone(), day_number, retry_at });
        }
        let pause = if may_be_due { LOOK.min(day / 20) } else { Duration::MAX };
        let _ = timeout(pause, buckets.lifecycle_changed.notified()).await;
    }
}

async fn follow_calendar_back(store: &Store, buckets: &Buckets, bucket: &Bucket) {
    let (name, clocks) = (&bucket.info.name, Lifecycle::clocks(store));
    let edit = buckets.edit(bucket, |settings| {
        settings.lifecycle.iter_mut().for_each(|lifecycle| lifecycle.set_at = clocks);
        Ok::<(), Error>(())
    });
    match edit.await {
        Ok(()) => tracing::warn!(
            bucket = name,
            "the calendar went back, and so did the clock of the lifecycle rules"
        ),
        Err(error) => tracing::warn!(
            bucket = name,
            "lifecycle rules wait, since the calendar went back: {error}"
        ),
    }
}

/// Returns how many steps it took, and the last error. It works a third of the time.
async fn pass(store: &Store, bucket: &BucketInfo, judge: Judge<'_>) -> (u64, Result<(), Error>) {
    let (mut walk, mut steps, mut outcome) = (Walk::new(store, &bucket.name, judge), 0, Ok(()));
    // New rules get a pass of their own.
    while store.bucket(&bucket.name).await.ok().is_none_or(|now| now == *bucket) {
        let mut started = Instant::now();
        let due = match walk.next().await {
            Ok(Some(due)) => due,
            Ok(None) | Err(Error::NoSuchBucket) => break,
            Err(error) => return (steps, Err(error)),
        };
        // Removals share a commit. A transition may have to copy bytes, so it goes alone.
        let is_quick = |step: &Step| !matches!(step, Step::Transition(..));
        for batch in due.chunk_by(|one, next| is_quick(&one.0) && is_quick(&next.0)) {
            for result in join_all(batch.iter().map(|(step, _)| take(store, bucket, step))).await {
                match result {
                    Ok(()) => steps += 1,
                    Err(
                        Error::PreconditionFailed
                        | Error::Locked(_)
                        | Error::NoSuchBucket
                        | Error::NoSuchVersion
                        | Error::NoSuchUpload,
                    ) => {}
                    Err(error) => outcome = Err(error),
                }
            }
            sleep(2 * started.elapsed()).await;
            started = Instant::now();
        }
        sleep(2 * started.elapsed()).await;
    }
    (steps, outcome)
}

async fn take(store: &Store, bucket: &BucketInfo, step: &Step) -> Result<(), Error> {
    match step {
        Step::Expire(version) => store.expire(bucket, version).await,
        Step::Transition(version, class) => store.transition(bucket, version, class).await,
        Step::Abort(upload) => store.abort_upload(upload).await,
    }
}
