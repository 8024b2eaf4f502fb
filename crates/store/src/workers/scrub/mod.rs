//! Scrub: reads everything from the medium now and then, so that damage is mended while there is
//! still redundancy to mend it from.

mod check;
mod parity;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use parking_lot::Mutex;
use tokio::time::Instant;

use self::check::check_extent;
use super::health::DiskHealth;
use crate::accounting::Accounting;
use crate::api::ScrubStatus;
use crate::base::{ExtentId, Meters, PAUSE, Signal, Throttle, Worker, Workers, component};
use crate::catalog::{Catalog, CatalogBackend, Clock, ScrubRow, keys};
use crate::coordination::{Coordinator, Job, Lease};
use crate::disk::Disks;
use crate::environment::Environment;
use crate::extent::{Extents, Use};
use crate::placement::Placer;
use crate::settings::Settings;

/// How much progress a crash may lose.
const SAVE_EVERY: Duration = Duration::from_secs(10);

component! {
    /// The worker that scrubs.
    pub(crate) struct Scrub;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, meters: Meters,
        settings: Settings, backend: dyn CatalogBackend, coordinator: dyn Coordinator, clock: Clock,
        placer: Placer, extents: Extents, accounting: Accounting, health: DiskHealth,
    }
    owns { progress: Mutex<Pass>, requested: Signal }
}

#[derive(Default)]
struct Pass {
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
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        follow(&self);
        let events = [&self.requested, &self.catalog.changed, self.coordinator.changed()];
        workers.spawn(run(self.clone(), workers.worker("scrub", PAUSE, &events)));
    }

    /// Asks for a pass that starts after now, and returns the number of passes once it is done.
    pub(crate) fn request(&self) -> u64 {
        follow(self);
        let mut progress = self.progress.lock();
        progress.requested = true;
        self.requested.raise();
        // A scheduled pass is dropped for it, and one that was asked for is finished first.
        progress.row.passes + 1 + u64::from(progress.hurried)
    }

    /// Its times are as the calendar now has them.
    pub(crate) fn status(&self) -> ScrubStatus {
        let (interval, lead_seconds) =
            (self.settings.scrub_interval, self.clock.calendar_lead_millis().0 / 1000);
        let on_calendar = |age_seconds: u64| age_seconds.saturating_add_signed(lead_seconds);
        let progress = self.progress.lock();
        let started = progress.row.started_millis / 1000;
        let is_scheduled = !interval.is_zero() && started > 0;
        ScrubStatus {
            running: progress.requested || progress.row.next.is_some(),
            passes: progress.row.passes,
            last_finished_unix_seconds: progress
                .row
                .finished_millis
                .map(|millis| on_calendar(millis / 1000)),
            due_unix_seconds: match progress.row.next {
                Some(_) => Some(on_calendar(started)),
                None => {
                    is_scheduled.then(|| on_calendar(started.saturating_add(interval.as_secs())))
                }
            },
            checked_bytes: progress.checked_bytes,
            total_bytes: progress.total_bytes.max(progress.checked_bytes),
            bad_blocks: progress.row.bad_blocks,
        }
    }

    /// Records how far the scrub has come, if a pass is under way.
    pub(crate) async fn save(&self) {
        let (row, lease) = {
            let progress = self.progress.lock();
            (progress.row.clone(), progress.lease.clone())
        };
        let Some(lease) = lease else { return };
        // A pool that is read-only is scrubbed all the same, and only can't remember it.
        let _ = self
            .catalog
            .commit(move |txn| {
                lease.check(txn)?;
                txn.put(&keys::scrub(), &row);
                Ok(())
            })
            .await;
    }

    fn is_overtaken(&self) -> bool {
        let progress = self.progress.lock();
        progress.requested && !progress.hurried
    }
}

async fn run(scrub: Arc<Scrub>, mut worker: Worker) {
    loop {
        worker.wait().await;
        follow(&scrub);
        if scrub.catalog.index().is_err() || scrub.coordinator.check_reach().is_err() {
            continue;
        }
        let (requested, is_due) = {
            let progress = scrub.progress.lock();
            let wait = progress.next_in(&scrub).filter(|wait| !wait.is_zero());
            wait.into_iter().for_each(|wait| worker.wake_in(wait));
            (progress.requested, progress.is_due(&scrub))
        };
        if !(requested || is_due) {
            continue;
        }
        // A pass that is asked for is done by the host that was asked, in place of any other.
        let Ok(Some(lease)) = scrub.coordinator.lease(Job::Scrub, requested).await else {
            continue;
        };
        follow(&scrub);
        scrub.progress.lock().lease = Some(lease.clone());
        if start_if_due(&scrub)
            && !scrub.coordinator.during(&lease, Box::pin(pass(&scrub, &worker))).await
        {
            scrub.progress.lock().hurried = false;
        }
        scrub.progress.lock().lease = None;
        worker.again();
    }
}

/// Takes up the catalog's record of scrubbing, which in a cluster is another host's work as a rule.
fn follow(scrub: &Scrub) {
    let recorded = scrub.catalog.state().scrub.clone();
    let mut progress = scrub.progress.lock();
    if progress.lease.is_none()
        && (scrub.coordinator.is_shared() || recorded.started_millis > progress.row.started_millis)
    {
        if scrub.coordinator.is_shared() && recorded.started_millis != progress.row.started_millis {
            scrub.extents.damage.retry_holes();
        }
        progress.row = recorded;
    }
}

impl Pass {
    /// The time until the next scheduled pass, if there is to be one.
    fn next_in(&self, scrub: &Scrub) -> Option<Duration> {
        let (now, interval) = (scrub.clock.now().age_millis, scrub.settings.scrub_interval);
        let elapsed = Duration::from_millis(now.saturating_sub(self.row.started_millis));
        (!interval.is_zero() && self.row.started_millis > 0)
            .then(|| interval.saturating_sub(elapsed))
    }

    fn is_scheduled(&self, scrub: &Scrub) -> bool {
        self.next_in(scrub) == Some(Duration::ZERO)
    }

    fn is_due(&self, scrub: &Scrub) -> bool {
        self.is_scheduled(scrub)
            || (self.row.next.is_some() && !scrub.settings.scrub_interval.is_zero())
    }
}

fn start_if_due(scrub: &Scrub) -> bool {
    let (now, interval) = (scrub.clock.now().age_millis, scrub.settings.scrub_interval);
    let mut progress = scrub.progress.lock();
    let scheduled = progress.is_scheduled(scrub);
    if progress.requested || (scheduled && progress.row.next.is_none()) {
        progress.hurried = std::mem::take(&mut progress.requested);
        progress.row = ScrubRow {
            started_millis: now,
            next: Some(ExtentId(0)),
            bad_blocks: 0,
            ..progress.row
        };
        scrub.extents.damage.retry_holes();
    }
    progress.row.next.is_some() && (progress.hurried || !interval.is_zero())
}

async fn pass(scrub: &Scrub, worker: &Worker) {
    let (first, hurried) = {
        let progress = scrub.progress.lock();
        (progress.row.next.unwrap_or(ExtentId(0)), progress.hurried)
    };
    let rate =
        || if hurried || scrub.is_overtaken() { 0 } else { scrub.settings.scrub_rate.as_u64() };
    let sizes: BTreeMap<ExtentId, u64> = scrub
        .extents
        .with_data()
        .iter()
        .map(|stored| (stored.extent.id, stored.stored_bytes()))
        .collect();
    {
        let mut progress = scrub.progress.lock();
        (progress.checked_bytes, progress.total_bytes) =
            (sizes.range(..first).map(|(_, bytes)| bytes).sum(), sizes.values().sum());
    }
    scrub.save().await;
    let (throttle, mut saved) = (Throttle::new(), Instant::now());
    // A pass can take months, and an ailing disk's share of it far less. One that is ailing for its
    // errors is being emptied already.
    let failing = scrub.placer.failing();
    for &id in sizes.keys().filter(|_| first == ExtentId(0) && !failing.is_empty()) {
        if let Some((stored, _pin)) = scrub.extents.pinned(id, Use::Reading) {
            let bad_blocks = check_extent(scrub, &stored, Some(&failing), &throttle, rate).await;
            scrub.progress.lock().row.bad_blocks += bad_blocks;
        }
        if scrub.is_overtaken() {
            return;
        }
    }
    for (number, (&id, &bytes)) in (sizes.range(..first).count() + 1..).zip(sizes.range(first..)) {
        let mut bad_blocks = 0;
        if let Some((stored, _pin)) = scrub.extents.pinned(id, Use::Reading) {
            bad_blocks = check_extent(scrub, &stored, None, &throttle, rate).await;
        }
        if scrub.is_overtaken() {
            return;
        }
        {
            let mut progress = scrub.progress.lock();
            progress.row.next = Some(ExtentId(id.0 + 1));
            progress.row.bad_blocks += bad_blocks;
            progress.checked_bytes += bytes;
        }
        worker.progress(number, sizes.len());
        if saved.elapsed() >= SAVE_EVERY {
            scrub.save().await;
            saved = Instant::now();
        }
    }
    let mut bad_blocks = check_disks(scrub).await;
    if let Some(journal) = scrub.backend.journal() {
        bad_blocks += journal.scrub(&throttle, rate).await;
    }
    scrub.health.conclude_scrub().await;
    // Whoever waits for this pass must then see a status that shows what it found.
    scrub.accounting.refreshed().await;
    {
        let mut progress = scrub.progress.lock();
        if progress.requested && !progress.hurried {
            return;
        }
        let row = &mut progress.row;
        (row.passes, row.bad_blocks, row.next) =
            (row.passes + 1, row.bad_blocks + bad_blocks, None);
        row.finished_millis = Some(scrub.clock.now().age_millis);
        progress.hurried = false;
    }
    scrub.save().await;
}

/// Checks labels, manifests and the list of files, and returns how many were damaged.
async fn check_disks(scrub: &Scrub) -> u64 {
    let mut damaged = 0;
    let members = scrub.disks.members();
    let disks = Vec::from_iter(members.values().filter_map(|member| member.online().cloned()));
    join_all(disks.iter().map(|disk| scrub.extents.list(disk))).await;
    for disk in disks {
        if scrub.catalog.is_writable() {
            let labels =
                scrub.backend.label(disk.id).mend(&disk, &scrub.meters.scrub).await.unwrap_or(0);
            let found = labels
                + match scrub.backend.journal() {
                    Some(journal) => u64::from(journal.mend_manifest(&disk).await),
                    None => 0,
                };
            scrub.disks.count_corrupt(disk.id, found);
            damaged += found;
        }
    }
    damaged
}
