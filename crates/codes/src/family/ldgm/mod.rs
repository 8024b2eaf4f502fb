//! The recursive right-regular LDGM codes of Tavory, Dreizin, Gal and Feder, *Reliability in
//! Large-Capacity Bandwidth-Limited Storage Systems*, section IV.
//!
//! A level's parities are XORs of a few of its fragments, and are the fragments of the next level. The
//! last level is Reed-Solomon. In a truncated level every fragment is in three checks or more. An
//! augmented level allows two, which decodes more but leaves a few behind, and adds a thin truncated
//! layer to finish those.

mod levels;

use fastrand::Rng;

pub(crate) use levels::Levels;

use super::{TOLERANCE_STEPS, cauchy_rows, tanner};
use crate::code::{Construction, Engine};
use crate::name::Ldgm;
use crate::sparse::{Sparse, Term};

/// Restarts stop at this many fragments in all: long random graphs are all much alike.
const RESTART_FRAGMENTS: usize = 1000;
const MAX_RESTARTS: usize = 6;

pub(super) fn construct(code: Ldgm) -> Option<Construction> {
    let levels = Levels::new(code).ok()?;
    let mut rng = Rng::with_seed(0);
    let restarts = (RESTART_FRAGMENTS / code.split.total()).clamp(1, MAX_RESTARTS);
    let (fatal, sparse) = (0..restarts)
        .filter_map(|_| grow(code.split.data, &levels, &mut rng))
        .map(|sparse| {
            (sparse.checks().smallest(1, TOLERANCE_STEPS, |lost| !sparse.survives(lost)), sparse)
        })
        .max_by_key(|(fatal, _)| fatal.merit())?;
    Some(Construction {
        engine: Engine::Sparse(sparse),
        tolerance: fatal.size - 1,
        stopping_number: None,
    })
}

fn grow(data: usize, levels: &Levels, rng: &mut Rng) -> Option<Sparse> {
    let mut sums: Vec<Vec<Term>> = Vec::new();
    let mut covered = 0..data;
    for layers in &levels.sparse {
        for layer in layers {
            let degrees = layer.degrees.deal(covered.len(), layer.edges);
            let mut columns = tanner::columns(&degrees, layer.parity, 1, rng)?;
            // Otherwise the same fragments would have the lowest degree in both layers.
            rng.shuffle(&mut columns);
            let first = sums.len();
            sums.resize(first + layer.parity, Vec::new());
            for (position, column) in covered.clone().zip(columns) {
                column.iter().for_each(|&row| sums[first + row].push(Term { position, factor: 1 }));
            }
        }
        covered = covered.end..data + sums.len();
    }
    if levels.last.parity > 0 {
        sums.extend(cauchy_rows(levels.last).into_iter().map(|row| {
            covered.clone().zip(row).map(|(position, factor)| Term { position, factor }).collect()
        }));
    }
    Some(Sparse::new(data, sums))
}
