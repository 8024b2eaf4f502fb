//! The room that is left, for objects and for repair.

use std::collections::BTreeMap;

use crate::ModelInputs;
use crate::catalog::state::Stored;
use crate::disk::table::Members;
use crate::placement::capacity;
use crate::placement::room::Claim;
use crate::pool::Pool;
use crate::tiering::level::Level;

pub(super) struct Room {
    /// By class.
    pub(super) free_bytes: BTreeMap<String, u64>,
    pub(super) can_rebuild_largest_disk: bool,
}

impl Room {
    pub(super) fn of(
        pool: &Pool,
        members: &Members,
        stored: &[Stored],
        inputs: &ModelInputs,
    ) -> Self {
        let disks = pool.spare_room(Claim::Client);
        let classes = pool.catalog.state().classes.clone();
        let classes = classes.into_iter().filter(|(name, _)| Level::split(name).1 == Level::Main);
        let free_bytes = classes.map(|(name, class)| {
            (
                name,
                capacity::free_bytes(
                    &pool.patterns,
                    &class,
                    disks.clone(),
                    pool.spans_domains(&class, &disks),
                ),
            )
        });
        let rooms = members.values().map(|member| (pool.room(member), member.id));
        let largest = rooms.max_by_key(|(room, _)| (room.capacity_bytes, room.used_bytes));
        let fits = |(_, disk)| {
            capacity::can_rebuild(&pool.patterns, stored, &pool.spare_room(Claim::Upkeep), &[disk])
        };
        Self {
            free_bytes: free_bytes.collect(),
            can_rebuild_largest_disk: inputs.spare_disks.value > 0.0 && largest.is_some_and(fits),
        }
    }
}
