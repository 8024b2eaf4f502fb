//! Gives deleted space back: copies the live spans out of a wasteful extent, then removes it.
//!
//! The same move gathers short extents, and rescues what is readable from one that repair can't
//! finish. An extent is removed only when its live bytes are zero, so what could not be copied
//! stays.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::Error;
use crate::catalog::keys;
use crate::catalog::state::Stored;
use crate::cluster::lease::Job;
use crate::extent::pins::Use;
use crate::ids::ExtentId;
use crate::moves::carry::Carrier;
use crate::moves::evacuate::evacuate;
use crate::placement::room::Claim;
use crate::placement::survival::Spread;
use crate::pool::Pool;
use crate::tiering::level::Level;
use crate::upkeep::sweep::Doubt;

const PERIOD: Duration = Duration::from_secs(1);
/// How often the extents are looked through while the catalog and the disks stay as they are.
const IDLE_PERIOD: Duration = Duration::from_secs(15);
/// How soon an extent that could not be emptied is tried again. It doubles each time.
const FIRST_RETRY: Duration = Duration::from_secs(10);
const LAST_RETRY: Duration = Duration::from_secs(24 * 3600);
/// Every restart leaves a few short extents. Up to this many of a class are let be.
const MOST_SHORT_EXTENTS: usize = 64;

/// How full an extent is, in bytes of data.
struct Fill {
    room: u64,
    written: u64,
    dead: u64,
}

impl Fill {
    fn of(stored: &Stored) -> Self {
        let k = stored.extent.piecewise.k() as u64;
        let written = k * stored.usage.length;
        Self {
            room: k * stored.extent.row.stride,
            written,
            dead: written.saturating_sub(stored.usage.live_bytes),
        }
    }

    /// The floor on dead bytes keeps the padding of a short extent from being chased for ever.
    fn is_wasteful(&self, pool_is_tight: bool) -> bool {
        let (share, floor) = if pool_is_tight { (10, 64) } else { (2, 16) };
        self.dead >= self.written / share && self.dead >= self.room / floor
    }

    fn is_short(&self) -> bool {
        self.written < self.room / 16
    }
}

struct Setback {
    disk_changes: u64,
    until: Instant,
    wait: Duration,
}

pub(crate) async fn run(pool: Arc<Pool>) {
    let mut setbacks = BTreeMap::<ExtentId, Setback>::new();
    let mut idle = None::<(_, Instant)>;
    loop {
        sleep(PERIOD).await;
        let changes = (pool.risk_changes(), pool.catalog.state().changes);
        let unchanged = idle
            .as_ref()
            .is_some_and(|(seen, since)| *seen == changes && since.elapsed() < IDLE_PERIOD);
        if unchanged || pool.catalog.refusal().is_some() {
            pool.allocator.seal(&pool, |_| false);
            continue;
        }
        let stored: Vec<Stored> = pool.catalog.state().extents.values().cloned().collect();
        let chosen = choose(&pool, &stored);
        idle = chosen.is_empty().then(|| (changes, Instant::now()));
        let (disk_changes, started) = (pool.disks.changes(), Instant::now());
        let ids: BTreeSet<ExtentId> = chosen.iter().map(|stored| stored.extent.id).collect();
        setbacks.retain(|id, setback| ids.contains(id) && setback.disk_changes == disk_changes);
        let due = |id: ExtentId| {
            ids.contains(&id) && setbacks.get(&id).is_none_or(|setback| started >= setback.until)
        };
        let due: Vec<ExtentId> =
            chosen.iter().map(|stored| stored.extent.id).filter(|&id| due(id)).collect();
        pool.allocator.seal(&pool, |id| due.contains(&id));
        pool.cluster().inspect(|cluster| cluster.withdraw_notices(&pool.catalog.state()));
        for id in due.into_iter().filter(|&id| !pool.pins.is_written(id) && falls_here(&pool, id)) {
            if let Err(error) = compact(&pool, id).await {
                tracing::debug!(extent = %id, %error, "an extent can't be compacted now");
                let wait = match (setbacks.get(&id), error) {
                    (Some(setback), Error::Unreadable(_)) => LAST_RETRY.min(2 * setback.wait),
                    _ => FIRST_RETRY,
                };
                setbacks.insert(id, Setback { disk_changes, until: Instant::now() + wait, wait });
            }
        }
    }
}

/// Every host seals what is due, and one empties it: if there is one, the one that knows of its damage.
fn falls_here(pool: &Pool, id: ExtentId) -> bool {
    pool.damage.holes(id).is_some()
        || pool.cluster().is_none_or(|cluster| cluster.falls_here(id, cluster.roll().workers()))
}

/// The extents to empty, those with least to copy first.
fn choose<'a>(pool: &Pool, stored: &'a [Stored]) -> Vec<&'a Stored> {
    let members = pool.disks.members();
    let rooms = members
        .values()
        .filter(|member| member.accepting().is_some())
        .map(|member| pool.room(member));
    let tight = rooms.into_iter().any(|room| room.free(Claim::Client) < 2 * room.reserve_bytes);
    let mut short = BTreeMap::<&str, usize>::new();
    for stored in stored
        .iter()
        .filter(|stored| Fill::of(stored).is_short() && !pool.pins.is_written(stored.extent.id))
    {
        *short.entry(&stored.extent.row.class).or_default() += 1;
    }
    let mut chosen: Vec<&Stored> = (stored.iter())
        .filter(|stored| {
            let (extent, fill, sealed) =
                (&stored.extent, Fill::of(stored), !pool.pins.is_written(stored.extent.id));
            let crowded = short
                .get(extent.row.class.as_str())
                .is_some_and(|&count| count > MOST_SHORT_EXTENTS);
            (stored.usage.live_bytes == 0 && (sealed || fill.written > 0))
                || fill.is_wasteful(tight)
                || (sealed && crowded && fill.is_short())
                || pool.damage.holes(extent.id).is_some()
|| pool.damage.cornered.read().contains(&extent.id)
                // Its loss is none if all that it holds are copies.
                || (extent.level() == Level::Hot && !extent.code.survives(&pool.lost(extent)))
        })
        .collect();
    chosen.sort_by_key(|stored| stored.usage.live_bytes);
    chosen
}

async fn compact(pool: &Arc<Pool>, id: ExtentId) -> Result<(), Error> {
    if let Some((stored, _pin)) =
        pool.pinned(id, Use::Reading).filter(|(stored, _)| stored.usage.live_bytes > 0)
    {
        if pool.stewardship().is_some() && *pool.moves.in_hand.lock() == Some(id) {
            return Ok(());
        }
        let Some(_lease) = pool.lease_job(Job::Compaction(id)).await? else { return Ok(()) };
        // The copy must be at least as safe as the original is now, or as repair would have made it.
        let extent = &stored.extent;
        let margin = if pool.damage.cornered.read().contains(&id) {
            Some(extent.row.tolerance)
        } else {
            Spread::new(&extent.code, pool.in_place(extent)).margin(extent.row.tolerance)
        };
        let mut carrier =
            Carrier::new(pool, &pool.meters.compaction).compacting(margin.unwrap_or(0).max(1));
        evacuate(pool, extent, extent.level(), &mut carrier).await?;
    }
    // No reader can find an extent with no live bytes, so once it is unpinned it stays so.
    let is_empty =
        pool.catalog.state().extents.get(&id).is_some_and(|stored| stored.usage.live_bytes == 0);
    if !is_empty || pool.pins.is_pinned(id) {
        return Ok(());
    }
    if let Some(cluster) = pool.cluster()
        && !cluster.may_remove(pool, id).await?
    {
        return Ok(());
    }
    let doubts = pool.doubts.clone();
    let remove = pool.catalog.commit(move |txn| {
        let unused = txn.get(&keys::usage(id))?.is_some_and(|usage| usage.live_bytes == 0)
            && txn.keys(&keys::references(id), 1)?.is_empty();
        if let Some(row) = txn.get(&keys::extent(id))?.filter(|_| unused) {
            txn.delete(&keys::extent(id));
            txn.delete(&keys::usage(id));
            if txn.get(&keys::used(id))?.is_some() {
                txn.delete(&keys::used(id));
            }
            row.files
                .iter()
                .for_each(|file| doubts.add(id, file.id, Doubt { disk: file.disk, written: None }));
        }
        Ok(())
    });
    remove.await.map(|()| pool.damage.clear_holes(id))
}
