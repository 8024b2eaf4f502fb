//! Aborts the multipart uploads that clients have abandoned, whose parts would hold space for ever.
//!
//! The times of an upload and its parts are the calendar's, so they can't say how long it has been
//! idle. A pass notes what each upload holds, and the pool's own time, and a later pass compares.

use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;

use super::multipart::Upload;
use crate::catalog::index::{Index, after};
use crate::catalog::keys::{self, Key};
use crate::catalog::rows::{self, ContentRow, IdleRow, UploadRow};
use crate::pool::Pool;
use crate::{Error, Store};

const PAGE_KEYS: usize = 64;

impl Store {
    /// Aborts each upload that an earlier call found as it is now, at least `idle` of the pool's
    /// running time ago, and returns how many there were. Call it several times within `idle`. A call
    /// that finds nothing new writes nothing. In a cluster only one host's calls have any effect.
    pub async fn abort_idle_uploads(&self, idle: Duration) -> Result<u64, Error> {
        pass(self.pool(), idle).await
    }
}

/// It leaves out the spans, which compaction changes.
fn fingerprint<'a>(parts: impl Iterator<Item = &'a ContentRow>) -> [u8; 16] {
    let parts = Vec::from_iter(parts.map(|part| (part.modified_millis, &part.etag, part.size())));
    *blake3::hash(&rows::encode(&parts)).as_bytes().first_chunk().expect("a hash is longer")
}

fn fingerprint_now(index: &Index, upload: &Upload) -> Result<[u8; 16], Error> {
    let page = index.page(&keys::parts(upload.id).bytes, &[], usize::MAX)?;
    let parts: Result<Vec<ContentRow>, _> = page.iter().map(|(_, row)| index.decode(row)).collect();
    Ok(fingerprint(parts?.iter()))
}

#[inline(never)]
fn pass(pool: &Arc<Pool>, idle: Duration) -> BoxFuture<'_, Result<u64, Error>> {
    Box::pin(async move {
        let (mut from, mut aborted) = (Vec::new(), 0);
        while pool.stewardship().is_some() {
            let index = pool.catalog.index()?;
            let page = index.page(&[keys::UPLOADS], &from, PAGE_KEYS)?;
            let Some((last, _)) = page.last() else { break };
            from = after(last);
            let mut changed = Vec::new();
            for (key, value) in page {
                for UploadRow { id, .. } in index.decode::<Vec<UploadRow>>(&value)? {
                    let upload = Upload { key: Key::raw(key.clone()), id };
                    let parts = fingerprint_now(&index, &upload)?;
                    match index.get(&keys::idle(id))?.filter(|row| row.parts == parts) {
                        None => changed.push((upload, parts)),
                        Some(row) => {
                            let millis = pool.now().service_millis.saturating_sub(row.since_millis);
                            if Duration::from_millis(millis) >= idle {
                                aborted += u64::from(abort(pool, upload, parts).await?);
                            }
                        }
                    }
                    tokio::task::consume_budget().await;
                }
            }
            if !changed.is_empty() {
                note(pool, changed).await?;
            }
        }
        Ok(aborted)
    })
}

async fn note(pool: &Arc<Pool>, changed: Vec<(Upload, [u8; 16])>) -> Result<(), Error> {
    let noting = pool.clone();
    let note = pool.catalog.commit(move |txn| {
        // The clock goes with them, so that any host that reads them has the same time.
        let since_millis = noting.record_time(txn).service_millis;
        for (upload, parts) in changed {
            if upload.require(txn).is_ok() {
                txn.put(&keys::idle(upload.id), &IdleRow { since_millis, parts });
            }
        }
        Ok(())
    });
    note.await
}

/// Says no if its client has finished it or added to it meanwhile.
async fn abort(pool: &Pool, upload: Upload, parts: [u8; 16]) -> Result<bool, Error> {
    let abort = pool.catalog.commit(move |txn| {
        let is_same = fingerprint(upload.take(txn)?.1.values()) == parts;
        is_same.then_some(()).ok_or(Error::PreconditionFailed)
    });
    match abort.await {
        Err(Error::NoSuchUpload | Error::PreconditionFailed) => Ok(false),
        other => other.map(|()| true),
    }
}
