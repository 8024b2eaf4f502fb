//! Which fragments are in place, and how to get at them.

use super::{Extents, Hole};
use crate::base::{DiskId, ExtentId, file_name};
use crate::catalog::{Condition, Extent, FragmentFile, Span};
use crate::disk::{Chain, Source};

/// How much can be expected of a fragment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    InPlace,
    /// It is not known to be damaged, but its disk is not trusted, so it counts as missing.
    Untrusted,
    /// It counts as missing, but its disk can be asked, and a block that checks out is good.
    Doubtful,
    Lost,
}

impl Reach {
    /// Whether every block of it should check out.
    pub(crate) fn is_whole(self) -> bool {
        matches!(self, Self::InPlace | Self::Untrusted)
    }
}

impl Extents {
    pub(crate) fn reach_of_file(&self, extent: ExtentId, file: &FragmentFile) -> Reach {
        let disk = self.disks.with(file.disk, |member| {
            // One that is set aside lacks whatever was written since its history parted from this.
            let own = member.readable().filter(|disk| !disk.is_set_aside());
            own.map(|_| (member.online().is_some(), member.is_trusted()))
        });
        let Some((is_online, is_trusted)) = disk else { return Reach::Lost };
        if !is_online || file.condition != Condition::Whole || self.damage.suspects(extent, file.id)
        {
            Reach::Doubtful
        } else if is_trusted {
            Reach::InPlace
        } else {
            Reach::Untrusted
        }
    }

    pub(crate) fn reach(&self, extent: &Extent, position: usize) -> Reach {
        extent.file_of(position).map_or(Reach::Lost, |file| self.reach_of_file(extent.id, file))
    }

    pub(crate) fn reach_of_piece(&self, extent: &Extent, piece: usize) -> Reach {
        self.reach(extent, extent.position_of(piece))
    }

    /// The positions that can't be read at all.
    pub(crate) fn lost(&self, extent: &Extent) -> Vec<usize> {
        extent.positions().filter(|&position| self.reach(extent, position) == Reach::Lost).collect()
    }

    /// The stripes that can't be decoded, given the positions that are `lost` in all of them.
    pub(crate) fn holes(&self, extent: &Extent, lost: Vec<usize>) -> Vec<Hole> {
        let mut holes = self.damage.known_holes(extent.id).map_or_else(Vec::new, |it| it.to_vec());
        if !extent.code.survives(&lost) {
            holes.push(Hole { range: 0..u64::MAX, lost });
        }
        holes
    }

    /// Whether some byte of these spans can't be decoded now.
    pub(crate) fn is_undecodable(&self, spans: &[Span]) -> bool {
        spans.chunk_by(|a, b| a.extent == b.extent).any(|spans| {
            let Ok(extent) = self.catalog.extent(spans[0].extent) else { return false };
            let holes = self.holes(&extent, self.lost(&extent));
            holes.iter().any(|hole| spans.iter().any(|span| hole.spoils(self, &extent, span)))
        })
    }

    /// The disk of each position whose fragment is in place.
    pub(crate) fn in_place(&self, extent: &Extent) -> Vec<Option<DiskId>> {
        let disk = |position| {
            extent
                .file_of(position)
                .filter(|file| self.reach_of_file(extent.id, file) == Reach::InPlace)
        };
        extent.positions().map(|position| disk(position).map(|file| file.disk)).collect()
    }

    pub(crate) fn source(&self, extent: &Extent, piece: usize) -> Option<Source> {
        let (file, lane) = extent.slot(piece)?;
        Some(Source {
            disk: self.disks.with(file.disk, |member| member.readable().cloned())?,
            file: file_name(extent.id, file.id),
            base: lane as u64 * extent.row.stride,
            chain: Chain::fragment(self.catalog.pool, extent.id, piece),
        })
    }
}
