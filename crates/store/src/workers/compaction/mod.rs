//! Gives deleted space back: copies the live spans out of a wasteful extent, then removes it.
//!
//! The same move gathers short extents, and rescues what is readable from one that repair can't
//! finish. An extent is removed only when its live bytes are zero, so what could not be copied
//! stays.

mod choose;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use self::choose::{Fill, Pressure, Reason, choose};
use crate::api::DiskState;
use crate::base::{Backoff, Error, ExtentId, Meters, Result, Worker, Workers, component};
use crate::catalog::{Catalog, Extent, Stored, keys};
use crate::coordination::{Coordinator, Job};
use crate::disk::Disks;
use crate::extent::{Extents, Pins, Use};
use crate::moves::{Mover, Moves, evacuate};
use crate::placement::{Claim, Placer, Spread, with_room};
use crate::settings::Settings;

const PERIOD: Duration = Duration::from_secs(1);
/// How often the extents are looked through while the catalog and the disks stay as they are.
const IDLE_PERIOD: Duration = Duration::from_secs(15);
/// A reader can keep an emptied extent on the disks, and with it the room that its copy borrowed.
const MAX_LOANS: usize = 2;

/// For an extent that could not be emptied. The wait grows only if it could not be read.
const RETRY: Backoff = Backoff::new(Duration::from_secs(10), Duration::from_secs(24 * 3600));

component! {
    /// The worker that compacts.
    pub(crate) struct Compaction;
    uses {
        catalog: Catalog, disks: Disks, meters: Meters, pins: Pins, settings: Settings,
        coordinator: dyn Coordinator, placer: Placer, extents: Extents, moves: Moves,
    }
}

impl Compaction {
    pub(crate) fn start(self: Arc<Self>, workers: &Workers) {
        let (disks, damage) = (&self.disks, &self.extents.damage.changed);
        let events =
            [&self.catalog.changed, &disks.changed, &disks.drift, damage, &self.pins.released];
        workers.spawn(run(self.clone(), workers.worker("compaction", PERIOD, &events)));
    }
}

async fn run(compaction: Arc<Compaction>, mut worker: Worker) {
    // Each with the disks' count of changes when it failed.
    let mut setbacks = BTreeMap::<ExtentId, (u64, Backoff)>::new();
    let (mut idle, mut loans) = (None::<(_, Instant)>, BTreeSet::new());
    compaction
        .placer
        .reserve_for(compaction.extents.with_data().iter().flat_map(Stored::bytes_by_disk));
    loop {
        worker.wait().await;
        worker.wake_in(IDLE_PERIOD);
        let changes = (compaction.extents.risk_changes(), compaction.catalog.state().changes);
        let unchanged = idle
            .as_ref()
            .is_some_and(|(seen, since)| *seen == changes && since.elapsed() < IDLE_PERIOD);
        if unchanged || !compaction.catalog.is_writable() {
            compaction.extents.seal(|_| false);
            continue;
        }
        let stored: Vec<Stored> = compaction.catalog.state().extents.values().cloned().collect();
        compaction.placer.reserve_for(stored.iter().flat_map(Stored::bytes_by_disk));
        let chosen = choose(&compaction, &stored).into_iter();
        let mut chosen = Vec::from_iter(chosen.map(|(stored, reason)| (stored.extent.id, reason)));
        idle = chosen.is_empty().then(|| (changes, Instant::now()));
        let disk_changes = compaction.disks.changes();
        let ids = BTreeSet::from_iter(chosen.iter().map(|&(id, _)| id));
        setbacks.retain(|id, (seen, _)| ids.contains(id) && *seen == disk_changes);
        let is_due = |id| setbacks.get(&id).is_none_or(|(_, backoff)| backoff.is_over());
        chosen.retain(|&(id, _)| is_due(id));
        let due = BTreeSet::from_iter(chosen.iter().map(|&(id, _)| id));
        compaction.extents.seal(|id| due.contains(&id));
        // What holds an extent back, such as another host's reader, may end with no event here.
        if !ids.is_empty() {
            worker.again();
        }
        let mut room_is_coming = false;
        for (number, (id, reason)) in (1..).zip(chosen) {
            worker.progress(number, due.len());
            if compaction.pins.is_written(id) || !falls_here(&compaction, id) {
                continue;
            }
            let Err(error) = compact(&compaction, id, reason, &mut loans).await else {
                room_is_coming |= loans.contains(&id) || compaction.catalog.extent(id).is_err();
                continue;
            };
            worker.report(&error);
            if error == Error::NoSpace && room_is_coming {
                continue;
            }
            let (_, backoff) = setbacks.entry(id).or_insert((disk_changes, RETRY));
            if !matches!(error, Error::Unreadable(_)) {
                backoff.reset();
            }
            backoff.fail();
        }
    }
}

/// Every host seals what is due, and one empties it: if there is one, the one that knows of its damage.
fn falls_here(compaction: &Compaction, id: ExtentId) -> bool {
    compaction.extents.damage.holes(id).is_some() || compaction.coordinator.is_assigned(id, &|_| 0)
}

/// Copies the live spans to wherever a new extent would go. With no room for that, it copies them
/// over the extent's own disks, which takes only what each gets back.
async fn empty(
    compaction: &Arc<Compaction>,
    stored: &Stored,
    loans: &mut BTreeSet<ExtentId>,
) -> Result<()> {
    let (extent, mover) =
        (&stored.extent, || Mover::new(&compaction.moves, &compaction.meters.compaction));
    // A little more than the data, for the checksums and the last stripe.
    let fragment_bytes = stored.usage.live_bytes.div_ceil(extent.code.k() as u64) * 33 / 32;
    let may_borrow =
        Fill::of(stored).is_wasteful(Pressure::Full) && is_all_readable(compaction, extent);
    let (disks, n) = (compaction.placer.candidates(Claim::Upkeep), extent.code.n());
    let needed = n.min(disks.len());
    if !may_borrow || with_room(disks, n, fragment_bytes).len() >= needed {
        // The copy must be at least as safe as the original is now.
        let margin = Spread::new(&extent.code, compaction.extents.in_place(extent))
            .margin(extent.row.tolerance);
        let mut mover = mover().compacting(margin.unwrap_or(0).max(1));
        match evacuate(extent, extent.level(), &mut mover).await {
            Err(Error::NoSpace) if may_borrow => {}
            outcome => return outcome,
        }
    }

    let is_owed = |id: &ExtentId| {
        compaction.catalog.state().extents.get(id).is_some_and(|old| old.usage.live_bytes == 0)
    };
    loans.retain(is_owed);
    let disks = compaction.placer.place_over(extent, fragment_bytes)?;
    // The last margin is not given up for good while a disk that has a fragment may still serve it.
    let is_dead = |disk| {
        let state = compaction
            .disks
            .with(disk, |member| Some(member.state(compaction.settings.repair_grace)));
        state.is_none_or(|state| state == DiskState::Failed)
    };
    let loses_nothing = || {
        extent.row.files.iter().all(|file| disks.contains(&Some(file.disk)) || is_dead(file.disk))
    };
    let margin = Spread::new(&extent.code, disks.iter().copied()).margin(extent.row.tolerance);
    let margin =
        margin.filter(|&margin| loans.len() < MAX_LOANS && (margin > 0 || loses_nothing()));
    let mut mover = mover().compacting_in_place(extent.id, margin.ok_or(Error::NoSpace)?);
    loans.insert(extent.id);
    let outcome = evacuate(extent, extent.level(), &mut mover).await;
    compaction.extents.seal_replacements();
    outcome
}

/// An extent that can't be emptied would never give back what its copy had borrowed.
fn is_all_readable(compaction: &Compaction, extent: &Extent) -> bool {
    let is_disputed = compaction.catalog.state().disputes.contains_key(&extent.id);
    !is_disputed
        && compaction.extents.damage.known_holes(extent.id).is_none()
        && extent.code.survives(&compaction.extents.lost(extent))
}

/// `loans` are the extents that were emptied with borrowed room.
async fn compact(
    compaction: &Arc<Compaction>,
    id: ExtentId,
    reason: Reason,
    loans: &mut BTreeSet<ExtentId>,
) -> Result<()> {
    if let Some((stored, _pin)) = compaction
        .extents
        .pinned(id, Use::Reading)
        .filter(|(stored, _)| stored.usage.live_bytes > 0)
    {
        // Those before it may have made room enough.
        let is_spared =
            reason == Reason::Waste && !Fill::of(&stored).is_wasteful(Pressure::of(compaction));
        if is_spared
            || (compaction.coordinator.leader_lease().is_some()
                && *compaction.moves.in_hand.lock() == Some(id))
        {
            return Ok(());
        }
        let Some(_lease) = compaction.coordinator.lease(Job::Compaction(id), false).await? else {
            return Ok(());
        };
        empty(compaction, &stored, loans).await?;
    }
    // No reader can find an extent with no live bytes, so once it is unpinned it stays so.
    let is_empty = compaction
        .catalog
        .state()
        .extents
        .get(&id)
        .is_some_and(|stored| stored.usage.live_bytes == 0);
    if !is_empty || compaction.pins.is_pinned(id) || !compaction.coordinator.may_remove(id).await? {
        return Ok(());
    }
    let garbage = compaction.extents.garbage.clone();
    let remove = compaction.catalog.commit(move |txn| {
        let unused = txn.get(&keys::usage(id))?.is_some_and(|usage| usage.live_bytes == 0)
            && txn.keys(&keys::references(id), 1)?.is_empty();
        if let Some(row) = txn.get(&keys::extent(id))?.filter(|_| unused) {
            txn.delete(&keys::extent(id));
            txn.delete(&keys::usage(id));
            if txn.get(&keys::used(id))?.is_some() {
                txn.delete(&keys::used(id));
            }
            row.files.iter().for_each(|file| garbage.add(id, file.id, file.disk, None));
        }
        Ok(())
    });
    remove.await.map(|()| compaction.extents.damage.clear_holes(id))
}
