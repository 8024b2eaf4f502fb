//! Azure's LRC: data in groups with one XOR parity each, then global parities over all the data.
//!
//! Positions are the data, group by group, then the local parities, then the global ones. The code is
//! maximally recoverable if it survives every loss that any coefficients could: those that leave, after
//! one repair in each group, no more lost fragments than there are global parities.

use std::ops::Range;

use fastrand::Rng;

use super::{cauchy_rows, from_matrix};
use crate::checks::Group;
use crate::code::Construction;
use crate::field;
use crate::name::{LrcSplit, Split};
use crate::span::Span;

/// A data fragment's factor in each global parity.
type Column = Vec<u8>;

/// Each hyperplane rules out one column in 256, so with more than this hardly any are left.
const MAX_HYPERPLANES: usize = 3000;
const CANDIDATES_PER_COLUMN: usize = 50_000;

pub(super) fn construct(split: LrcSplit) -> Construction {
    let LrcSplit { data, local, global } = split;
    let ranges: Vec<Range<usize>> = (0..local)
        .map(|group| (group * data).div_ceil(local)..((group + 1) * data).div_ceil(local))
        .collect();
    let columns = if local == 1 || global == 1 {
        pyramid_columns(split)
    } else {
        subfield_columns(&ranges, global)
            .or_else(|| search_columns(&ranges, global))
            .unwrap_or_else(|| pyramid_columns(split))
    };

    let local_rows = ranges
        .iter()
        .map(|range| (0..data).map(|position| u8::from(range.contains(&position))).collect());
    let global_rows = (0..global).map(|row| columns.iter().map(|column| column[row]).collect());
    let groups = ranges.iter().zip(data..).map(|(range, parity)| Group {
        members: range.clone().chain([parity]).collect(),
        redundancy: 1,
    });
    from_matrix(local_rows.chain(global_rows).collect(), groups.collect(), global + 1)
}

/// A Reed-Solomon code whose XOR parity is split among the groups. It survives any `global + 1` losses
/// as that code does, and is maximally recoverable if there is one group or one global parity.
fn pyramid_columns(split: LrcSplit) -> Vec<Column> {
    let rows = cauchy_rows(Split { data: split.data, parity: split.global + 1 });
    (0..split.data).map(|position| rows[1..].iter().map(|row| row[position]).collect()).collect()
}

/// Maximally recoverable columns `(a, a^2)` for two global parities.
///
/// It is enough that no sum of two of a group's values, zero among them, equals such a sum in another
/// group. Each group therefore draws from its own multiple of the subfield GF(16), of which there are
/// 17 that meet only in zero.
fn subfield_columns(ranges: &[Range<usize>], global: usize) -> Option<Vec<Column>> {
    let fits = global == 2 && ranges.len() <= 17 && ranges.iter().all(|range| range.len() <= 15);
    let values = ranges.iter().enumerate().flat_map(|(group, range)| {
        (0..range.len()).map(move |member| field::power(group + 17 * member))
    });
    fits.then(|| values.map(|a| vec![a, field::mul(a, a)]).collect())
}

/// Maximally recoverable columns, each found by trial against every loss that it completes.
fn search_columns(ranges: &[Range<usize>], global: usize) -> Option<Vec<Column>> {
    let mut rng = Rng::with_seed(0);
    // A local parity counts as a member whose column is zero.
    let mut groups = vec![vec![vec![0; global]]; ranges.len()];
    for (group, range) in ranges.iter().enumerate() {
        for _ in range.clone() {
            let forbidden = forbidden_hyperplanes(&groups, group, global)?;
            let column = (0..CANDIDATES_PER_COLUMN)
                .map(|_| (0..global).map(|_| rng.u8(..)).collect::<Column>())
                .find(|column| {
                    forbidden.iter().all(|plane| dot(&plane.normal, column) != plane.offset)
                })?;
            groups[group].push(column);
        }
    }
    Some(groups.into_iter().flat_map(|members| members.into_iter().skip(1)).collect())
}

struct Hyperplane {
    normal: Vec<u8>,
    offset: u8,
}

/// Where a new column of `group` must not lie, or `None` if there are too many such places.
///
/// The local check eliminates a group's first lost member and leaves the others' differences from it.
/// A largest recoverable loss leaves `global` vectors, which must be independent.
fn forbidden_hyperplanes(
    groups: &[Vec<Column>],
    group: usize,
    global: usize,
) -> Option<Vec<Hyperplane>> {
    let mut planes = Vec::new();
    for (first, anchor) in groups[group].iter().enumerate() {
        let mut terms: Vec<Term> = (0..global)
            .map(|row| Term { eliminated: None, vector: field::unit(global, row) })
            .collect();
        for (index, members) in groups.iter().enumerate() {
            for base in (0..members.len()).filter(|&base| index != group || base == first) {
                terms.extend(members[base + 1..].iter().map(|member| Term {
                    eliminated: Some((index, base)),
                    vector: member.iter().zip(&members[base]).map(|(a, b)| a ^ b).collect(),
                }));
            }
        }
        each_choice(&terms, global - 1, &mut Vec::new(), &mut |chosen| {
            let normal = normal_to(chosen, global)?;
            planes.push(Hyperplane { offset: dot(&normal, anchor), normal });
            (planes.len() <= MAX_HYPERPLANES).then_some(())
        })?;
    }
    Some(planes)
}

/// What one lost fragment leaves for the global parities to solve.
struct Term {
    /// The group and member that the local check eliminated; `None` for a lost global parity.
    eliminated: Option<(usize, usize)>,
    vector: Column,
}

/// Visits each way to add `count` of `terms` in which a group's terms agree on the eliminated member.
fn each_choice<'a>(
    terms: &'a [Term],
    count: usize,
    chosen: &mut Vec<&'a Term>,
    visit: &mut impl FnMut(&[&Term]) -> Option<()>,
) -> Option<()> {
    if count == 0 {
        return visit(chosen);
    }
    for (index, term) in terms[..(terms.len() + 1).saturating_sub(count)].iter().enumerate() {
        // Terms are in group order, so only the last one chosen can be of the same group.
        let pair = chosen.last().and_then(|last| last.eliminated).zip(term.eliminated);
        if pair.is_none_or(|(a, b)| a.0 != b.0 || a.1 == b.1) {
            chosen.push(term);
            each_choice(&terms[index + 1..], count - 1, chosen, visit)?;
            chosen.pop();
        }
    }
    Some(())
}

/// The normal of the hyperplane that `dimension - 1` independent terms span.
fn normal_to(terms: &[&Term], dimension: usize) -> Option<Vec<u8>> {
    let mut span = Span::new(dimension);
    terms.iter().all(|term| span.offer(&term.vector)).then_some(())?;
    (0..dimension).find(|&axis| span.offer(&field::unit(dimension, axis)))?;
    (0..dimension).map(|axis| span.express(&field::unit(dimension, axis))?.pop()).collect()
}

fn dot(a: &[u8], b: &[u8]) -> u8 {
    a.iter().zip(b).fold(0, |sum, (&a, &b)| sum ^ field::mul(a, b))
}
