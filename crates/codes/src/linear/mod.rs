//! The matrix engine: a systematic linear code over GF(2^8), with its local checks.
//!
//! The matrix alone decides which bytes a plan produces. Groups only suggest what to read.

mod census;
mod planner;
mod survival;

use crate::field;
use crate::kernel::Program;
use crate::name::Split;
use crate::span::Span;

pub(crate) const MAX_FRAGMENTS: usize = 512;

/// A local check: any `redundancy` of the members follow from the other members.
pub(crate) struct Group {
    /// Positions, ascending.
    pub(crate) members: Vec<usize>,
    pub(crate) redundancy: usize,
}

impl Group {
    /// A check that repairs any one of `members`.
    pub(crate) fn single(members: impl IntoIterator<Item = usize>) -> Self {
        let mut members: Vec<usize> = members.into_iter().collect();
        members.sort_unstable();
        Self { members, redundancy: 1 }
    }
}

pub(crate) struct Linear {
    split: Split,
    /// For every position, the factors by which the data fragments sum to it.
    generator: Vec<Vec<u8>>,
    groups: Vec<Group>,
    /// For every position, the indices of the groups that it belongs to.
    groups_of: Vec<Vec<usize>>,
    encoder: Program,
}

impl Linear {
    /// `parity_rows` has one row for each parity, of one factor for each data fragment.
    pub(crate) fn new(parity_rows: Vec<Vec<u8>>, groups: Vec<Group>) -> Self {
        let split = Split { data: parity_rows[0].len(), parity: parity_rows.len() };
        let encoder = Program::new(&parity_rows, split.data);
        let identity = (0..split.data).map(|position| field::unit(split.data, position));
        let mut groups_of = vec![Vec::new(); split.total()];
        for (index, group) in groups.iter().enumerate() {
            for &member in &group.members {
                groups_of[member].push(index);
            }
        }
        Self { split, generator: identity.chain(parity_rows).collect(), groups, groups_of, encoder }
    }

    pub(crate) fn split(&self) -> Split {
        self.split
    }

    pub(crate) fn parity_rows(&self) -> &[Vec<u8>] {
        &self.generator[self.split.data..]
    }

    pub(crate) fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// Whether the matrix gives every group as much redundancy as it claims.
    pub(crate) fn groups_hold(&self) -> bool {
        self.groups.iter().all(|group| {
            let mut span = Span::new(self.split.data);
            let dependent =
                group.members.iter().filter(|&&member| !span.offer(&self.generator[member]));
            dependent.count() >= group.redundancy
        })
    }

    pub(crate) fn encode(&self, data: &[&[u8]], parity: &mut [&mut [u8]]) {
        self.encoder.run(data, parity);
    }
}
