//! Scrub: reads everything from the medium now and then, so that damage is mended while there is
//! still redundancy to mend it from.

mod check;
mod parity;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use self::check::check_extent;
use super::sweep;
use crate::ScrubStatus;
use crate::catalog::keys;
use crate::catalog::rows::ScrubRow;
use crate::cluster::lease::{Job, Lease};
use crate::extent::pins::Use;
use crate::ids::ExtentId;
use crate::pool::{Pool, TICK};
use crate::repair::ailing;
use crate::throttle::Throttle;

/// How much progress a crash may lose.
const SAVE_EVERY: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Scrub(Mutex<Progress>);

#[derive(Default)]
struct Progress {
    row: ScrubRow,
    /// A pass has been asked for and has not started.
    requested: bool,
    /// The pass under way was asked for, and so runs at full speed.
    hurried: bool,
    checked_bytes: u64,
    total_bytes: u64,
    /// Held during a pass.
    lease: Option<Lease>,
}

impl Scrub {
    /// Asks for a pass that starts after now, and returns the number of passes once it is done.
    pub(crate) fn request(&self) -> u64 {
        let mut progress = self.0.lock();
        progress.requested = true;
        // A scheduled pass is dropped for it, and one that was asked for is finished first.
        progress.row.passes + 1 + u64::from(progress.hurried)
    }

    pub(crate) fn status(&self, interval: Duration) -> ScrubStatus {
        let progress = self.0.lock();
        let started = progress.row.started_millis / 1000;
        let is_scheduled = !interval.is_zero() && started > 0;
        ScrubStatus {
            running: progress.requested || progress.row.next.is_some(),
            passes: progress.row.passes,
            last_finished_unix_seconds: progress.row.finished_millis.map(|millis| millis / 1000),
            due_unix_seconds: match progress.row.next {
                Some(_) => Some(started),
                None => is_scheduled.then(|| started.saturating_add(interval.as_secs())),
            },
            checked_bytes: progress.checked_bytes,
            total_bytes: progress.total_bytes.max(progress.checked_bytes),
            bad_blocks: progress.row.bad_blocks,
        }
    }

    pub(crate) fn passes(&self) -> u64 {
        self.0.lock().row.passes
    }

    fn is_overtaken(&self) -> bool {
        let progress = self.0.lock();
        progress.requested && !progress.hurried
    }
}

pub(crate) async fn run(pool: Arc<Pool>) {
    loop {
        sleep(TICK).await;
        follow(&pool);
        if pool.catalog.index().is_err() || pool.check_reach().is_err() {
            continue;
        }
        let (requested, is_due) = {
            let progress = pool.scrub.0.lock();
            (progress.requested, progress.is_due(&pool))
        };
        // A pass that is asked for is done by the host that was asked, in place of any other.
        let lease = match (requested, is_due) {
            (true, _) => pool.seize_job(Job::Scrub).await,
            (_, true) => pool.lease_job(Job::Scrub).await,
            _ => continue,
        };
        let Ok(Some(lease)) = lease else { continue };
        follow(&pool);
        pool.scrub.0.lock().lease = Some(lease.clone());
        if start_if_due(&pool) && !lease.during(&pool, pass(&pool)).await {
            pool.scrub.0.lock().hurried = false;
        }
        pool.scrub.0.lock().lease = None;
    }
}

/// Takes up the catalog's record of scrubbing, which in a cluster is another host's work as a rule.
pub(crate) fn follow(pool: &Pool) {
    let recorded = pool.catalog.state().scrub.clone();
    let mut progress = pool.scrub.0.lock();
    if progress.lease.is_none()
        && (pool.cluster().is_some() || recorded.started_millis > progress.row.started_millis)
    {
        if pool.cluster().is_some() && recorded.started_millis != progress.row.started_millis {
            pool.damage.retry_holes();
        }
        progress.row = recorded;
    }
}

impl Progress {
    fn is_scheduled(&self, pool: &Pool) -> bool {
        let (now, interval) = (pool.now().age_millis, pool.options.scrub_interval);
        let elapsed = Duration::from_millis(now.saturating_sub(self.row.started_millis));
        !interval.is_zero() && self.row.started_millis > 0 && elapsed >= interval
    }

    fn is_due(&self, pool: &Pool) -> bool {
        self.is_scheduled(pool)
            || (self.row.next.is_some() && !pool.options.scrub_interval.is_zero())
    }
}

fn start_if_due(pool: &Pool) -> bool {
    let (now, interval) = (pool.now().age_millis, pool.options.scrub_interval);
    let mut progress = pool.scrub.0.lock();
    let scheduled = progress.is_scheduled(pool);
    if progress.requested || (scheduled && progress.row.next.is_none()) {
        progress.hurried = std::mem::take(&mut progress.requested);
        progress.row = ScrubRow {
            started_millis: now,
            next: Some(ExtentId(0)),
            bad_blocks: 0,
            ..progress.row
        };
        pool.damage.retry_holes();
    }
    progress.row.next.is_some() && (progress.hurried || !interval.is_zero())
}

/// Records how far the scrub has come.
pub(crate) async fn save(pool: &Pool) {
    let (row, lease) = {
        let progress = pool.scrub.0.lock();
        (progress.row.clone(), progress.lease.clone())
    };
    let Some(lease) = lease else { return };
    // A pool that is read-only is scrubbed all the same, and only can't remember it.
    let _ = pool
        .catalog
        .commit(move |txn| {
            lease.check(txn)?;
            txn.put(&keys::scrub(), &row);
            Ok(())
        })
        .await;
}

async fn pass(pool: &Pool) {
    let (first, hurried) = {
        let progress = pool.scrub.0.lock();
        (progress.row.next.unwrap_or(ExtentId(0)), progress.hurried)
    };
    let rate =
        || if hurried || pool.scrub.is_overtaken() { 0 } else { pool.options.scrub_rate.as_u64() };
    let sizes: BTreeMap<ExtentId, u64> = pool
        .extents_with_data()
        .iter()
        .map(|stored| (stored.extent.id, stored.stored_bytes()))
        .collect();
    {
        let mut progress = pool.scrub.0.lock();
        (progress.checked_bytes, progress.total_bytes) =
            (sizes.range(..first).map(|(_, bytes)| bytes).sum(), sizes.values().sum());
    }
    save(pool).await;
    let (mut throttle, mut saved) = (Throttle::new(), Instant::now());
    for (&id, &bytes) in sizes.range(first..) {
        let mut bad_blocks = 0;
        if let Some((stored, _pin)) = pool.pinned(id, Use::Reading) {
            bad_blocks = check_extent(pool, &stored, &mut throttle, rate).await;
        }
        if pool.scrub.is_overtaken() {
            return;
        }
        {
            let mut progress = pool.scrub.0.lock();
            progress.row.next = Some(ExtentId(id.0 + 1));
            progress.row.bad_blocks += bad_blocks;
            progress.checked_bytes += bytes;
        }
        if saved.elapsed() >= SAVE_EVERY {
            save(pool).await;
            saved = Instant::now();
        }
    }
    let mut bad_blocks = check_disks(pool).await;
    if let Some(journal) = pool.journal() {
        bad_blocks += journal.scrub(&mut throttle, rate).await;
    }
    ailing::conclude_scrub(pool).await;
    // Whoever waits for this pass must then see a status that shows what it found.
    pool.reports.refreshed().await;
    {
        let mut progress = pool.scrub.0.lock();
        if progress.requested && !progress.hurried {
            return;
        }
        let row = &mut progress.row;
        (row.passes, row.bad_blocks, row.next) =
            (row.passes + 1, row.bad_blocks + bad_blocks, None);
        row.finished_millis = Some(pool.now().age_millis);
        progress.hurried = false;
    }
    save(pool).await;
}

/// Checks labels, manifests and the list of files, and returns how many were damaged.
async fn check_disks(pool: &Pool) -> u64 {
    let mut damaged = 0;
    let members = pool.disks.members();
    let disks = Vec::from_iter(members.values().filter_map(|member| member.online().cloned()));
    join_all(disks.iter().map(|disk| sweep::list(pool, disk))).await;
    for disk in disks {
        if pool.catalog.refusal().is_none() {
            let labels = pool.label(disk.id).mend(&disk, &pool.meters.scrub).await.unwrap_or(0);
            let found = labels
                + match pool.journal() {
                    Some(journal) => u64::from(journal.mend_manifest(&disk).await),
                    None => 0,
                };
            pool.disks.count_corrupt(disk.id, found);
            damaged += found;
        }
    }
    damaged
}
