//! Looks after the journal's files: copies, snapshots, and removing what those replace. One task
//! does all three, so that it never removes a file that it is in the middle of making.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::Error;
use crate::catalog::journalled::Journalled;
use crate::disk::attached::Attached;
use crate::disk::ballast;
use crate::ids::DiskId;
use crate::journal::copy::Shortfall;
use crate::pool::{Ledger, Pool, TICK};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(60);
/// A journal that has used up its room is merged after deletions, for one part in this many of the time.
const SHRINK_TIME_SHARE: u32 = 10;

pub(crate) async fn run(pool: Arc<Pool>) {
    let Ledger::Journal(own) = &pool.ledger else { return };
    futures::future::join(keep_files(&pool, own), own.journal.keep_witnesses()).await;
}

async fn keep_files(pool: &Pool, own: &Journalled) {
    let (mut seen, mut retry, mut greeted) = (None, None::<(Instant, Duration)>, BTreeMap::new());
    let (mut shrunk_to, mut shrink_at) = (None, Instant::now());
    loop {
        sleep(TICK).await;
        if Instant::now() >= shrink_at && pool.catalog.refusal().is_none() {
            let started = Instant::now();
            if own.journal.end() != shrunk_to
                && pool.check_catalog_room().is_err()
                && own.journal.shrink().await.is_ok()
            {
                shrunk_to = own.journal.end();
            }
            shrink_at = started + FIRST_RETRY.max(SHRINK_TIME_SHARE * started.elapsed());
        }
        let now = (pool.disks.changes(), own.journal.stamp(), own.journal.damage_noted());
        let due = seen != Some(now) || retry.is_some_and(|(at, _)| Instant::now() >= at);
        if !due || pool.catalog.refusal().is_some() {
            continue;
        }
        seen = Some(now);
        retry = look_after(pool, own, &mut greeted).await.err().map(|error| {
            tracing::debug!(%error, "the journal's upkeep will be tried again");
            let wait = retry.map_or(FIRST_RETRY, |(_, wait)| LAST_RETRY.min(2 * wait));
            (Instant::now() + wait, wait)
        });
    }
}

async fn look_after(
    pool: &Pool,
    own: &Journalled,
    greeted: &mut BTreeMap<DiskId, Weak<Attached>>,
) -> Result<(), Error> {
    pool.catalog.barrier().await?;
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
    for disk in pool.disks.members().into_values().filter_map(|member| member.online().cloned()) {
        outcome = outcome.and(own.journal.tidy(&disk).await);
        // A disk that fails at any of this goes offline, and is greeted again when it returns.
        let _ = ballast::fill(&disk, &pool.meters.probe).await;
        if greeted
            .insert(disk.id, Arc::downgrade(&disk))
            .is_none_or(|before| before.as_ptr() != Arc::as_ptr(&disk))
        {
            let labels = pool.label(disk.id).mend(&disk, &pool.meters.probe).await;
            pool.disks.count_corrupt(disk.id, labels.unwrap_or(0));
            own.journal.mend_manifest(&disk).await;
        }
    }
    outcome
}
