//! The room that is left, for objects and for repair.

use std::collections::BTreeMap;

use super::Accounting;
use crate::api::ModelInputs;
use crate::base::Level;
use crate::catalog::Stored;
use crate::disk::Members;
use crate::placement::{Claim, capacity};

pub(crate) struct FreeSpace {
    /// By class.
    pub(crate) free_bytes: BTreeMap<String, u64>,
    pub(crate) can_rebuild_largest_disk: bool,
}

impl FreeSpace {
    pub(super) fn of(
        accounting: &Accounting,
        members: &Members,
        stored: &[Stored],
        inputs: &ModelInputs,
    ) -> Self {
        let disks = accounting.placer.free_space(Claim::Client);
        let classes = accounting.catalog.state().classes.clone();
        let classes = classes.into_iter().filter(|(name, _)| Level::split(name).1 == Level::Main);
        let free_bytes = classes.map(|(name, class)| {
            (
                name,
                capacity::free_bytes(
                    &accounting.placer.patterns,
                    &class,
                    disks.clone(),
                    accounting.placer.spans_domains(&class, &disks),
                ),
            )
        });
        let rooms = members.values().map(|member| (accounting.placer.room(member), member.id));
        let largest = rooms.max_by_key(|(room, _)| (room.capacity_bytes, room.used_bytes));
        let fits = |(_, disk)| {
            capacity::can_rebuild(
                &accounting.placer.patterns,
                stored,
                &accounting.placer.free_space(Claim::Upkeep),
                &[disk],
            )
        };
        Self {
            free_bytes: free_bytes.collect(),
            can_rebuild_largest_disk: inputs.spare_disks.value > 0.0 && largest.is_some_and(fits),
        }
    }
}
