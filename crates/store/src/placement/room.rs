//! How much of each disk may still be filled, and by whom.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::disk::table::{Member, Tally};
use crate::pool::Pool;

const RESERVE_SHARE: u64 = 24;
pub(crate) const MAX_RESERVE_BYTES: u64 = 512 << 20;
/// An extent takes at most this share of a disk, so that half of the reserve holds a few.
const EXTENT_SHARE: u64 = 128;

/// The reserve of a disk that holds no journal.
pub(crate) fn least_reserve(capacity_bytes: u64) -> u64 {
    (capacity_bytes / RESERVE_SHARE).min(MAX_RESERVE_BYTES)
}

/// How deep into the reserve a write may go. The rest is the journal's, for recording deletions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claim {
    Client,
    /// Compaction and repair get half of the reserve, so that a full pool can still do both.
    Upkeep,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Room {
    pub(crate) capacity_bytes: u64,
    pub(crate) used_bytes: u64,
    unused_bytes: u64,
    pub(crate) reserve_bytes: u64,
}

impl Room {
    pub(crate) fn free(&self, claim: Claim) -> u64 {
        self.unused_bytes.saturating_sub(match claim {
            Claim::Client => self.reserve_bytes,
            Claim::Upkeep => self.reserve_bytes / 2,
        })
    }

    /// The most of this disk that one extent may take.
    pub(crate) fn extent_bytes(&self) -> u64 {
        self.capacity_bytes / EXTENT_SHARE
    }
}

impl Pool {
    pub(crate) fn room(&self, member: &Member) -> Room {
        let used_bytes = self.catalog.state().placed(member.id);
        let Some(space) = member.readable().map(|disk| disk.space()) else {
            return Room { used_bytes, ..Room::default() };
        };
        let limit = member.options.capacity.map_or(u64::MAX, |capacity| capacity.as_u64());
        let capacity_bytes = space.total_bytes.min(limit);
        let journal_bytes = self.ledger_bytes(member.id);
        let taken = used_bytes + journal_bytes + member.tally.pending_bytes.load(Relaxed);
        Room {
            capacity_bytes,
            used_bytes,
            unused_bytes: space.available_bytes.min(limit.saturating_sub(taken)),
            // A snapshot is written before the segments that it replaces are removed.
            reserve_bytes: least_reserve(capacity_bytes) + 2 * journal_bytes,
        }
    }
}

/// Counts bytes against a disk's capacity from their writing until the catalog counts them.
pub(crate) struct Charge {
    tally: Arc<Tally>,
    bytes: u64,
}

impl Charge {
    pub(crate) fn new(member: &Member, bytes: u64) -> Self {
        member.tally.pending_bytes.fetch_add(bytes, Relaxed);
        Self { tally: member.tally.clone(), bytes }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.tally.pending_bytes.fetch_sub(self.bytes, Relaxed);
    }
}
