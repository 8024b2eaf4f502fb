//! Aborts the multipart uploads that clients have abandoned, whose parts would hold space for ever.
//!
//! The times of an upload and its parts are the calendar's, so they can't say how long it has been
//! idle. A pass notes what each upload holds, and the pool's own time, and a later pass compares.

use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;

use super::Objects;
use super::multipart::Upload;
use crate::base::{Error, Result, after};
use crate::catalog::{ContentRow, IdleRow, Index, Key, UploadRow, keys, rows};

const PAGE_KEYS: usize = 64;

impl Objects {
    pub(crate) async fn abort_idle_uploads(self: &Arc<Self>, idle: Duration) -> Result<u64> {
        pass(self, idle).await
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
fn pass(objects: &Arc<Objects>, idle: Duration) -> BoxFuture<'_, Result<u64>> {
    Box::pin(async move {
        let (mut from, mut aborted) = (Vec::new(), 0);
        while objects.coordinator.leader_lease().is_some() {
            let index = objects.catalog.index()?;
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
                            let millis =
                                objects.clock.now().service_millis.saturating_sub(row.since_millis);
                            if Duration::from_millis(millis) >= idle {
                                aborted += u64::from(abort(objects, upload, parts).await?);
                            }
                        }
                    }
                    tokio::task::consume_budget().await;
                }
            }
            if !changed.is_empty() {
                note(objects, changed).await?;
            }
        }
        Ok(aborted)
    })
}

async fn note(objects: &Arc<Objects>, changed: Vec<(Upload, [u8; 16])>) -> Result<()> {
    let noting = objects.clone();
    let note = objects.catalog.commit(move |txn| {
        // The clock goes with them, so that any host that reads them has the same time.
        let since_millis = noting.clock.record_time(txn).service_millis;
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
async fn abort(objects: &Objects, upload: Upload, parts: [u8; 16]) -> Result<bool> {
    let abort = objects.catalog.commit(move |txn| {
        let is_same = fingerprint(upload.take(txn)?.1.values()) == parts;
        is_same.then_some(()).ok_or(Error::PreconditionFailed)
    });
    match abort.await {
        Err(Error::NoSuchUpload | Error::PreconditionFailed) => Ok(false),
        other => other.map(|()| true),
    }
}
