//! The time of an object, which never goes back for its key, even if the calendar does.
//!
//! HTTP dates have whole seconds. So while a key is ahead of the calendar, each write takes the next
//! second, or a client that holds the old bytes would be told that they have not changed.

use std::sync::Arc;
use std::time::Duration;

use super::Objects;
use crate::base::{Result, Workers, after};
use crate::catalog::{AheadRow, ContentRow, Key, Txn, keys};

const SECOND: u64 = 1000;
/// How much further ahead a burst of writes can take a key. Without a limit, one that is written
/// several times a second would leave the calendar behind for good.
const MAX_GAIN_MILLIS: u64 = 10 * SECOND;
const TIDY_PERIOD: Duration = Duration::from_secs(3600);
const PAGE_KEYS: usize = 256;

/// The time for a write to a key, or its deletion. `old` is that of the object in place.
pub(super) fn advance(
    txn: &mut Txn,
    key: &Key<ContentRow>,
    old: Option<u64>,
    now: u64,
) -> Result<u64> {
    let is_ahead = |millis: u64| millis >= now + SECOND;
    if let Some(old) = old.filter(|&old| !is_ahead(old)) {
        return Ok(old.max(now));
    }
    let row = txn.get(&keys::ahead(key))?;
    let last = old.max(row.map(|row| row.modified_millis)).unwrap_or(0);
    if !is_ahead(last) {
        return Ok(last.max(now));
    }
    let lead = last - now;
    // A lead that is far past the limit is from another step back.
    let limit = row.map(|row| row.max_lead_millis).filter(|limit| lead <= limit + MAX_GAIN_MILLIS);
    let max_lead_millis = limit.unwrap_or(lead + MAX_GAIN_MILLIS);
    let next = (last / SECOND + 1) * SECOND;
    let modified_millis = if next - now <= max_lead_millis { next } else { last };
    txn.put(&keys::ahead(key), &AheadRow { modified_millis, max_lead_millis });
    Ok(modified_millis)
}

impl Objects {
    /// Drops the rows of keys that the calendar has caught up with.
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        let mut worker = workers.worker("object-times", TIDY_PERIOD, &[]);
        workers.spawn(async move {
            loop {
                worker.wait().await;
                worker.note(tidy(&self).await);
                worker.again();
            }
        });
    }
}

async fn tidy(objects: &Objects) -> Result<()> {
    let mut from = Vec::new();
    loop {
        let (index, now) = (objects.catalog.index()?, objects.environment.unix_millis());
        let page = index.page(&[keys::AHEAD], &from, PAGE_KEYS)?;
        let Some((last, _)) = page.last() else { return Ok(()) };
        from = after(last);
        let is_past = move |row: AheadRow| row.modified_millis < now;
        let past = page.into_iter().filter(|(_, value)| index.decode(value).is_ok_and(is_past));
        let past: Vec<Key<AheadRow>> = past.map(|(key, _)| Key::raw(key)).collect();
        if past.is_empty() {
            tokio::task::yield_now().await;
            continue;
        }
        let remove = objects.catalog.commit(move |txn| {
            for key in past {
                if txn.get(&key)?.is_some_and(is_past) {
                    txn.delete(&key);
                }
            }
            Ok(())
        });
        remove.await?;
    }
}
