//! Gives each class that states a target, and no code, the cheapest code that meets it.

use std::sync::Arc;
use std::time::Duration;

use stripewise_codes::CodeName;
use tokio::time::Instant;

use crate::accounting::Accounting;
use crate::api::{DiskState, Target};
use crate::base::{Backoff, Result, Worker, Workers, component};
use crate::catalog::{Catalog, PlanRow, keys};
use crate::classes::Classes;
use crate::coordination::Coordinator;
use crate::disk::Disks;
use crate::environment::Environment;
use crate::settings::Settings;

const PERIOD: Duration = Duration::from_secs(1);
/// How soon a target that is still missed is planned for again, unless the disks change.
const RETRY: Duration = Duration::from_secs(3600);

fn planned(targets: &Targets) -> impl Iterator<Item = (&String, Target)> {
    let classes = targets.settings.classes.iter().filter(|(_, class)| class.is_planned);
    classes.filter_map(|(name, class)| Some((name, class.target?)))
}

/// A plan for fewer disks than the pool is about to have again would be the wrong one.
fn is_steady(targets: &Targets) -> bool {
    targets.catalog.is_writable()
        && targets.classes.lease().is_some()
        && !targets.disks.states(targets.settings.repair_grace).contains(&DiskState::Missing)
}

component! {
    /// The worker that picks codes for targets.
    pub(crate) struct Targets;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, settings: Settings,
        coordinator: dyn Coordinator, classes: Classes, accounting: Accounting,
    }
}

impl Targets {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        // The figures follow every change of the disks and the catalog.
        let events = [&self.accounting.published, self.coordinator.changed()];
        let mut worker = workers
            .worker("targets", PERIOD, &events)
            .with_backoff(Backoff::new(PERIOD, 60 * PERIOD));
        workers.spawn(async move {
            loop {
                let lease = self.coordinator.leadership(&mut worker).await;
                self.coordinator.during(&lease, Box::pin(run(&self, &mut worker))).await;
            }
        });
    }

    /// Plans the classes whose target is new.
    pub(crate) async fn plan_changed(self: &Arc<Self>) -> Result<()> {
        for (name, target) in planned(self).filter(|_| is_steady(self)) {
            let now = PlanRow {
                target: target.loss_probability_1y(),
                code: self.classes.get(name)?.row.code,
            };
            if self.catalog.index()?.get(&keys::plan(name))? != Some(now) {
                plan(self, name, target, false).await?;
            }
        }
        Ok(())
    }
}

async fn run(targets: &Arc<Targets>, worker: &mut Worker) {
    let mut tried = None::<(u64, Instant)>;
    loop {
        worker.wait().await;
        let changes = targets.disks.changes();
        let is_due = tried.is_none_or(|(seen, at)| seen != changes || at.elapsed() >= RETRY);
        if worker.note(targets.plan_changed().await).is_none()
            || !(targets.settings.recode_to_target && is_due && is_steady(targets))
        {
            continue;
        }
        for (name, target) in planned(targets) {
            if targets.accounting.misses_when_full(name, target) {
                let outcome = plan(targets, name, target, true).await;
                tried = worker.note(outcome).map(|()| (changes, Instant::now())).or(tried);
            }
        }
    }
}

/// If `only_stronger`, a code that is forecast to meet the target stays, cheapest or not.
async fn plan(
    targets: &Arc<Targets>,
    name: &str,
    target: Target,
    only_stronger: bool,
) -> Result<()> {
    let (planning, class) = (targets.clone(), targets.classes.get(name)?);
    let least =
        targets.settings.classes.get(name).and_then(|class| class.min_tolerance).unwrap_or(1);
    let old = class.code.clone();
    let cheapest = targets.environment.compute(move || {
        let chooser = planning.accounting.chooser(target);
        if only_stronger && chooser.meets(&old) {
            return None;
        }
        chooser.cheapest(least)?.code.name().parse::<CodeName>().ok()
    });
    if let Some(code) = cheapest.await.filter(|code| code.to_string() != class.code.name()) {
        tracing::info!(class = name, %code, "this is the cheapest code that meets the class's target");
        targets.classes.settle([(name.to_owned(), code)].into()).await?;
    }
    let row =
        PlanRow { target: target.loss_probability_1y(), code: targets.classes.get(name)?.row.code };
    let key = keys::plan(name);
    let record = targets.catalog.commit(move |txn| {
        if txn.get(&key)? != Some(row) {
            txn.put(&key, &row);
        }
        Ok(())
    });
    record.await
}
