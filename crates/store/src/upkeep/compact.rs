//! Gives deleted space back: copies the live spans out of a wasteful extent, then removes it.
//!
//! The same move gathers short extents, and rescues what is readable from one that repair can't
//! finish. An extent is removed only when its live bytes are zero, so what could not be copied
//! stays.

mod choose;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use self::choose::{Fill, Pressure, Reason, choose};
use crate::catalog::keys;
use crate::catalog::state::Stored;
use crate::cluster::lease::Job;
use crate::extent::Extent;
use crate::extent::pins::Use;
use crate::ids::ExtentId;
use crate::moves::carry::Carrier;
use crate::moves::evacuate::evacuate;
use crate::placement::choose::with_room;
use crate::placement::room::Claim;
use crate::placement::survival::Spread;
use crate::pool::Pool;
use crate::upkeep::sweep::Doubt;
use crate::{DiskState, Error};

const PERIOD: Duration = Duration::from_secs(1);
/// How often the extents are looked through while the catalog and the disks stay as they are.
const IDLE_PERIOD: Duration = Duration::from_secs(15);
/// How soon an extent that could not be emptied is tried again. It doubles each time.
const FIRST_RETRY: Duration = Duration::from_secs(10);
const LAST_RETRY: Duration = Duration::from_secs(24 * 3600);
/// A reader can keep an emptied extent on the disks, and with it the room that its copy borrowed.
const MAX_LOANS: usize = 2;

struct Setback {
    disk_changes: u64,
    until: Instant,
    wait: Duration,
}

pub(crate) async fn run(pool: Arc<Pool>) {
    let mut setbacks = BTreeMap::<ExtentId, Setback>::new();
    let (mut idle, mut loans) = (None::<(_, Instant)>, BTreeSet::new());
    pool.reserve_for(pool.extents_with_data().iter().flat_map(Stored::bytes_by_disk));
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
        pool.reserve_for(stored.iter().flat_map(Stored::bytes_by_disk));
        let chosen = choose(&pool, &stored).into_iter();
        let mut chosen = Vec::from_iter(chosen.map(|(stored, reason)| (stored.extent.id, reason)));
        idle = chosen.is_empty().then(|| (changes, Instant::now()));
        let (disk_changes, started) = (pool.disks.changes(), Instant::now());
        let ids = BTreeSet::from_iter(chosen.iter().map(|&(id, _)| id));
        setbacks.retain(|id, setback| ids.contains(id) && setback.disk_changes == disk_changes);
        let is_due = |id| setbacks.get(&id).is_none_or(|setback| started >= setback.until);
        pool.allocator.seal(&pool, |id| ids.contains(&id) && is_due(id));
        chosen.retain(|&(id, _)| is_due(id));
        pool.cluster().inspect(|cluster| cluster.withdraw_notices(&pool.catalog.state()));
        let mut room_is_coming = false;
        for (id, reason) in chosen {
            if pool.pins.is_written(id) || !falls_here(&pool, id) {
                continue;
            }
            let Err(error) = compact(&pool, id, reason, &mut loans).await else {
                room_is_coming |= loans.contains(&id) || pool.extent(id).is_err();
                continue;
            };
            tracing::debug!(extent = %id, %error, "an extent can't be compacted now");
            let wait = match (setbacks.get(&id), error) {
                (_, Error::NoSpace) if room_is_coming => continue,
                (Some(setback), Error::Unreadable(_)) => LAST_RETRY.min(2 * setback.wait),
                _ => FIRST_RETRY,
            };
            setbacks.insert(id, Setback { disk_changes, until: Instant::now() + wait, wait });
        }
    }
}

/// Every host seals what is due, and one empties it: if there is one, the one that knows of its damage.
fn falls_here(pool: &Pool, id: ExtentId) -> bool {
    pool.damage.holes(id).is_some()
        || pool.cluster().is_none_or(|cluster| cluster.falls_here(id, cluster.roll().workers()))
}

/// Copies the live spans to wherever a new extent would go. With no room for that, it copies them
/// over the extent's own disks, which takes only what each gets back.
async fn empty(
    pool: &Arc<Pool>,
    stored: &Stored,
    loans: &mut BTreeSet<ExtentId>,
) -> Result<(), Error> {
    let (extent, carrier) = (&stored.extent, || Carrier::new(pool, &pool.meters.compaction));
    // A little more than the data, for the checksums and the last stripe.
    let fragment_bytes = stored.usage.live_bytes.div_ceil(extent.code.k() as u64) * 33 / 32;
    let may_borrow = Fill::of(stored).is_wasteful(Pressure::Full) && is_all_readable(pool, extent);
    let (disks, n) = (pool.candidates(Claim::Upkeep), extent.code.n());
    let needed = n.min(disks.len());
    if !may_borrow || with_room(disks, n, fragment_bytes).len() >= needed {
        // The copy must be at least as safe as the original is now, or as repair would have made it.
        let margin = if pool.damage.cornered.read().contains(&extent.id) {
            Some(extent.row.tolerance)
        } else {
            Spread::new(&extent.code, pool.in_place(extent)).margin(extent.row.tolerance)
        };
        let mut carrier = carrier().compacting(margin.unwrap_or(0).max(1));
        match evacuate(pool, extent, extent.level(), &mut carrier).await {
            Err(Error::NoSpace) if may_borrow => {}
            outcome => return outcome,
        }
    }

    let is_owed = |id: &ExtentId| {
        pool.catalog.state().extents.get(id).is_some_and(|old| old.usage.live_bytes == 0)
    };
    loans.retain(is_owed);
    let disks = pool.place_over(extent, fragment_bytes)?;
    // The last margin is not given up for good while a disk that has a fragment may still serve it.
    let is_dead = |disk| {
        let state = pool.disks.with(disk, |member| Some(member.state(pool.options.repair_grace)));
        state.is_none_or(|state| state == DiskState::Failed)
    };
    let loses_nothing = || {
        extent.row.files.iter().all(|file| disks.contains(&Some(file.disk)) || is_dead(file.disk))
    };
    let margin = Spread::new(&extent.code, disks.iter().copied()).margin(extent.row.tolerance);
    let margin =
        margin.filter(|&margin| loans.len() < MAX_LOANS && (margin > 0 || loses_nothing()));
    let mut carrier = carrier().compacting_in_place(extent.id, margin.ok_or(Error::NoSpace)?);
    loans.insert(extent.id);
    let outcome = evacuate(pool, extent, extent.level(), &mut carrier).await;
    pool.allocator.seal_replacements();
    outcome
}

/// An extent that can't be emptied would never give back what its copy had borrowed.
fn is_all_readable(pool: &Pool, extent: &Extent) -> bool {
    let is_disputed = pool.catalog.state().disputes.contains_key(&extent.id);
    !is_disputed
        && pool.damage.known_holes(extent.id).is_none()
        && extent.code.survives(&pool.lost(extent))
}

/// `loans` are the extents that were emptied with borrowed room.
async fn compact(
    pool: &Arc<Pool>,
    id: ExtentId,
    reason: Reason,
    loans: &mut BTreeSet<ExtentId>,
) -> Result<(), Error> {
    if let Some((stored, _pin)) =
        pool.pinned(id, Use::Reading).filter(|(stored, _)| stored.usage.live_bytes > 0)
    {
        // Those before it may have made room enough.
        let is_spared =
            reason == Reason::Waste && !Fill::of(&stored).is_wasteful(Pressure::of(pool));
        if is_spared || (pool.stewardship().is_some() && *pool.moves.in_hand.lock() == Some(id)) {
            return Ok(());
        }
        let Some(_lease) = pool.lease_job(Job::Compaction(id)).await? else { return Ok(()) };
        empty(pool, &stored, loans).await?;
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
