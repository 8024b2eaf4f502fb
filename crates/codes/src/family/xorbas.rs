//! The LRC of Sathiamoorthy and others, *XORing Elephants: Novel Erasure Codes for Big Data*.
//!
//! The Reed-Solomon code is one whose fragments, data and parity together, XOR to zero. The XOR of the
//! stored local parities is then also the XOR of the Reed-Solomon parities: a local parity for those
//! that costs no storage.

use super::from_matrix;
use crate::checks::Group;
use crate::code::Construction;
use crate::field;
use crate::name::LrcSplit;
use crate::span::Span;

pub(super) fn construct(LrcSplit { data, local, global }: LrcSplit) -> Construction {
    // A column of a Vandermonde parity-check matrix, whose first row is all ones.
    let column = |position: usize| -> Vec<u8> {
        (0..global).map(|row| field::power(row * position)).collect()
    };
    let mut span = Span::new(global);
    for parity in data..data + global {
        span.offer(&column(parity));
    }
    let columns: Vec<Vec<u8>> = (0..data)
        .map(|position| span.express(&column(position)).expect("Vandermonde columns span"))
        .collect();
    let mut rows: Vec<Vec<u8>> =
        (0..global).map(|row| columns.iter().map(|column| column[row]).collect()).collect();

    let mut groups = Vec::new();
    for index in 0..local {
        let members = index * data / local..(index + 1) * data / local;
        rows.push((0..data).map(|position| u8::from(members.contains(&position))).collect());
        groups.push(Group::single(members.chain([data + global + index])));
    }
    groups.push(Group::single(data..data + global + local));
    from_matrix(rows, groups, global)
}
