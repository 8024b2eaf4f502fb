//! Finds the disks for a new extent, among those that are online and have room.

use std::collections::BTreeSet;

use rand_chacha::ChaCha8Rng;

use super::choose::{self, Candidate, Draw};
use super::space::Claim;
use super::survival::Spread;
use super::{Placer, domains};
use crate::base::{DiskId, Error, ExtentId, Result};
use crate::catalog::{Class, Extent};
use crate::disk::Member;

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

pub(crate) fn too_few_disks() -> Error {
    Error::Unavailable(
        "too few disks are online to store this safely: bring some back, or add new ones".into(),
    )
}

impl Placer {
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

    fn check_room(
        &self,
        disks: &[Option<DiskId>],
        fragment_bytes: u64,
        claim: Claim,
    ) -> Result<()> {
        let load = |disk| disks.iter().filter(|&&other| other == Some(disk)).count() as u64;
        let fits = |&disk: &DiskId| self.has_room(disk, load(disk) * fragment_bytes, claim);
        BTreeSet::from_iter(disks.iter().flatten())
            .into_iter()
            .all(fits)
            .then_some(())
            .ok_or(Error::NoSpace)
    }

    /// The disks for an extent that is to replace this one: its own, less those that are out.
    pub(crate) fn place_over(
        &self,
        extent: &Extent,
        fragment_bytes: u64,
    ) -> Result<Vec<Option<DiskId>>> {
        let mut members = self.disks.members();
        members.retain(|_, member| member.online().is_some() && member.is_trusted());
        let disk = |position| Some(members.get(&extent.file_of(position)?.disk)?.id);
        let disks = Vec::from_iter(extent.positions().map(disk));
        self.check_room(&disks, fragment_bytes, Claim::Loan).map(|()| disks)
    }

    /// A disk for each position, or none where disks are down and the extent can do without.
    pub(crate) fn place(
        &self,
        class: &Class,
        fragment_bytes: u64,
        need: Need,
        rng: &mut ChaCha8Rng,
    ) -> Result<Vec<Option<DiskId>>> {
        if let Some(replaced) = need.replaces {
            return self.place_over(&*self.catalog.extent(replaced)?, fragment_bytes);
        }
        let online = self.candidates(need.claim);
        let with_room = |disks| choose::with_room(disks, class.code.n(), fragment_bytes);
        let (suited, roomy) =
            (choose::suited(&online, &class.name).map(with_room), with_room(online.clone()));
        // Unreadable bits do their harm by the byte, so groups can't lessen it, and where it counts
        // the model rates them lower.
        let only_disks_fail = self.settings.reliability.unreadable_bit_rate == Some(0.0);
        let draw = if only_disks_fail { Draw::Grouped } else { Draw::Scattered };
        let spans = self.spans_domains(class, &online);
        let usual_bytes = self.settings.extent_size.as_u64() / class.code.k() as u64;
        let (usual, failing) = (suited.iter().chain([&roomy]), self.failing());
        let sound = usual.clone().filter(|_| !failing.is_empty()).map(|disks| {
            with_room(disks.iter().filter(|disk| !failing.contains(&disk.id)).cloned().collect())
        });
        for disks in Vec::from_iter(sound).iter().chain(usual) {
            // One machine takes an unlucky draw, which is spread later, and does not fail the write.
            let is_spread = |placement: &Vec<_>| {
                !spans
                    || domains::survives_one(&class.code, placement, &online)
                    || (!self.coordinator.is_shared()
                        && domains::can_span(&self.patterns, class, disks))
            };
            let placement =
                choose::full_by_bytes(&self.patterns, class, disks, (draw, usual_bytes), rng);
            if let Some(disks) = placement.filter(is_spread) {
                return Ok(disks);
            }
        }
        // Protection is given up for a disk that is down, but never for one that is full.
        if roomy.len() < online.len()
            && choose::full(&self.patterns, class, &online, draw, rng).is_some()
        {
            return Err(Error::NoSpace);
        }
        let disks = choose::partial(&self.patterns, class, &online, rng);
        self.check_room(&disks, fragment_bytes, need.claim)?;
        let safe = Spread::new(&class.code, disks.iter().copied())
            .survives(need.margin.min(class.row.tolerance));
        safe.then_some(disks).ok_or_else(too_few_disks)
    }
}
