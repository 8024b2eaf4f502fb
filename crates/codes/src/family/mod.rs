//! The constructors. Each yields a matrix, its local checks and a tolerance that it has proved.

pub(crate) mod binary;
pub(crate) mod graph;
mod hlrc;
pub(crate) mod irregular;
pub(crate) mod ldgm;
mod ldpc;
mod lrc;
mod peg;
mod piggyback;
mod tanner;
mod xorbas;

use std::sync::Arc;

use crate::checks::Group;
use crate::code::{Construction, Engine};
use crate::fft::Fft;
use crate::field;
use crate::linear::Linear;
use crate::name::{Family, Split};

/// The widest Reed-Solomon code that the matrix engine is used for. The transform encodes some narrower
/// ones faster, but rebuilds one fragment, which is the usual repair, over twenty times slower.
pub(crate) const MAX_CAUCHY_FRAGMENTS: usize = 255;

/// For proving a tolerance by search, where no theorem gives one.
const TOLERANCE_STEPS: u64 = 10_000_000;

pub(crate) fn construct(family: &Family) -> Option<Construction> {
    match *family {
        Family::Mirror { copies } => Some(reed_solomon(Split { data: 1, parity: copies - 1 })),
        Family::Rs(split) => Some(reed_solomon(split)),
        Family::Lrc(split) => Some(lrc::construct(split)),
        Family::Hlrc(ref tiers) => Some(hlrc::construct(tiers)),
        Family::Xorbas(split) => Some(xorbas::construct(split)),
        Family::Piggyback(split) => Some(piggyback::construct(split)),
        Family::Irregular { split, check_degree } => irregular::construct(split, check_degree),
        Family::Ldgm(code) => ldgm::construct(code),
        Family::Alist(ref matrix) => binary::from_checks(&matrix.checks()).map(binary::assess),
        Family::AlistPath(_) => None,
        Family::Ldpc(split) => ldpc::construct(split),
    }
}

fn reed_solomon(split: Split) -> Construction {
    if split.total() <= MAX_CAUCHY_FRAGMENTS {
        return from_matrix(cauchy_rows(split), Vec::new(), split.parity);
    }
    Construction {
        engine: Engine::Fft(Fft::new(split)),
        tolerance: split.parity,
        stopping_number: None,
    }
}

fn from_matrix(parity_rows: Vec<Vec<u8>>, groups: Vec<Group>, tolerance: usize) -> Construction {
    Construction {
        engine: Engine::Linear(Arc::new(Linear::new(parity_rows, groups))),
        tolerance,
        stopping_number: None,
    }
}

/// The parity rows of a Reed-Solomon code, with ones in the first row and the first column.
///
/// Every square submatrix of a Cauchy matrix is invertible, and scaling its rows and columns keeps
/// that true. The ones make the usual repair an XOR, and make a code with one data fragment a mirror.
fn cauchy_rows(split: Split) -> Vec<Vec<u8>> {
    debug_assert!(split.total() <= MAX_CAUCHY_FRAGMENTS);
    let gap = |row: usize, column: usize| ((split.data + row) ^ column) as u8;
    let entry = |row, column| {
        field::div(field::mul(gap(0, column), gap(row, 0)), field::mul(gap(row, column), gap(0, 0)))
    };
    (0..split.parity)
        .map(|row| (0..split.data).map(|column| entry(row, column)).collect())
        .collect()
}
