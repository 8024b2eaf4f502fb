//! How much of each disk may still be filled, and by whom.
//!
//! Clients stop short of the room that repair needs, and repair of the room that the journal and
//! compaction need. So a full pool can always record deletions, and get their room back.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Placer;
use crate::base::{DiskId, Error, Result};
use crate::disk::{Member, Tally};
use crate::environment::MAX_RESERVE_BYTES;

const RESERVE_SHARE: u64 = 24;
/// An extent takes at most this share of a disk, so that a reserve of its usual size holds a few.
const EXTENT_SHARE: u64 = 128;
/// A reserve grows to hold this many times the most that one extent has on the disk. The part that
/// only compaction may use then holds one and a half.
const RESERVED_EXTENTS: u64 = 4;

/// The reserve of a disk in a pool that has no journal and no large extents.
pub(crate) fn min_reserve(capacity_bytes: u64) -> u64 {
    (capacity_bytes / RESERVE_SHARE).min(MAX_RESERVE_BYTES)
}

/// The most that one extent may take of a disk of this size.
pub(crate) fn largest_share(capacity_bytes: u64) -> u64 {
    capacity_bytes / EXTENT_SHARE
}

/// How deep into the reserve a write may go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claim {
    Client,
    /// Repair, and the moves that take no more room than they give back, get half of the reserve.
    Upkeep,
    /// For the copy of an extent on that extent's own disks. Each disk gets more back as soon as the
    /// copy is made, so this may borrow even the room that is kept for the journal.
    Loan,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct DiskSpace {
    pub(crate) capacity_bytes: u64,
    pub(crate) used_bytes: u64,
    unused_bytes: u64,
    /// For repair and compaction.
    pub(crate) reserve_bytes: u64,
    /// The whole journal.
    journal_bytes: u64,
    /// What this disk lacks of it. Any disk may have to take the place of a holder.
    unheld_journal_bytes: u64,
}

impl DiskSpace {
    /// A snapshot is written before the segments that it replaces are removed.
    fn kept_for_journal(&self) -> u64 {
        self.unheld_journal_bytes + self.journal_bytes
    }

    pub(crate) fn free(&self, claim: Claim) -> u64 {
        self.unused_bytes.saturating_sub(match claim {
            // The catalog goes on growing after the disks are full.
            Claim::Client => self.reserve_bytes + self.kept_for_journal() + self.journal_bytes,
            Claim::Upkeep => self.reserve_bytes / 2 + self.kept_for_journal(),
            Claim::Loan => self.reserve_bytes / 8,
        })
    }

    /// The most of this disk that one extent may take.
    pub(crate) fn extent_bytes(&self) -> u64 {
        largest_share(self.capacity_bytes)
    }
}

impl Placer {
    pub(crate) fn room(&self, member: &Member) -> DiskSpace {
        let used_bytes = self.catalog.state().placed(member.id);
        let Some(space) = member.readable().map(|disk| disk.space()) else {
            return DiskSpace { used_bytes, ..DiskSpace::default() };
        };
        let limit = member.options.capacity.map_or(u64::MAX, |capacity| capacity.as_u64());
        let capacity_bytes = space.total_bytes.min(limit);
        let held_bytes = self.backend.bytes_on(member.id);
        let journal_bytes = self.backend.journal().map_or(held_bytes, |journal| journal.bytes());
        let taken = used_bytes + held_bytes + member.tally.pending_bytes.load(Relaxed);
        let usual_reserve =
            (capacity_bytes / RESERVE_SHARE).min(self.environment.max_reserve_bytes);
        DiskSpace {
            capacity_bytes,
            used_bytes,
            unused_bytes: space.available_bytes.min(limit.saturating_sub(taken)),
            reserve_bytes: usual_reserve
                .max(RESERVED_EXTENTS * member.tally.largest_share_bytes.load(Relaxed)),
            journal_bytes,
            unheld_journal_bytes: journal_bytes.saturating_sub(held_bytes),
        }
    }

    /// The test for room that every fragment passes before it is written. Plans are made from a
    /// [`Candidate`](super::Candidate), which holds the same figure.
    pub(crate) fn has_room(&self, disk: DiskId, bytes: u64, claim: Claim) -> bool {
        let member = self.disks.with(disk, |member| Some(member.clone()));
        member.is_some_and(|member| self.room(&member).free(claim) >= bytes)
    }

    /// Whether any fragment or any part of the journal is placed on the disk.
    pub(crate) fn depends_on(&self, disk: DiskId) -> bool {
        let holds_journal = self.backend.journal().is_some_and(|journal| {
            journal.manifest().segments.iter().any(|segment| segment.holders.contains(&disk))
        });
        holds_journal || self.catalog.state().placed(disk) > 0
    }

    /// For a write that takes no extent and so meets no other limit. It must leave the journal room to
    /// record deletions, and to be copied.
    pub(crate) fn check_catalog_space(&self) -> Result<()> {
        let Some(journal) = self.backend.journal() else { return Ok(()) };
        let members = self.disks.members();
        let online = members.values().filter(|member| member.online().is_some());
        let rooms = Vec::from_iter(online.map(|member| self.room(member)));
        let has_room = |room: &&DiskSpace| {
            room.unused_bytes > room.reserve_bytes / 4 + room.kept_for_journal()
        };
        let roomy = rooms.iter().filter(has_room).count();
        if roomy == rooms.len() || roomy >= journal.manifest().copies {
            Ok(())
        } else {
            Err(Error::NoSpace)
        }
    }

    /// Makes each disk's reserve enough to compact these extents in. It does not shrink while the
    /// pool is open.
    pub(crate) fn reserve_for(&self, shares: impl IntoIterator<Item = (DiskId, u64)>) {
        let members = self.disks.members();
        for (disk, bytes) in shares {
            members
                .get(&disk)
                .map(|member| member.tally.largest_share_bytes.fetch_max(bytes, Relaxed));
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
