//! Deciding whether a loss is survived, without working out how.
//!
//! Placement search and the reliability model ask this millions of times, so the usual sizes
//! allocate nothing.

use smallvec::{SmallVec, smallvec};

use super::Linear;
use crate::field;

type Positions = SmallVec<[usize; 64]>;

impl Linear {
    pub(crate) fn survives(&self, lost: &[usize]) -> bool {
        if lost.len() > self.split.parity {
            return false;
        }
        let stuck = self.stopping_set(lost);
        stuck.is_empty() || self.parities_determine(&stuck)
    }

    /// What is still lost once the local checks have repaired all that they can.
    fn stopping_set(&self, lost: &[usize]) -> Positions {
        let mut lost_in: SmallVec<[u16; 128]> = smallvec![0; self.groups.len()];
        for &group in lost.iter().flat_map(|&position| &self.groups_of[position]) {
            lost_in[group] += 1;
        }
        let mut stuck = Positions::from_slice(lost);
        loop {
            let mut kept = 0;
            let positions = stuck.as_mut_slice();
            for index in 0..positions.len() {
                let groups = &self.groups_of[positions[index]];
                if groups
                    .iter()
                    .any(|&group| usize::from(lost_in[group]) <= self.groups[group].redundancy)
                {
                    groups.iter().for_each(|&group| lost_in[group] -= 1);
                } else {
                    positions[kept] = positions[index];
                    kept += 1;
                }
            }
            if kept == stuck.len() {
                return stuck;
            }
            stuck.truncate(kept);
        }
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
