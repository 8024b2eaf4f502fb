//! Gives each class that states a target, and no code, the cheapest code that meets it.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::classes;
use crate::accounting::planner;
use crate::catalog::keys;
use crate::catalog::rows::PlanRow;
use crate::pool::Pool;
use crate::{DiskState, Error, Target};

const PERIOD: Duration = Duration::from_secs(1);
/// How soon a target that is still missed is planned for again, unless the disks change.
const RETRY: Duration = Duration::from_secs(3600);

fn planned(pool: &Pool) -> impl Iterator<Item = (&String, Target)> {
    let classes = pool.options.classes.iter().filter(|(_, class)| class.is_planned);
    classes.filter_map(|(name, class)| Some((name, class.target?)))
}

/// A plan for fewer disks than the pool is about to have again would be the wrong one.
fn is_steady(pool: &Pool) -> bool {
    pool.catalog.refusal().is_none()
        && pool.classifier().is_some()
        && !pool.disks.states(pool.options.repair_grace).contains(&DiskState::Missing)
}

pub(crate) async fn run(pool: Arc<Pool>) {
    let mut tried = None::<(u64, Instant)>;
    loop {
        pool.options.until(|_| planned(&pool).next().is_some()).await;
        sleep(PERIOD).await;
        let changes = pool.disks.changes();
        let is_due = tried.is_none_or(|(seen, at)| seen != changes || at.elapsed() >= RETRY);
        if plan_changed(&pool).await.is_err()
            || !(pool.options.recode_to_target && is_due && is_steady(&pool))
        {
            continue;
        }
        for (name, target) in planned(&pool) {
            if planner::misses_when_repaired(&pool, name, target) {
                match plan(&pool, name, target, true).await {
                    Ok(()) => tried = Some((changes, Instant::now())),
                    Err(error) => {
                        tracing::debug!(class = name, %error, "planning will be tried again")
                    }
                }
            }
        }
    }
}

/// Plans the classes whose target is new.
pub(crate) async fn plan_changed(pool: &Arc<Pool>) -> Result<(), Error> {
    for (name, target) in planned(pool).filter(|_| is_steady(pool)) {
        let now =
            PlanRow { target: target.loss_probability_1y(), code: pool.class(name)?.row.code };
        if pool.catalog.index()?.get(&keys::plan(name))? != Some(now) {
            plan(pool, name, target, false).await?;
        }
    }
    Ok(())
}

/// If `only_stronger`, a code that is forecast to meet the target stays, cheapest or not.
async fn plan(
    pool: &Arc<Pool>,
    name: &str,
    target: Target,
    only_stronger: bool,
) -> Result<(), Error> {
    let (planning, class) = (pool.clone(), pool.class(name)?);
    let least = pool.options.classes.get(name).and_then(|class| class.min_tolerance).unwrap_or(1);
    let old = class.code.clone();
    let cheapest = pool.environment.compute(move || {
        let planner = planner::Planner::of(&planning, target);
        if only_stronger && planner.meets(&old) { None } else { planner.cheapest(least) }
    });
    if let Some(code) = cheapest.await.filter(|code| code.to_string() != class.code.name()) {
        tracing::info!(class = name, %code, "this is the cheapest code that meets the class's target");
        classes::settle(pool, [(name.to_owned(), code)].into()).await?;
    }
    let row = PlanRow { target: target.loss_probability_1y(), code: pool.class(name)?.row.code };
    let key = keys::plan(name);
    let record = pool.catalog.commit(move |txn| {
        if txn.get(&key)? != Some(row) {
            txn.put(&key, &row);
        }
        Ok(())
    });
    record.await
}
