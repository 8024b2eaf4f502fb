//! Empties the extents that are in the wrong code, in a level that is out of use, or due for a
//! colder one. Compaction then removes them.

mod cooling;
mod reclass;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::FutureExt;
use futures::future::join;
use tokio::sync::Mutex;

use self::cooling::Cooling;
use crate::base::{Error, Level, Meters, Result, Worker, Workers, component};
use crate::catalog::{Catalog, Clock, Stored};
use crate::classes::Classes;
use crate::coordination::Coordinator;
use crate::extent::{Extents, Use};
use crate::moves::{Mover, Moves, evacuate};
use crate::settings::Settings;

const PERIOD: Duration = Duration::from_secs(1);

component! {
    /// The workers that move objects into another code or level.
    pub(crate) struct Recoding;
    uses {
        catalog: Catalog, meters: Meters, settings: Settings, coordinator: dyn Coordinator,
        clock: Clock, classes: Classes, extents: Extents, moves: Moves,
    }
}

impl Recoding {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        let [mut recoder, mut reclasser] = ["recode", "reclass"]
            .map(|name| workers.worker(name, PERIOD, &[&self.catalog.changed]));
        workers.spawn(async move {
            loop {
                let coordinator = &self.coordinator;
                let (lease, _) = join(
                    coordinator.leadership(&mut recoder),
                    coordinator.leadership(&mut reclasser),
                )
                .await;
                *self.moves.in_hand.lock() = None;
                // They take turns with one mover, and so share its rate.
                let mover = Mutex::new(Mover::new(&self.moves, &self.meters.recoding).tracked());
                let both = join(
                    run(&self, &mover, &mut recoder),
                    reclass::run(&self, &mover, &mut reclasser),
                );
                coordinator.during(&lease, both.map(drop).boxed()).await;
            }
        });
    }
}

async fn run(recoding: &Recoding, mover: &Mutex<Mover>, worker: &mut Worker) {
    let (mut cooling, mut settled_at) = (Cooling::default(), None);
    loop {
        worker.wait().await;
        if !recoding.catalog.is_writable() || !worker.may_retry() {
            continue;
        }
        let layout = Some(recoding.catalog.state().layout_changes);
        let mut outcome = Ok(());
        if settled_at != layout {
            let outdated = outdated(recoding);
            // A write that was under way may add to one of these later, so they are looked at again.
            settled_at = layout.filter(|_| outdated.is_empty());
            outcome = empty_all(recoding, outdated, mover, worker).await;
        }
        let cooled =
            async { empty_all(recoding, cooling.due(recoding).await?, mover, worker).await }.await;
        if cooled.is_err() {
            cooling.look_again();
        }
        if worker.note(outcome.and(cooled)).is_some() && settled_at != layout {
            worker.again();
        }
        cooling.next_look(recoding).into_iter().for_each(|time| worker.wake_in(time));
    }
}

/// Each with its own level, the least tolerant first.
fn outdated(recoding: &Recoding) -> Vec<(Stored, Level)> {
    let state = recoding.catalog.state();
    let current = state.classes.iter().filter(|(name, _)| {
        let (class, level) = Level::split(name);
        recoding.settings.level(&state, class, level).is_some()
    });
    let current: BTreeSet<_> = current.map(|(name, level)| (name, level.row.code)).collect();
    let is_outdated = |Stored { extent, usage }: &&Stored| {
        usage.live_bytes > 0 && !current.contains(&(&extent.row.class, extent.row.code))
    };
    let outdated = state.extents.values().filter(is_outdated);
    let mut outdated: Vec<_> = outdated.map(|from| (from.clone(), from.extent.level())).collect();
    outdated.sort_by_key(|(from, _)| from.extent.row.tolerance);
    outdated
}

async fn empty_all(
    recoding: &Recoding,
    extents: Vec<(Stored, Level)>,
    mover: &Mutex<Mover>,
    worker: &Worker,
) -> Result<()> {
    let (mut outcome, mut blocked) = (Ok(()), BTreeSet::new());
    let total = extents.len();
    for (number, (Stored { extent, usage }, level)) in (1..).zip(extents) {
        worker.progress(number, total);
        let is_cooling = level != extent.level();
        if blocked.contains(&extent.row.class) {
            continue;
        }
        if !(is_cooling && recoding.extents.activity.read_extents.lock().contains(&extent.id))
            && let Some((now, _pin)) = recoding.extents.pinned(extent.id, Use::Reading)
        {
            recoding.extents.seal(|id| id == extent.id);
            *recoding.moves.in_hand.lock() = Some(extent.id);
            let emptied = evacuate(&now.extent, level, &mut *mover.lock().await).await;
            *recoding.moves.in_hand.lock() = None;
            if let Err(error) = emptied {
                // Only that is the fault of one extent. For any other error, the rest would fail too.
                if !matches!(error, Error::Unreadable(_)) {
                    blocked.insert(extent.row.class.clone());
                }
                outcome = Err(error);
                continue;
            }
        }
        if is_cooling {
            recoding.moves.cooling_bytes.fetch_sub(usage.live_bytes, Relaxed);
        }
    }
    outcome.inspect_err(|error| recoding.moves.recoding.hold_up(Some(error)))
}
