//! Repair: puts every fragment back in place, the extent with the least margin first.
//!
//! Rebalancing runs in the same task, when repair has nothing to do, so that the two never change
//! one extent's placement at once.

pub(crate) mod ailing;
pub(crate) mod balance;
mod decoder;
mod queue;
mod rebuild;
mod respread;
mod seal;
mod shift;
mod shifts;
mod site;
mod target;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use crate::Error;
use crate::catalog::keys;
use crate::catalog::rows::{Condition, FragmentFile};
use crate::disk::cursor::Miss;
use crate::disk::label;
use crate::ids::{DiskId, ExtentId};
use crate::placement::choose::with_room;
use crate::placement::pattern::Shape;
use crate::placement::room::Claim;
use crate::pool::{Pool, TICK};

/// How soon work that found no room, or failed, is tried again if nothing else changes.
const RETRY: Duration = Duration::from_secs(5);
const PROBE_LIMIT: Duration = Duration::from_millis(200);

enum Outcome {
    Done,
    /// It needs nothing any more, or nothing can be done for it.
    Skipped,
    /// Some fragment has no disk to go to.
    NoRoom,
    /// Another host is to do it.
    Elsewhere,
    Failed,
}

pub(crate) async fn run(pool: Arc<Pool>) {
    pool.spawn(ailing::run);
    let (mut seen, mut retry_at) = (None, None);
    let mut to_rewrite = BTreeSet::new();
    let mut balancer = balance::Balancer::new();
    loop {
        sleep(TICK).await;
        let now = (pool.risk_changes(), pool.catalog.state().layout_changes);
        let due = seen.as_ref() != Some(&now) || retry_at.is_some_and(|at| Instant::now() >= at);
        if pool.catalog.refusal().is_some() {
            continue;
        }
        if !due {
            balancer.work(&pool, &now.0).await;
            continue;
        }
        if record_suspects(&pool).await.is_err() {
            continue;
        }
        let (started, scanning) = (Instant::now(), pool.clone());
        let jobs = pool.environment.compute(move || queue::scan(&scanning)).await;
        let (mut idle_work, mut waiting, mut unfinished) = (started.elapsed(), 0, false);
        let (mut jobs_done, mut cornered) = (0, BTreeSet::new());
        let (work_until, mut is_cut_short) = (Instant::now() + idle_work, false);
        for extent in jobs {
            // New damage may have put another extent first. But each pass gets something done, and
            // works for as long as it scanned, or a stream of news would leave time for nothing else.
            if jobs_done > 0 && Instant::now() >= work_until && pool.risk_changes() != now.0 {
                is_cut_short = true;
                break;
            }
            let started = Instant::now();
            match rebuild::repair(&pool, extent).await {
                Outcome::Done => {
                    jobs_done += 1;
                    // The last pass's count would go on asking for a disk that has been added.
                    pool.extents_without_room.store(waiting, Relaxed);
                    continue;
                }
                Outcome::Skipped => continue,
                Outcome::NoRoom if is_cornered(&pool, extent).await => {
                    cornered.insert(extent);
                }
                Outcome::NoRoom => waiting += 1,
                Outcome::Elsewhere | Outcome::Failed => {}
            }
            unfinished = true;
            idle_work += started.elapsed().min(TICK);
            tokio::task::consume_budget().await;
        }
        pool.extents_without_room.store(waiting, Relaxed);
        // A pass that was cut short has not looked at the rest.
        if is_cut_short {
            pool.damage.cornered.write().extend(cornered);
        } else {
            *pool.damage.cornered.write() = &cornered | &to_rewrite;
            let turn = respread::run(&pool, &now.0).await;
            (unfinished, to_rewrite) = (unfinished || turn.unfinished, turn.to_rewrite);
            *pool.damage.cornered.write() = &cornered | &to_rewrite;
        }
        retry_at = unfinished.then(|| Instant::now() + RETRY.max(20 * idle_work));
        if pool.risk_changes() == now.0 {
            sleep(4 * idle_work).await;
        }
        // Clients that keep opening extents must not keep rebalancing from its turn.
        if jobs_done == 0 {
            balancer.work(&pool, &now.0).await;
        }
        seen = Some(now);
    }
}

/// On fewer disks than fragments, those that are in place can leave no safe disk for the rest.
/// Compaction then moves the data to a new extent, if that could have the full tolerance.
async fn is_cornered(pool: &Arc<Pool>, id: ExtentId) -> bool {
    let Some(stored) = pool.catalog.state().extents.get(&id).cloned() else { return false };
    let (code, row) = (stored.extent.code.clone(), &stored.extent.row);
    let online = with_room(pool.candidates(Claim::Upkeep), code.n(), stored.fragment_bytes());
    if online.len() >= code.n() {
        return false;
    }
    let (searching, code_id, shape) =
        (pool.clone(), row.code, Shape { disks: online.len(), tolerance: row.tolerance });
    pool.environment.compute(move || searching.patterns.get(code_id, &code, shape).is_some()).await
}

/// Records damage in the catalog, so that a restart does not forget it.
async fn record_suspects(pool: &Pool) -> Result<(), Error> {
    let mut suspects = pool.damage.all_suspects();
    // Reads fail in the moment before a disk is seen to be gone. That says nothing of its files,
    // which are listed again if it returns.
    let disks: BTreeSet<DiskId> = suspects.iter().map(|suspect| suspect.disk).collect();
    let disks: Vec<_> = disks.into_iter().filter_map(|disk| pool.disks.online(disk)).collect();
    // A disk that hangs must not hold up repair.
    let _ = timeout(PROBE_LIMIT, join_all(disks.iter().map(|disk| disk.probe(label::FILES)))).await;
    let is_gone = |disk| pool.disks.with(disk, |member| member.readable().map(drop)).is_none();
    let innocent: Vec<_> = suspects
        .extract_if(.., |suspect| suspect.miss == Miss::Unreadable && is_gone(suspect.disk))
        .collect();
    pool.damage.clear(&innocent);

    for batch in suspects.chunks(256) {
        let damaged = batch.to_vec();
        let record = pool.catalog.commit(move |txn| {
            let mut recorded = Vec::new();
            for suspect in damaged {
                let Some(mut row) = txn.get(&keys::extent(suspect.extent))? else { continue };
                let is_new = |file: &&mut FragmentFile| {
                    file.id == suspect.file && file.condition != Condition::Damaged
                };
                if let Some(file) = row.files.iter_mut().find(is_new) {
                    file.condition = Condition::Damaged;
                    txn.put(&keys::extent(suspect.extent), &row);
                    recorded.push(suspect);
                }
            }
            Ok(recorded)
        });
        for suspect in record.await? {
            if suspect.may_be_removed(pool) {
                suspect.announce();
            }
            // A block that failed its checksum was counted when it was met.
            let lost = u64::from(suspect.miss == Miss::Unreadable);
            pool.disks.health(suspect.disk).note(|news| news.strikes.bad_blocks += lost);
        }
        pool.damage.clear(batch);
    }
    Ok(())
}
