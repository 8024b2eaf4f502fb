//! Extents: append-only runs of stripes with one code and one placement.
//!
//! Every fragment of an extent is a chain of blocks with the same boundaries, and the blocks at one
//! offset form a stripe. A stripe is as small as its data allows, so a small write costs no more
//! than its code's overhead. Only the run that opened an extent appends to it, one writer at a
//! time, and nothing in it is ever overwritten.
//!
//! A code that repairs from parts of fragments keeps each part as a chain of its own: a piece.
//! Placement and accounting go by fragment position, and reading and writing by piece. For most
//! codes the two are the same.

pub(crate) mod allocator;
pub(crate) mod appender;
pub(crate) mod damage;
pub(crate) mod fetch;
pub(crate) mod growth;
mod open;
pub(crate) mod packer;
pub(crate) mod pins;
pub(crate) mod plans;
mod staged;
pub(crate) mod walk;

use stripewise_codes::Code;

use crate::catalog::rows::{ClassRow, Condition, ExtentRow, FragmentFile};
use crate::catalog::state::Class;
use crate::disk::EXTENTS_DIR;
use crate::disk::block::Chain;
use crate::disk::cursor::Source;
use crate::ids::{DiskId, ExtentId, FileId, parse_hex};
use crate::pool::Pool;
use crate::tiering::level::Level;

/// The longest block that any release may write, and so the most that a header may claim.
pub(crate) const MOST_BLOCK_BYTES: usize = 4 << 20;

pub(crate) struct Extent {
    pub(crate) id: ExtentId,
    pub(crate) code: Code,
    /// The same code, with a position for each piece.
    pub(crate) piecewise: Code,
    pub(crate) row: ExtentRow,
    /// For each piece, the number of its file in the row and its lane there.
    slots: Vec<Option<(usize, usize)>>,
}

impl Extent {
    /// `None` if the row names a position twice, or one that the code does not have.
    pub(crate) fn new(id: ExtentId, code: Code, row: ExtentRow) -> Option<Self> {
        let piecewise = code.piecewise();
        let mut slots = vec![None; piecewise.n()];
        for (number, file) in row.files.iter().enumerate() {
            for (lane, position) in file.lanes.iter().enumerate() {
                if let Some(position) = *position
                    && slots.get_mut(position)?.replace((number, lane)).is_some()
                {
                    return None;
                }
            }
        }
        Some(Self { id, code, piecewise, row, slots })
    }

    /// The storage class, whichever of its levels this is in.
    pub(crate) fn class(&self) -> &str {
        Level::split(&self.row.class).0
    }

    pub(crate) fn level(&self) -> Level {
        Level::split(&self.row.class).1
    }

    /// The class or level as it was when this extent was opened.
    pub(crate) fn as_class(&self) -> Class {
        let ExtentRow { code, tolerance, .. } = self.row;
        Class {
            name: self.row.class.clone(),
            row: ClassRow { code, tolerance, disks: self.row.files.len(), picked: false },
            code: self.code.clone(),
            piecewise: self.piecewise.clone(),
        }
    }

    pub(crate) fn positions(&self) -> std::ops::Range<usize> {
        0..self.code.n()
    }

    pub(crate) fn pieces(&self) -> std::ops::Range<usize> {
        0..self.slots.len()
    }

    pub(crate) fn position_of(&self, piece: usize) -> usize {
        piece / self.code.pieces()
    }

    pub(crate) fn pieces_of(&self, positions: &[usize]) -> Vec<usize> {
        positions.iter().flat_map(|&position| pieces_of(&self.code, position)).collect()
    }

    pub(crate) fn file_of_piece(&self, piece: usize) -> Option<&FragmentFile> {
        self.slots[piece].map(|(file, _)| &self.row.files[file])
    }

    pub(crate) fn file_of(&self, position: usize) -> Option<&FragmentFile> {
        self.file_of_piece(position * self.code.pieces())
    }
}

/// The payload of a full block of this code.
pub(crate) fn block_bytes(code: &Code) -> u64 {
    open::full_block(&code.piecewise())
}

fn pieces_of(code: &Code, position: usize) -> std::ops::Range<usize> {
    position * code.pieces()..(position + 1) * code.pieces()
}

pub(crate) fn file_name(extent: ExtentId, file: FileId) -> String {
    format!("{EXTENTS_DIR}/{extent}-{file}")
}

pub(crate) fn file_of_name(name: &str) -> Option<(ExtentId, FileId)> {
    let (extent, file) = name.split_once('-')?;
    Some((ExtentId(parse_hex(extent)?), FileId(parse_hex(file)?)))
}

/// Groups positions by disk, as the files that are to hold them.
pub(crate) fn files_for(
    pool: &Pool,
    code: &Code,
    placed: impl IntoIterator<Item = (usize, DiskId)>,
) -> Vec<FragmentFile> {
    let mut lanes = std::collections::BTreeMap::<DiskId, Vec<Option<usize>>>::new();
    placed.into_iter().for_each(|(position, disk)| {
        lanes.entry(disk).or_default().extend(pieces_of(code, position).map(Some))
    });
    let file = |(disk, lanes)| FragmentFile {
        id: FileId(pool.environment.random()),
        disk,
        condition: Condition::Whole,
        lanes,
    };
    lanes.into_iter().map(file).collect()
}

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

impl Pool {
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
        let (file, lane) = extent.slots[piece]?;
        let file = &extent.row.files[file];
        Some(Source {
            disk: self.disks.with(file.disk, |member| member.readable().cloned())?,
            file: file_name(extent.id, file.id),
            base: lane as u64 * extent.row.stride,
            chain: Chain::fragment(self.id, extent.id, piece),
        })
    }
}
