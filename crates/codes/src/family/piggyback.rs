//! Piggybacked Reed-Solomon: design 1 of Rashmi, Shah and Ramchandran, *A Piggybacking Design
//! Framework for Read- and Download-efficient Distributed Storage Codes*.
//!
//! Every fragment has a front and a back piece, and each of the two layers is a Reed-Solomon stripe.
//! The data is dealt into M sets. Back parity `i`, from 1, also carries a sum of the fronts of set `i`.
//! A repair rebuilds the back layer from K pieces, which uncovers that sum, and then needs only the
//! other fronts of the set. Set 0 has no parity to ride on: its sum is what is left of the last front
//! parity once all the other sums are taken out.
//!
//! Any K whole fragments still decode: first the fronts, then the backs.

use std::sync::Arc;

use super::cauchy_rows;
use crate::checks::Group;
use crate::code::{Construction, Engine};
use crate::field;
use crate::linear::Linear;
use crate::name::Split;
use crate::pieced::Pieced;

const PIECES: usize = 2;
const FRONT: usize = 0;
const BACK: usize = 1;

pub(super) fn construct(split: Split) -> Construction {
    let Split { data: k, parity: m } = split;
    let base = cauchy_rows(split);
    let piece = |parity: usize, layer: usize| parity * PIECES + layer;
    let mut rows = vec![vec![0; k * PIECES]; m * PIECES];
    for (fragment, set) in deal(split).into_iter().enumerate() {
        for (parity, factors) in base.iter().enumerate() {
            for layer in [FRONT, BACK] {
                rows[piece(parity, layer)][piece(fragment, layer)] = factors[fragment];
            }
        }
        if set > 0 {
            rows[piece(set, BACK)][piece(fragment, FRONT)] = base[m - 1][fragment];
        }
    }
    // Adding one piece of a fragment to its other loses nothing, and cancels the last set's sum.
    let last_back = rows[piece(m - 1, BACK)].clone();
    field::add_scaled(&mut rows[piece(m - 1, FRONT)], 1, &last_back);

    let check = |parities: Vec<usize>| {
        let mut sum = vec![0; k * PIECES];
        parities.iter().for_each(|&parity| field::add_scaled(&mut sum, 1, &rows[parity]));
        let data = (0..sum.len()).filter(|&position| sum[position] != 0);
        Group::single(data.chain(parities.iter().map(|parity| sum.len() + parity)))
    };
    // The planner takes the first of equally cheap steps, and the back layer must come first.
    let mut groups: Vec<Group> = (0..m).map(|parity| check(vec![piece(parity, BACK)])).collect();
    let other_sums = (1..m - 1).map(|parity| piece(parity, BACK));
    groups.push(check(other_sums.chain([piece(m - 1, FRONT)]).collect()));
    groups.push(check(vec![piece(0, FRONT)]));

    let linear = Arc::new(Linear::new(rows, groups));
    Construction {
        engine: Engine::Pieced(Pieced { pieces: PIECES, linear }),
        tolerance: m,
        stopping_number: None,
    }
}

/// The set of each data fragment, for the fewest reads over all repairs.
///
/// Beyond the back layer, a repair reads as many pieces as its set has members, and M - 2 more in set 0.
fn deal(split: Split) -> Vec<usize> {
    let mut added_cost = vec![0; split.parity];
    added_cost[0] = split.parity - 2;
    let next_set = |_| {
        let set =
            (0..split.parity).rev().min_by_key(|&set| added_cost[set]).expect("there are parities");
        added_cost[set] += 2;
        set
    };
    (0..split.data).map(next_set).collect()
}
