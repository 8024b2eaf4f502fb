//! Decides which extents are worth emptying.

use std::collections::BTreeMap;

use super::Compaction;
use crate::base::Level;
use crate::catalog::Stored;
use crate::placement::{Claim, DiskSpace};

/// Every restart leaves a few short extents. Up to this many of a class are let be.
const MAX_SHORT_EXTENTS: usize = 64;

/// How badly the pool needs room, and so how much copying a dead byte is worth.
#[derive(Clone, Copy)]
pub(super) enum Pressure {
    Low,
    /// Some disk is nearly full.
    Tight,
    /// Too few disks have room for some class's next extent.
    Full,
}

impl Pressure {
    pub(super) fn of(compaction: &Compaction) -> Self {
        let members = compaction.disks.members();
        let accepting = members.values().filter(|member| member.accepting().is_some());
        let rooms = Vec::from_iter(accepting.map(|member| compaction.placer.room(member)));
        let with_room = |reserves: f64| {
            let enough = |room: &&DiskSpace| {
                room.free(Claim::Client) as f64 >= reserves * room.reserve_bytes as f64
            };
            rooms.iter().filter(enough).count()
        };
        let widest = compaction.catalog.state().classes.values().map(|class| class.code.n()).max();
        if with_room(0.25) < widest.unwrap_or(0).min(rooms.len()) {
            Self::Full
        } else if with_room(2.0) < rooms.len() {
            Self::Tight
        } else {
            Self::Low
        }
    }
}

/// How full an extent is, in bytes of data.
pub(super) struct Fill {
    room: u64,
    written: u64,
    dead: u64,
}

impl Fill {
    pub(super) fn of(stored: &Stored) -> Self {
        let k = stored.extent.piecewise.k() as u64;
        let written = k * stored.usage.length;
        Self {
            room: k * stored.extent.row.stride,
            written,
            dead: written.saturating_sub(stored.usage.live_bytes),
        }
    }

    /// Checksums count as dead, and take up to a fiftieth. The floor on dead bytes keeps the padding
    /// of a short extent from being chased for ever.
    pub(super) fn is_wasteful(&self, pressure: Pressure) -> bool {
        let (share, floor) = match pressure {
            Pressure::Low => (2, 16),
            Pressure::Tight => (10, 64),
            Pressure::Full => (32, 64),
        };
        self.dead >= self.written / share && self.dead >= self.room / floor
    }

    fn is_short(&self) -> bool {
        self.written < self.room / 16
    }
}

/// Why an extent is to be emptied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    Waste,
    /// It is empty or short, or a copy would be safer.
    Other,
}

/// The extents to empty, those with least to copy first.
pub(super) fn choose<'a>(
    compaction: &Compaction,
    stored: &'a [Stored],
) -> Vec<(&'a Stored, Reason)> {
    let is_sealed = |stored: &Stored| !compaction.pins.is_written(stored.extent.id);
    let (pressure, mut short) = (Pressure::of(compaction), BTreeMap::<&str, usize>::new());
    for stored in stored.iter().filter(|stored| Fill::of(stored).is_short() && is_sealed(stored)) {
        *short.entry(&stored.extent.row.class).or_default() += 1;
    }
    let reason = |stored: &'a Stored| {
        let (extent, fill, sealed) = (&stored.extent, Fill::of(stored), is_sealed(stored));
        let many_are_short =
            short.get(extent.row.class.as_str()).is_some_and(|&count| count > MAX_SHORT_EXTENTS);
        let has_other_reason = (stored.usage.live_bytes == 0 && (sealed || fill.written > 0))
            || (sealed && many_are_short && fill.is_short())
            || compaction.extents.damage.holes(extent.id).is_some()

            // Losing this extent loses no data if it holds only hot copies.
            || (extent.level() == Level::Hot && !extent.code.survives(&compaction.extents.lost(extent)));
        let waste = || fill.is_wasteful(pressure).then_some(Reason::Waste);
        Some((stored, has_other_reason.then_some(Reason::Other).or_else(waste)?))
    };
    let mut chosen = Vec::from_iter(stored.iter().filter_map(reason));
    chosen.sort_by_key(|(stored, _)| stored.usage.live_bytes);
    chosen
}
