//! Records the pool's own time while the disks are at work anyway, and at a stop.

use std::sync::Arc;
use std::time::Duration;

use crate::base::{Result, Workers, component};
use crate::catalog::{Catalog, Clock};
use crate::coordination::Coordinator;

const PERIOD: Duration = Duration::from_secs(1);
/// How much service goes unrecorded in a busy pool, and at a clean stop.
const BUSY_LAG_MILLIS: u64 = 600_000;
const STOP_LAG_MILLIS: u64 = 60_000;

component! {
    /// The worker that records the time.
    pub(crate) struct Timekeeper;
    uses { catalog: Catalog, coordinator: dyn Coordinator, clock: Clock }
}

impl Timekeeper {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        let mut worker = workers.worker("clock", PERIOD, &[&self.catalog.changed]);
        workers.spawn(async move {
            let mut seen = self.catalog.state().changes;
            loop {
                worker.wait().await;
                let changes = self.catalog.state().changes;
                // A record that fails is still due after the next change.
                if std::mem::replace(&mut seen, changes) != changes
                    && let Err(error) = self.record_if_behind(BUSY_LAG_MILLIS).await
                {
                    worker.report(&error);
                }
            }
        });
    }

    pub(crate) async fn stop(&self) -> Result<()> {
        self.record_if_behind(STOP_LAG_MILLIS).await
    }

    async fn record_if_behind(&self, max_millis: u64) -> Result<()> {
        let recorded = self.catalog.state().clock.map_or(0, |row| row.service_millis);
        let is_behind = self.clock.now().service_millis.saturating_sub(recorded) >= max_millis;
        let is_due =
            (is_behind || !self.clock.calendar_lead_millis().1) && self.catalog.is_writable();
        let Some(lease) = self.coordinator.leader_lease().filter(|_| is_due) else { return Ok(()) };
        let clock = self.clock.clone();
        self.catalog.commit(move |txn| lease.check(txn).map(|()| _ = clock.record_time(txn))).await
    }
}
