//! An extent's row, decoded, and the files that hold its fragments.

use stripewise_codes::Code;

use super::rows::{ClassRow, Condition, ExtentRow, FragmentFile};
use super::state::Class;
use crate::base::{DiskId, ExtentId, FileId, Level};
use crate::environment::Environment;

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
        self.slot(piece).map(|(file, _)| file)
    }

    /// A piece's file, and its lane there.
    pub(crate) fn slot(&self, piece: usize) -> Option<(&FragmentFile, usize)> {
        self.slots[piece].map(|(file, lane)| (&self.row.files[file], lane))
    }

    pub(crate) fn file_of(&self, position: usize) -> Option<&FragmentFile> {
        self.file_of_piece(position * self.code.pieces())
    }
}

fn pieces_of(code: &Code, position: usize) -> std::ops::Range<usize> {
    position * code.pieces()..(position + 1) * code.pieces()
}

/// Groups positions by disk, as the files that are to hold them.
pub(crate) fn files_for(
    environment: &Environment,
    code: &Code,
    placed: impl IntoIterator<Item = (usize, DiskId)>,
) -> Vec<FragmentFile> {
    let mut lanes = std::collections::BTreeMap::<DiskId, Vec<Option<usize>>>::new();
    placed.into_iter().for_each(|(position, disk)| {
        lanes.entry(disk).or_default().extend(pieces_of(code, position).map(Some))
    });
    let file = |(disk, lanes)| FragmentFile {
        id: FileId(environment.random()),
        disk,
        condition: Condition::Whole,
        lanes,
    };
    lanes.into_iter().map(file).collect()
}
