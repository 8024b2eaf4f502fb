//! Hierarchical LRC, as the product of one Reed-Solomon code for each tier.
//!
//! Fragments are the cells of a grid with one axis for each tier, and every line of the grid is a
//! codeword of its tier's code.

use super::{cauchy_rows, from_matrix};
use crate::checks::Group;
use crate::code::Construction;
use crate::field;
use crate::name::Split;

pub(super) fn construct(tiers: &[Split]) -> Construction {
    // In row-major order: whether each cell holds data, and its factors over the data.
    let mut cells = vec![(true, vec![1])];
    for &tier in tiers {
        let identity = (0..tier.data).map(|index| (true, field::unit(tier.data, index)));
        let line: Vec<_> =
            identity.chain(cauchy_rows(tier).into_iter().map(|row| (false, row))).collect();
        cells = cells
            .iter()
            .flat_map(|(outer_is_data, outer)| {
                line.iter().map(move |(is_data, inner)| {
                    (*outer_is_data && *is_data, kronecker(outer, inner))
                })
            })
            .collect();
    }

    let (data, parity): (Vec<usize>, Vec<usize>) =
        (0..cells.len()).partition(|&cell| cells[cell].0);
    let mut position_of = vec![0; cells.len()];
    for (position, &cell) in data.iter().chain(&parity).enumerate() {
        position_of[cell] = position;
    }

    let mut groups = Vec::new();
    let mut stride = cells.len();
    for tier in tiers {
        stride /= tier.total();
        for first in (0..cells.len()).filter(|cell| (cell / stride).is_multiple_of(tier.total())) {
            let mut members: Vec<usize> =
                (0..tier.total()).map(|step| position_of[first + step * stride]).collect();
            members.sort_unstable();
            groups.push(Group { members, redundancy: tier.parity });
        }
    }

    // The distance of a product code is the product of the distances.
    let distance: usize = tiers.iter().map(|tier| tier.parity + 1).product();
    from_matrix(parity.iter().map(|&cell| cells[cell].1.clone()).collect(), groups, distance - 1)
}

fn kronecker(outer: &[u8], inner: &[u8]) -> Vec<u8> {
    outer.iter().flat_map(|&a| inner.iter().map(move |&b| field::mul(a, b))).collect()
}
