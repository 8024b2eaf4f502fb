//! Empties the extents that are in the wrong code, in a level that is out of use, or due for a
//! colder one. Compaction then removes them.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::Mutex;
use tokio::time::sleep;

use super::PERIOD;
use super::backoff::Backoff;
use super::carry::Carrier;
use super::cooling::Cooling;
use super::evacuate::evacuate;
use crate::Error;
use crate::catalog::state::Stored;
use crate::extent::pins::Use;
use crate::pool::Pool;
use crate::tiering::level::Level;

pub(super) async fn run(pool: &Pool, carrier: &Mutex<Carrier>) {
    let (mut backoff, mut cooling, mut settled_at) = (Backoff::default(), Cooling::default(), None);
    loop {
        sleep(PERIOD).await;
        if pool.catalog.refusal().is_some() || !backoff.is_over(pool) {
            continue;
        }
        let layout = Some(pool.catalog.state().layout_changes);
        let mut outcome = Ok(());
        if settled_at != layout {
            let outdated = outdated(pool);
            // A write that was under way may add to one of these later, so they are looked at again.
            settled_at = layout.filter(|_| outdated.is_empty());
            outcome = empty_all(pool, outdated, carrier).await;
        }
        let cooled = async { empty_all(pool, cooling.due(pool).await?, carrier).await }.await;
        if cooled.is_err() {
            cooling.look_again();
        }
        backoff.note(pool, outcome.and(cooled));
    }
}

/// Each with its own level, the least tolerant first.
fn outdated(pool: &Pool) -> Vec<(Stored, Level)> {
    let state = pool.catalog.state();
    let current = state.classes.iter().filter(|(name, _)| {
        let (class, level) = Level::split(name);
        state.level(&pool.options, class, level).is_some()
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
    pool: &Pool,
    extents: Vec<(Stored, Level)>,
    carrier: &Mutex<Carrier>,
) -> Result<(), Error> {
    let (mut outcome, mut blocked) = (Ok(()), BTreeSet::new());
    for (Stored { extent, usage }, level) in extents {
        let is_cooling = level != extent.level();
        if blocked.contains(&extent.row.class) {
            continue;
        }
        if !(is_cooling && pool.moves.read.lock().contains(&extent.id))
            && let Some((now, _pin)) = pool.pinned(extent.id, Use::Reading)
        {
            pool.allocator.seal(pool, |id| id == extent.id);
            *pool.moves.in_hand.lock() = Some(extent.id);
            let emptied = evacuate(pool, &now.extent, level, &mut *carrier.lock().await).await;
            *pool.moves.in_hand.lock() = None;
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
            pool.moves.cooling_bytes.fetch_sub(usage.live_bytes, Relaxed);
        }
    }
    outcome.inspect_err(|error| pool.moves.recoding.hold_up(Some(error)))
}
