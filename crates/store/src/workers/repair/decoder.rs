//! Reads what each stripe of a rebuild needs by the cheapest plan, and more only where a block is bad.

use std::sync::Arc;

use stripewise_codes::Plan;

use crate::base::Result;
use crate::catalog::Stored;
use crate::disk::{DiskError, Miss};
use crate::extent::{Extents, Reach, Walk};

pub(super) struct Decoder<'a> {
    extents: &'a Extents,
    stored: &'a Stored,
    pub(super) walk: Walk<'a>,
    wanted: Vec<usize>,
    lost: Vec<usize>,
    doubtful: Vec<usize>,
    /// Those, and the others that it is best not to read.
    avoided: Vec<usize>,
    /// The plan for a stripe with no bad block.
    pub(super) usual: Option<Arc<Plan>>,
}

impl<'a> Decoder<'a> {
    /// It does without the `unread` pieces where it can.
    pub(super) fn new(
        extents: &'a Extents,
        stored: &'a Stored,
        walk: Walk<'a>,
        wanted: Vec<usize>,
        unread: Vec<usize>,
    ) -> Self {
        let extent = &stored.extent;
        let lost = extent.pieces_of(&extents.lost(extent));
        let with = |reach| {
            extent.pieces().filter(move |&piece| extents.reach_of_piece(extent, piece) == reach)
        };
        let doubtful = Vec::from_iter(with(Reach::Doubtful));
        let avoided =
            doubtful.iter().copied().chain(with(Reach::Untrusted)).chain(unread).collect();
        let mut decoder =
            Self { extents, stored, walk, wanted, lost, doubtful, avoided, usual: None };
        decoder.usual = decoder.plan(&decoder.lost);
        decoder
    }

    /// A damaged file is read last of all, since scrub may have found a block in it that checks out
    /// and is wrong.
    fn plan(&self, lost: &[usize]) -> Option<Arc<Plan>> {
        [&self.avoided[..], &self.doubtful, &[]].into_iter().find_map(|unread| {
            let mut without = [lost, unread].concat();
            without.sort_unstable();
            without.dedup();
            self.extents.plans.get(&self.stored.extent, &without, &self.wanted)
        })
    }

    /// A plan whose blocks have all been read, or else the positions that this stripe lacks.
    pub(super) async fn stripe(&mut self) -> Result<Result<Arc<Plan>, Vec<usize>>, DiskError> {
        let (extent, mut plan) = (&self.stored.extent, self.usual.clone());
        loop {
            let everything: Vec<usize>;
            let reads = match &plan {
                Some(plan) => plan.reads(),
                None => {
                    everything =
                        extent.pieces().filter(|piece| !self.lost.contains(piece)).collect();
                    &everything
                }
            };
            let all_good = self.walk.read(reads).await;
            if let (Some(plan), true) = (&plan, all_good) {
                return Ok(Ok(plan.clone()));
            }
            let mut lost = self.lost.clone();
            for (piece, miss) in self.walk.misses() {
                if miss == Miss::Unreachable {
                    return Err(DiskError::Offline);
                }
                extent
                    .file_of_piece(piece)
                    .map(|file| self.extents.note_miss(extent.id, file, miss));
                lost.push(piece);
            }
            lost.sort_unstable();
            if plan.is_none() {
                let mut positions: Vec<_> =
                    lost.into_iter().map(|piece| extent.position_of(piece)).collect();
                positions.dedup();
                return Ok(Err(positions));
            }
            plan = self.plan(&lost);
        }
    }
}
