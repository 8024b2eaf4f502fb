//! Looks after the journal's files: copies, snapshots, and removing what those replace. One task
//! does all three, so that it never removes a file that it is in the middle of making.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures::future::join;
use tokio::time::Instant;

use crate::base::{Backoff, DiskId, Error, Meters, PAUSE, Result, Worker, Workers, component};
use crate::catalog::{Catalog, CatalogBackend, Journalled};
use crate::disk::{Attached, Disks, ballast};
use crate::journal::Shortfall;
use crate::placement::Placer;

const RETRY: Duration = Duration::from_secs(1);
/// A journal that has used up its room is merged after deletions, for one part in this many of the time.
const SHRINK_TIME_SHARE: u32 = 10;

component! {
    /// The workers that maintain one machine's journal.
    pub(crate) struct JournalUpkeep;
    uses {
        catalog: Catalog, disks: Disks, meters: Meters, backend: dyn CatalogBackend, placer: Placer,
    }
}

impl JournalUpkeep {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers, own: Arc<Journalled>) {
        let events =
            [&self.catalog.changed, &self.disks.changed, &self.disks.drift, &own.journal.changed];
        let worker =
            workers.worker("journal", PAUSE, &events).with_backoff(Backoff::new(RETRY, 60 * RETRY));
        let witness = workers.worker("witness", PAUSE, &[]);
        workers.spawn(async move {
            join(keep_files(&self, &own, worker), own.journal.keep_witnesses(witness)).await;
        });
    }
}

async fn keep_files(upkeep: &JournalUpkeep, own: &Journalled, mut worker: Worker) {
    let (mut seen, mut has_failed, mut checked) = (None, false, BTreeMap::new());
    let (mut shrunk_to, mut shrink_at) = (None, Instant::now());
    loop {
        worker.wait().await;
        if upkeep.catalog.is_writable() && own.journal.end() != shrunk_to {
            let started = Instant::now();
            let is_due = started >= shrink_at;
            let is_short = is_due && upkeep.placer.check_catalog_space().is_err();
            if is_short && own.journal.shrink().await.is_ok() {
                shrunk_to = own.journal.end();
            }
            if is_due {
                shrink_at = started + RETRY.max(SHRINK_TIME_SHARE * started.elapsed());
            }
            if is_short || !is_due {
                worker.wake_in(shrink_at.saturating_duration_since(Instant::now()));
            }
        }
        let now = Some((upkeep.disks.changes(), own.journal.stamp(), own.journal.damage_noted()));
        if upkeep.catalog.is_writable() && (seen != now || (has_failed && worker.may_retry())) {
            seen = now;
            has_failed = worker.note(maintain(upkeep, own, &mut checked).await).is_none();
        }
    }
}

async fn maintain(
    upkeep: &JournalUpkeep,
    own: &Journalled,
    checked: &mut BTreeMap<DiskId, Weak<Attached>>,
) -> Result<()> {
    upkeep.catalog.barrier().await?;
    let mut outcome = match own.journal.replicate().await {
        Ok(()) => Ok(()),
        Err(Shortfall::Other(error)) => Err(error),
        Err(Shortfall::Gap) => {
            own.want_rewrite();
            Err(Error::Unavailable("part of the journal is lost".into()))
        }
    };
    if outcome.is_ok() {
        outcome = own.journal.snapshot().await;
    }
    for disk in upkeep.disks.members().into_values().filter_map(|member| member.online().cloned()) {
        outcome = outcome.and(own.journal.tidy(&disk).await);
        // A disk that fails at any of this goes offline, and is checked again when it returns.
        let _ = ballast::fill(&disk, &upkeep.meters.probe).await;
        if checked
            .insert(disk.id, Arc::downgrade(&disk))
            .is_none_or(|before| before.as_ptr() != Arc::as_ptr(&disk))
        {
            own.journal.check_logs(disk.id).await;
            let labels = upkeep.backend.label(disk.id).mend(&disk, &upkeep.meters.probe).await;
            upkeep.disks.count_corrupt(disk.id, labels.unwrap_or(0));
            own.journal.mend_manifest(&disk).await;
        }
    }
    outcome
}
