//! Lends open extents to writers, one writer at a time, and opens new ones.
//!
//! A writer that has an extent to itself leaves its object in one piece there, so an object's
//! record grows by the extent and not by the stripe.

use std::sync::Arc;

use parking_lot::Mutex;

use super::growth::too_few_disks;
use super::open::{OpenExtent, SMALLEST_FULL_BLOCK};
use super::pins::Use;
use super::{Extent, files_for};
use crate::Error;
use crate::catalog::keys;
use crate::catalog::rows::{ExtentRow, Usage};
use crate::catalog::state::Class;
use crate::disk::table::Member;
use crate::ids::{DiskId, ExtentId};
use crate::placement::choose::{self, Candidate, Draw};
use crate::placement::domains;
use crate::placement::room::Claim;
use crate::placement::survival::Spread;
use crate::pool::Pool;

/// Lanes start on a page, so that no two fragments share one.
const PAGE_BYTES: u64 = 4096;
/// Each failed try takes a disk offline.
const MOST_TRIES: usize = 4;

/// With a little more for the headers, a power of two of room holds that much data.
fn stride_for(room: u64) -> u64 {
    (room.max(SMALLEST_FULL_BLOCK) + room / 2048 + 64).next_multiple_of(PAGE_BYTES)
}

/// What a write needs of an extent.
#[derive(Clone, Copy)]
pub(crate) struct Need {
    pub(crate) claim: Claim,
    /// The further lost disks that the data must survive, if some are down already.
    pub(crate) margin: usize,
    /// The extent whose place this one is to take, with each fragment on the same disk.
    pub(crate) replaces: Option<ExtentId>,
}

impl Need {
    pub(crate) const CLIENT: Self = Self { claim: Claim::Client, margin: 1, replaces: None };
}

#[derive(Default)]
pub(crate) struct Allocator {
    idle: Mutex<Vec<OpenExtent>>,
}

impl Allocator {
    pub(super) fn give_back(&self, extent: OpenExtent) {
        self.idle.lock().push(extent);
    }

    /// Seals the idle extents that were opened to take the place of another.
    pub(crate) fn seal_replacements(&self) {
        self.idle.lock().retain(|extent| extent.replaces.is_none());
    }

    /// Seals the idle extents that are `unwanted`, no longer fit for new data, or hold only garbage.
    pub(crate) fn seal(&self, pool: &Pool, unwanted: impl Fn(ExtentId) -> bool) {
        self.idle.lock().retain(|extent| {
            !unwanted(extent.id) && extent.is_current(pool) && !extent.is_forsaken(pool)
        });
    }
}

impl Pool {
    /// An open extent of the class with room for the start of `data_bytes`.
    pub(super) async fn lease(
        self: &Arc<Self>,
        class: &Arc<Class>,
        data_bytes: usize,
        need: Need,
    ) -> Result<OpenExtent, Error> {
        {
            let mut idle = self.allocator.idle.lock();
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
        for _ in 0..MOST_TRIES {
            let extent = self.open_extent(class, data_bytes, need).await?;
            if !extent.has_failed_file() {
                return Ok(extent);
            }
        }
        Err(too_few_disks())
    }

    /// The disks that take new files, in the order of their ids.
    pub(crate) fn candidates(&self, claim: Claim) -> Vec<Candidate> {
        let accepting =
            self.disks.members().into_values().filter(|member| member.accepting().is_some());
        let candidate = |member: Member| {
            let room = self.room(&member);
            Candidate {
                id: member.id,
                free_bytes: room.free(claim),
                capacity_bytes: room.capacity_bytes,
                fast: member.options.fast,
                domain: member.options.domain,
            }
        };
        accepting.map(candidate).collect()
    }

    /// The disks for an extent that is to replace this one: its own, less those that are out.
    pub(crate) fn place_over(
        &self,
        extent: &Extent,
        fragment_bytes: u64,
    ) -> Result<Vec<Option<DiskId>>, Error> {
        let mut members = self.disks.members();
        members.retain(|_, member| member.online().is_some() && member.is_trusted());
        let disk = |position| Some(members.get(&extent.file_of(position)?.disk)?.id);
        let disks = Vec::from_iter(extent.positions().map(disk));
        let has_room = |member: &Member| {
            let load = disks.iter().filter(|&&disk| disk == Some(member.id)).count() as u64;
            self.room(member).free(Claim::Loan) >= load * fragment_bytes
        };
        if members.values().all(has_room) { Ok(disks) } else { Err(Error::NoSpace) }
    }

    fn place(
        &self,
        class: &Class,
        fragment_bytes: u64,
        need: Need,
    ) -> Result<Vec<Option<DiskId>>, Error> {
        if let Some(replaced) = need.replaces {
            return self.place_over(&*self.extent(replaced)?, fragment_bytes);
        }
        let (online, mut rng) = (self.candidates(need.claim), self.environment.rng());
        let with_room = |disks| choose::with_room(disks, class.code.n(), fragment_bytes);
        let (suited, roomy) =
            (choose::suited(&online, &class.name).map(with_room), with_room(online.clone()));
        // Unreadable bits do their harm by the byte, so groups can't lessen it, and where it counts
        // the model rates them lower.
        let only_disks_fail = self.options.reliability.unreadable_bit_rate == Some(0.0);
        let draw = if only_disks_fail { Draw::Grouped } else { Draw::Scattered };
        let spans = self.spans_domains(class, &online);
        let usual_bytes = self.options.extent_size.as_u64() / class.code.k() as u64;
        for disks in suited.iter().chain([&roomy]) {
            // One machine takes an unlucky draw, which is spread later, and does not fail the write.
            let is_spread = |homes: &Vec<_>| {
                !spans
                    || domains::survives_one(&class.code, homes, &online)
                    || (self.cluster().is_none() && domains::can_span(&self.patterns, class, disks))
            };
            let homes =
                choose::full_by_bytes(&self.patterns, class, disks, (draw, usual_bytes), &mut rng);
            if let Some(disks) = homes.filter(is_spread) {
                return Ok(disks);
            }
        }
        // Protection is given up for a disk that is down, but never for one that is full.
        if roomy.len() < online.len()
            && choose::full(&self.patterns, class, &online, draw, &mut rng).is_some()
        {
            return Err(Error::NoSpace);
        }
        let disks = choose::partial(&self.patterns, class, &online, &mut rng);
        let has_room = |candidate: &Candidate| {
            let load = disks.iter().filter(|&&disk| disk == Some(candidate.id)).count() as u64;
            candidate.free_bytes >= load * fragment_bytes
        };
        if !online.iter().all(has_room) {
            return Err(Error::NoSpace);
        }
        let safe = Spread::new(&class.code, disks.iter().copied())
            .survives(need.margin.min(class.row.tolerance));
        safe.then_some(disks).ok_or_else(too_few_disks)
    }

    async fn open_extent(
        self: &Arc<Self>,
        class: &Arc<Class>,
        data_bytes: usize,
        need: Need,
    ) -> Result<OpenExtent, Error> {
        self.check_reach()?;
        let (placed_at, pool, placing) = (self.disks.changes(), self.clone(), class.clone());
        let usual_room = self.options.extent_size.as_u64() / class.piecewise.k() as u64;
        // What does not fit in this extent needs no room on its disks.
        let piece_bytes = OpenExtent::piece_bytes(&class.piecewise, data_bytes);
        let fragment_bytes = piece_bytes.min(stride_for(usual_room)) * class.code.pieces() as u64;
        let disks =
            self.environment.compute(move || pool.place(&placing, fragment_bytes, need)).await?;
        let files = files_for(
            self,
            &class.code,
            disks.into_iter().enumerate().filter_map(|(position, disk)| Some((position, disk?))),
        );

        let members = self.disks.members();
        let shares = files.iter().filter_map(|file| {
            Some(self.room(members.get(&file.disk)?).extent_bytes() / file.lanes.len() as u64)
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
