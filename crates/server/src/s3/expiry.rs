//! Aborts the multipart uploads that clients have abandoned, whose parts would hold space for ever.

use std::time::{Duration, SystemTime};

use stripewise_store::{Error, ListQuery, Store, UploadInfo};
use tokio::time::sleep;

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

/// Never returns. A pass that finds nothing reads only the index, so idle disks stay idle.
pub(crate) async fn expire_uploads(store: &Store, expiry: Duration) {
    loop {
        // Pausing first lets a client that was waiting for the server resume its upload.
        sleep((expiry / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        let Some(cutoff) = SystemTime::now().checked_sub(expiry) else { continue };
        let mut aborted = 0;
        for bucket in store.buckets().await.unwrap_or_default() {
            match sweep(store, &bucket.name, cutoff, &mut aborted).await {
                Ok(()) | Err(Error::NoSuchBucket) => {}
                Err(error) => {
                    tracing::warn!("cannot abort abandoned uploads for now: {error}");
                    break;
                }
            }
        }
        if aborted > 0 {
            tracing::info!("abandoned multipart uploads aborted: {aborted}");
        }
    }
}

async fn sweep(
    store: &Store,
    bucket: &str,
    cutoff: SystemTime,
    aborted: &mut u64,
) -> Result<(), Error> {
    let mut query = ListQuery::default();
    loop {
        let mut page = store.list_uploads(bucket, &query).await?;
        for upload in page.entries.iter().filter(|upload| upload.started < cutoff) {
            match abort_if_idle(store, upload, cutoff).await {
                Ok(was_idle) => *aborted += u64::from(was_idle),
                // Its client finished it meanwhile.
                Err(Error::NoSuchUpload) => {}
                Err(error) => return Err(error),
            }
        }
        let Some(last) = page.next.and(page.entries.pop()) else { return Ok(()) };
        (query.after, query.after_upload) = (last.key, Some(last.id));
        tokio::task::yield_now().await;
    }
}

async fn abort_if_idle(
    store: &Store,
    upload: &UploadInfo,
    cutoff: SystemTime,
) -> Result<bool, Error> {
    let is_idle = store.parts(upload).await?.iter().all(|part| part.modified < cutoff);
    if is_idle {
        store.abort_upload(upload).await?;
    }
    Ok(is_idle)
}
