//! Records the classes, and the settings with them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use stripewise_codes::CodeName;

use super::Classes;
use super::resolve::{Situation, journal_copies, resolve};
use crate::api::WorkerState;
use crate::base::{Backoff, Error, Result, Worker};
use crate::catalog::{Class, CodeRow, ScrubRow, keys};
use crate::coordination::Lease;
use crate::settings::merge;

const RETRY: Duration = Duration::from_secs(5);

impl Classes {
    pub(crate) async fn record(self: &Arc<Self>, classes: Vec<Class>, lease: Lease) -> Result<()> {
        self.settings.recall(&self.catalog, &self.disks);
        // The journal is made as strong as a class before the class can be written to.
        if let Some(journal) = self.backend.journal()
            && journal_copies(&classes) > journal.manifest().copies
        {
            journal.set_copies(journal_copies(&classes)).await?;
        }
        let recording = self.clone();
        let widest = self.catalog.state().classes.values().map(|class| class.code.k()).max();
        let record = self.catalog.commit(move |txn| {
            lease.check(txn)?;
            // Rebuilds were timed with codes that read less, and would flatter a wider one.
            if let (Some(old), Some(new)) =
                (widest, classes.iter().map(|class| class.code.k()).max())
                && new > old
                && let Some(mut speed) = txn.get(&keys::speed())?
            {
                speed.rebuild_seconds *= (new + 1) as f64 / (old + 1) as f64;
                txn.put(&keys::speed(), &speed);
            }
            for class in classes {
                if txn.get(&keys::code(class.row.code))?.is_none() {
                    txn.put(
                        &keys::code(class.row.code),
                        &CodeRow { definition: class.code.definition() },
                    );
                }
                txn.put(&keys::class(&class.name), &class.row);
            }
            if !recording.settings.is_recorded.load(Relaxed) {
                let old = txn.get(&keys::settings())?.unwrap_or_default();
                let new = merge(&recording.settings.given, &old).row;
                if new != old {
                    txn.put(&keys::settings(), &new);
                }
            }
            if txn.get(&keys::clock())?.is_none() {
                recording.clock.record_time(txn);
            }
            if txn.get(&keys::scrub())?.is_none() {
                txn.put(
                    &keys::scrub(),
                    &ScrubRow {
                        started_millis: recording.clock.now().age_millis.max(1),
                        ..Default::default()
                    },
                );
            }
            Ok(())
        });
        record.await?;
        self.settings.is_recorded.store(true, Relaxed);
        self.settings.follow(&self.catalog.state());
        Ok(())
    }

    /// Brings the recorded classes up to the configuration, the disks and any new `plans`.
    pub(crate) async fn settle(self: &Arc<Self>, plans: BTreeMap<String, CodeName>) -> Result<()> {
        let _alone = self.lock.lock().await;
        let Some(lease) = self.lease() else { return Ok(()) };
        self.record(self.changes(plans).await?, lease).await
    }

    /// The classes and levels that differ from what is recorded.
    pub(crate) async fn changes(
        self: &Arc<Self>,
        plans: BTreeMap<String, CodeName>,
    ) -> Result<Vec<Class>> {
        let (resolving, situation) = (self.clone(), Situation { plans, ..Situation::of(self) });
        let changed =
            self.environment.compute(move || resolve(&resolving.settings.given, situation));
        changed.await.map_err(Error::Invalid)
    }

    /// Records the settings of a host that is not the leader, once its classes are the recorded ones.
    pub(crate) async fn record_own_settings(self: Arc<Self>, worker: Worker) {
        let mut worker = worker.with_backoff(Backoff::new(RETRY, RETRY));
        while !self.settings.is_recorded.load(Relaxed) {
            worker.wait().await;
            let is_classed = !self.catalog.state().classes.is_empty();
            if is_classed
                && self.catalog.is_writable()
                && self.coordinator.is_agreed_on_classes()
                && worker.may_retry()
            {
                let _alone = self.lock.lock().await;
                let attempt = async {
                    match self.changes(BTreeMap::new()).await?[..] {
                        [] => self.record(Vec::new(), Lease::default()).await,
                        _ => Err(Error::Unavailable(
                            "the leader has yet to record the classes".into(),
                        )),
                    }
                };
                worker.note(attempt.await);
            }
        }
        worker.set_state(WorkerState::Idle);
    }
}
