//! Deciding whether a loss is survived, without working out how.
//!
//! Placement search and the reliability model ask this millions of times, so the usual sizes
//! allocate nothing.

use smallvec::{SmallVec, smallvec};

use super::Linear;
use crate::checks::Positions;
use crate::field;

impl Linear {
    pub(crate) fn survives(&self, lost: &[usize]) -> bool {
        if lost.len() > self.split.parity {
            return false;
        }
        let stuck = self.checks.stopping_set(lost);
        stuck.is_empty() || self.parities_determine(&stuck)
    }

    /// Whether the remaining parities, as equations in the lost data, have full rank.
    fn parities_determine(&self, lost: &[usize]) -> bool {
        let k = self.split.data;
        let mut gone = [false; super::MAX_FRAGMENTS];
        lost.iter().for_each(|&position| gone[position] = true);
        let unknowns: Positions = lost.iter().copied().filter(|&position| position < k).collect();
        let width = unknowns.len();

        // Row `c` is all zero, or is an equation whose first non-zero factor is in column `c`.
        let mut echelon: SmallVec<[u8; 512]> = smallvec![0; width * width];
        let mut equation: SmallVec<[u8; 64]> = smallvec![0; width];
        let (echelon, equation) = (echelon.as_mut_slice(), equation.as_mut_slice());
        let mut rank = 0;
        for parity in (k..self.split.total()).filter(|&parity| !gone[parity]) {
            if rank == width {
                break;
            }
            for (factor, &unknown) in equation.iter_mut().zip(&unknowns) {
                *factor = self.generator[parity][unknown];
            }
            for column in 0..width {
                if equation[column] == 0 {
                    continue;
                }
                let row = &mut echelon[column * width..][column..width];
                if row[0] == 0 {
                    row.copy_from_slice(&equation[column..]);
                    rank += 1;
                    break;
                }
                let factor = field::div(equation[column], row[0]);
                field::add_scaled(&mut equation[column..], factor, row);
            }
        }
        rank == width
    }
}
