//! Keeps the record of each disk's errors in the catalog, and the disks' standing in line with it.
//!
//! A host adds only its own news to a record, within a transaction, so those of a cluster add up.

pub(super) mod trial;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::{BoxFuture, join3};
use tokio::time::sleep;

use crate::catalog::keys::Key;
use crate::disk::cursor::Miss;
use crate::disk::health::{Record, Standing};
use crate::extent::file_of_name;
use crate::ids::DiskId;
use crate::pool::Pool;
use crate::{Error, Store};

const PERIOD: Duration = Duration::from_millis(500);
/// Records of disks that have left the pool are kept up to this many, in case those return.
const MAX_DEPARTED: usize = 32;

type Records = BTreeMap<DiskId, Record>;

fn key() -> Key<Records> {
    Key::raw(Bytes::from_static(b"mdisk-health"))
}

pub(crate) async fn run(pool: Arc<Pool>) {
    // Apart, since a commit and a test can each wait for a disk that hangs.
    let pauses = async {
        if pool.environment.notices_pauses {
            pool.disks.pauses.watch().await;
        }
    };
    join3(keep_records(&pool), trial::run(&pool), pauses).await;
}

async fn keep_records(pool: &Arc<Pool>) {
    let mut loaded = None;
    loop {
        sleep(PERIOD).await;
        suspect_hung_files(pool);
        // News that can't be saved now is kept for the next time.
        let _ = save(pool).await;
        // On one machine the records change behind this task's back only with the whole index.
        let seen = Some((pool.disks.changes(), pool.catalog.index().is_ok(), is_writable(pool)));
        if pool.cluster().is_some() || std::mem::replace(&mut loaded, seen) != seen {
            let (_no_save, loading) = (pool.disks.saving_health.lock().await, pool.clone());
            pool.environment.compute(move || load(&loading)).await;
        }
    }
}

fn is_writable(pool: &Pool) -> bool {
    pool.catalog.refusal().is_none()
}

/// Takes up the catalog's records, if it can be read.
pub(crate) fn load(pool: &Pool) {
    let records = pool.catalog.index().ok().and_then(|index| index.get(&key()).ok().flatten());
    for (id, record) in records.unwrap_or_default() {
        pool.disks.health(id).load(record);
        pool.disks.review(id);
    }
}

/// Adds the news of every disk to its record.
pub(crate) async fn save(pool: &Pool) -> Result<(), Error> {
    amend(pool, None).await
}

async fn amend(pool: &Pool, cleared: Option<DiskId>) -> Result<(), Error> {
    let _alone = pool.disks.saving_health.lock().await;
    let members = Vec::from_iter(pool.disks.members().into_keys());
    let news = members.iter().filter_map(|&id| Some((id, pool.disks.health(id).unsaved()?)));
    let news = Vec::from_iter(news);
    if cleared.is_none() && (news.is_empty() || !is_writable(pool)) {
        return Ok(());
    }
    let scrubs = pool.scrub.passes();
    let commit = pool.catalog.commit(move |txn| {
        let mut records = txn.get(&key())?.unwrap_or_default();
        for (id, news) in news {
            records.entry(id).or_default().add(news, scrubs);
        }
        if let Some(record) = cleared.and_then(|id| records.get_mut(&id)) {
            record.clear();
        }
        let departed = records.keys().rev().filter(|id| !members.contains(id)).skip(MAX_DEPARTED);
        for id in Vec::from_iter(departed.copied()) {
            records.remove(&id);
        }
        txn.put(&key(), &records);
        Ok(records)
    });
    for (id, record) in commit.await? {
        pool.disks.health(id).saved(record);
        pool.disks.review(id);
    }
    Ok(())
}

/// A read that hangs takes its disk out, and says nothing of the file. If the disk comes back, the
/// file is rebuilt, or a sector that always hangs would pass for a sound one.
fn suspect_hung_files(pool: &Pool) {
    for member in pool.disks.members().values().filter(|member| member.online().is_some()) {
        for name in pool.disks.health(member.id).take_hung() {
            if let Some((extent, id)) = name.rsplit('/').next().and_then(file_of_name)
                && let Ok(extent) = pool.extent(extent)
                && let Some(file) = extent.row.files.iter().find(|file| file.id == id)
            {
                pool.note_miss(extent.id, file, Miss::Unreadable);
            }
        }
    }
}

/// To be called at the end of a scrub, so that the status then shows what follows from it.
pub(crate) async fn conclude_scrub(pool: &Pool) {
    suspect_hung_files(pool);
    // If a commit is refused, the workers try again.
    if is_writable(pool) && super::record_suspects(pool).await.is_ok() {
        trial::test_after_scrub(pool).await;
        let _ = save(pool).await;
    }
}

impl Store {
    /// Lifts the verdict on an ailing disk, which is named by its path or its id, and forgets what
    /// led to it. The disk then takes data and counts as protection again.
    pub async fn clear_disk(&self, disk: &str) -> Result<(), Error> {
        clear(self.pool(), disk).await
    }
}

#[inline(never)]
fn clear<'a>(pool: &'a Arc<Pool>, name: &'a str) -> BoxFuture<'a, Result<(), Error>> {
    Box::pin(async move {
        pool.fresh().await?;
        let member = pool.find_member(name)?;
        // A task of its own, since a commit that is given up halfway would be counted twice.
        let (reply, outcome) = tokio::sync::oneshot::channel();
        pool.spawn(|pool| async move {
            let outcome = amend(&pool, Some(member.id)).await;
            if outcome.is_ok() && member.standing != Standing::Sound {
                tracing::info!(disk = ?member.options.path, "disk was cleared by the operator");
            }
            pool.reports.refreshed().await;
            let _ = reply.send(outcome);
        });
        outcome.map(|outcome| outcome.unwrap_or_else(|_| Err(crate::catalog::closed()))).await
    })
}
