//! The matrix engine: a systematic linear code over GF(2^8), with its local checks.
//!
//! The matrix alone decides which bytes a plan produces. Groups only suggest what to read.

mod planner;
mod survival;

use crate::checks::{Checks, Group};
use crate::field;
use crate::kernel::Program;
use crate::name::Split;
use crate::span::Span;

pub(crate) const MAX_FRAGMENTS: usize = 512;

pub(crate) struct Linear {
    split: Split,
    /// For every position, the factors by which the data fragments sum to it.
    generator: Vec<Vec<u8>>,
    checks: Checks,
    encoder: Program,
}

impl Linear {
    /// `parity_rows` has one row for each parity, of one factor for each data fragment.
    pub(crate) fn new(parity_rows: Vec<Vec<u8>>, groups: Vec<Group>) -> Self {
        let split = Split { data: parity_rows[0].len(), parity: parity_rows.len() };
        let encoder = Program::new(&parity_rows, split.data);
        let identity = (0..split.data).map(|position| field::unit(split.data, position));
        let checks = Checks::new(groups, split.total());
        Self { split, generator: identity.chain(parity_rows).collect(), checks, encoder }
    }

    pub(crate) fn split(&self) -> Split {
        self.split
    }

    pub(crate) fn parity_rows(&self) -> &[Vec<u8>] {
        &self.generator[self.split.data..]
    }

    pub(crate) fn checks(&self) -> &Checks {
        &self.checks
    }

    /// Whether the matrix gives every group as much redundancy as it claims.
    pub(crate) fn groups_hold(&self) -> bool {
        self.checks.groups.iter().all(|group| {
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
