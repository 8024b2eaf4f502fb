//! Lends open extents to writers, one writer at a time, and opens new ones.
//!
//! A writer that has an extent to itself leaves its object in one piece there, so an object's
//! record grows by the extent and not by the stripe.

use std::sync::Arc;

use super::Extents;
use super::open::OpenExtent;
use super::pins::Use;
use crate::base::{ExtentId, Result};
use crate::catalog::{Class, ExtentRow, Usage, files_for, keys};
use crate::disk::MIN_FULL_BLOCK;
use crate::placement::{Need, too_few_disks};

/// Lanes start on a page, so that no two fragments share one.
const PAGE_BYTES: u64 = 4096;
/// Each failed try takes a disk offline.
const MAX_TRIES: usize = 4;

/// With a little more for the headers, a power of two of room holds that much data.
fn stride_for(room: u64) -> u64 {
    (room.max(MIN_FULL_BLOCK) + room / 2048 + 64).next_multiple_of(PAGE_BYTES)
}

impl Extents {
    pub(super) fn give_back(&self, extent: OpenExtent) {
        self.idle.lock().push(extent);
    }

    /// Seals an extent whose sound fragments are to be moved. False while a write is using it, since
    /// that write would then be in none of the extent's files, and would fail.
    pub(crate) fn seal_for_moving(&self, id: ExtentId) -> bool {
        self.seal(|open| open == id);
        !self.pins.is_written(id)
    }

    /// Seals the idle extents that were opened to take the place of another.
    pub(crate) fn seal_replacements(&self) {
        self.idle.lock().retain(|extent| extent.replaces.is_none());
    }

    /// Seals the idle extents that are `unwanted`, no longer fit for new data, or hold only garbage.
    pub(crate) fn seal(&self, unwanted: impl Fn(ExtentId) -> bool) {
        self.idle.lock().retain(|extent| {
            !unwanted(extent.id) && extent.is_current(self) && !extent.is_forsaken(self)
        });
    }

    /// An open extent of the class with room for the start of `data_bytes`.
    pub(super) async fn lease(
        self: &Arc<Self>,
        class: &Arc<Class>,
        data_bytes: usize,
        need: Need,
    ) -> Result<OpenExtent> {
        {
            let mut idle = self.idle.lock();
            let fits = |extent: &OpenExtent| {
                extent.replaces == need.replaces
                    && extent.class.row == class.row
                    && extent.class.name == class.name
                    && extent.is_current(self)
                    && extent.has_room(self, data_bytes, need.claim)
            };
            if let Some(found) = idle.iter().rposition(fits) {
                return Ok(idle.remove(found));
            }
        }
        for _ in 0..MAX_TRIES {
            let extent = self.open_extent(class, data_bytes, need).await?;
            if !extent.has_failed_file() {
                return Ok(extent);
            }
        }
        Err(too_few_disks())
    }

    async fn open_extent(
        self: &Arc<Self>,
        class: &Arc<Class>,
        data_bytes: usize,
        need: Need,
    ) -> Result<OpenExtent> {
        self.coordinator.check_reach()?;
        let (placed_at, extents, placing) = (self.disks.changes(), self.clone(), class.clone());
        let usual_room = self.settings.extent_size.as_u64() / class.piecewise.k() as u64;
        // What does not fit in this extent needs no room on its disks.
        let piece_bytes = OpenExtent::piece_bytes(&class.piecewise, data_bytes);
        let fragment_bytes = piece_bytes.min(stride_for(usual_room)) * class.code.pieces() as u64;
        let disks = self
            .environment
            .compute(move || {
                extents.placer.place(&placing, fragment_bytes, need, &mut extents.environment.rng())
            })
            .await?;
        let files = files_for(
            &self.environment,
            &class.code,
            disks.into_iter().enumerate().filter_map(|(position, disk)| Some((position, disk?))),
        );

        let members = self.disks.members();
        let shares = files.iter().filter_map(|file| {
            Some(
                self.placer.room(members.get(&file.disk)?).extent_bytes() / file.lanes.len() as u64,
            )
        });
        let stride = stride_for(shares.fold(usual_room, u64::min));
        let row = ExtentRow {
            class: class.name.clone(),
            code: class.row.code,
            tolerance: class.row.tolerance,
            stride,
            files,
        };

        // The row comes before the files, so that every file on a disk is one the catalog has known.
        let (pins, recorded) = (self.pins.clone(), row.clone());
        let record = self.catalog.commit(move |txn| {
            let id = ExtentId(txn.get(&keys::next_extent())?.unwrap_or(0));
            txn.put(&keys::next_extent(), &(id.0 + 1));
            txn.put(&keys::extent(id), &recorded);
            txn.put(&keys::usage(id), &Usage::default());
            Ok((id, pins.pin(id, Use::Writing)))
        });
        OpenExtent::create(self, class.clone(), record.await?, row, placed_at, need.replaces).await
    }
}
