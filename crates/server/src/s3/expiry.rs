//! Has the store abort the multipart uploads that clients have abandoned.

use std::time::Duration;

use stripewise_store::Store;
use tokio::time::sleep;

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

/// Never returns. A pass that finds nothing new reads only the index, so idle disks stay idle.
pub(crate) async fn expire_uploads(store: &Store, expiry: Duration) {
    loop {
        // Pausing first lets a client that was waiting for the server resume its upload.
        sleep((expiry / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        match store.abort_idle_uploads(expiry).await {
            Ok(0) => {}
            Ok(aborted) => tracing::info!("abandoned multipart uploads aborted: {aborted}"),
            Err(error) => tracing::warn!("cannot abort abandoned uploads for now: {error}"),
        }
    }
}
