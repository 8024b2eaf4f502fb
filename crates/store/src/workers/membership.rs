//! Keeps the records of the disks and the classes up with the disks as they are.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::accounting::Accounting;
use crate::base::{Backoff, Error, PAUSE, Worker, Workers, component};
use crate::catalog::{Catalog, CatalogBackend};
use crate::classes::Classes;
use crate::coordination::Coordinator;
use crate::disk::Disks;
use crate::membership::{Membership, forget_one, record_places};
use crate::settings::Settings;

const RETRY: Duration = Duration::from_secs(5);

component! {
    /// The worker that follows disks as they join and leave.
    pub(crate) struct MembershipUpkeep;
    uses {
        catalog: Catalog, disks: Disks, settings: Settings, backend: dyn CatalogBackend,
        coordinator: dyn Coordinator, classes: Classes, membership: Membership,
        accounting: Accounting,
    }
}

impl MembershipUpkeep {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        let (disks, others) = (&self.disks, self.coordinator.changed());
        let events =
            [&disks.changed, &disks.drift, &self.catalog.changed, self.backend.changed(), others];
        let worker =
            workers.worker("membership", PAUSE, &events).with_backoff(Backoff::new(RETRY, RETRY));
        workers.spawn(run(self, worker));
    }
}

async fn run(upkeep: Arc<MembershipUpkeep>, mut worker: Worker) {
    let (mut settled_at, mut recalled_at) = (None, None);
    loop {
        worker.wait().await;
        let now = Some((upkeep.disks.changes(), upkeep.catalog.state().settings.clone()));
        if recalled_at != now {
            upkeep.settings.recall(&upkeep.catalog, &upkeep.disks);
            recalled_at = now;
        }
        upkeep.membership.watch_added();
        if !upkeep.catalog.is_writable() || !worker.may_retry() {
            continue;
        }
        let now @ (_, is_classifier) = (upkeep.disks.changes(), upkeep.classes.lease().is_some());
        let mut outcome = forget_one(&upkeep.membership).await;
        if settled_at != Some(now) {
            outcome = outcome
                .and(record_places(&upkeep.membership).await)
                .and(upkeep.classes.settle(BTreeMap::new()).await);
            let reason = if let Err(Error::Invalid(reason)) = &outcome {
                Some(reason.clone())
            } else {
                None
            };
            if let Some(reason) = &reason {
                // Only other disks or other settings can mend that, so it is not tried again.
                tracing::error!("{reason}");
                worker.report(reason);
                outcome = Ok(());
            } else if is_classifier && outcome.is_ok() {
                outcome = upkeep.accounting.probe_speed().await;
            }
            upkeep.coordinator.set_class_error(reason);
        }
        settled_at = worker.note(outcome).map(|()| now).or(settled_at);
    }
}
