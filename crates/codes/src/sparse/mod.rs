//! The sparse form of a linear code, whose size grows with its length and not with the square of it.
//!
//! Each parity is a short sum of earlier fragments, parities included. That sum and the parity make a
//! local check, and these checks are all there is to know about the code.

mod planner;
mod schedule;

pub(crate) use schedule::Schedule;

use crate::checks::{Checks, Group};
use crate::name::Split;
use crate::span::Span;
use schedule::Step;

pub(crate) const MAX_FRAGMENTS: usize = 20_000;

/// Elimination is cubic, so a loss of which peeling leaves more than this counts as fatal.
const MAX_UNKNOWNS: usize = 1024;

/// One part of a sum.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Term {
    pub(crate) position: usize,
    /// Never zero.
    pub(crate) factor: u8,
}

pub(crate) struct Sparse {
    split: Split,
    /// For each parity, terms that sum to zero. Their positions ascend, and the last is the parity.
    equations: Vec<Vec<Term>>,
    /// A group for each equation.
    checks: Checks,
    encoder: Schedule,
}

impl Sparse {
    /// `sums` gives each parity in turn, as terms in ascending earlier positions.
    pub(crate) fn new(data: usize, sums: Vec<Vec<Term>>) -> Self {
        let split = Split { data, parity: sums.len() };
        let parities: Vec<usize> = (data..split.total()).collect();
        let steps = sums
            .iter()
            .zip(&parities)
            .map(|(terms, &target)| Step { target, terms: terms.clone() });
        let encoder = Schedule::new(&(0..data).collect::<Vec<_>>(), steps.collect(), &parities);
        let mut equations = sums;
        for (terms, position) in equations.iter_mut().zip(parities) {
            terms.push(Term { position, factor: 1 });
        }
        let groups =
            equations.iter().map(|terms| Group::single(terms.iter().map(|term| term.position)));
        let checks = Checks::new(groups.collect(), split.total());
        Self { split, equations, checks, encoder }
    }

    pub(crate) fn split(&self) -> Split {
        self.split
    }

    pub(crate) fn sums(&self) -> impl Iterator<Item = &[Term]> {
        self.equations.iter().map(|terms| &terms[..terms.len() - 1])
    }

    pub(crate) fn checks(&self) -> &Checks {
        &self.checks
    }

    pub(crate) fn encode(&self, data: &[&[u8]], parity: &mut [&mut [u8]]) {
        self.encoder.run(data, parity);
    }

    pub(crate) fn survives(&self, lost: &[usize]) -> bool {
        if lost.len() > self.split.parity {
            return false;
        }
        let mut stuck = self.checks.stopping_set(lost);
        stuck.sort_unstable();
        stuck.is_empty()
            || self.eliminate(&stuck).is_some_and(|(span, _)| span.rank() == stuck.len())
    }

    /// What the equations say of the ascending `unknowns`: their span, and the ones that it accepted.
    fn eliminate(&self, unknowns: &[usize]) -> Option<(Span, Vec<usize>)> {
        if unknowns.len() > MAX_UNKNOWNS {
            return None;
        }
        let mut equations: Vec<usize> = unknowns
            .iter()
            .flat_map(|&position| &self.checks.groups_of[position])
            .copied()
            .collect();
        equations.sort_unstable();
        equations.dedup();
        let mut span = Span::new(unknowns.len());
        let mut factors = vec![0; unknowns.len()];
        equations.retain(|&equation| {
            factors.fill(0);
            for term in &self.equations[equation] {
                if let Ok(index) = unknowns.binary_search(&term.position) {
                    factors[index] = term.factor;
                }
            }
            span.offer(&factors)
        });
        Some((span, equations))
    }
}
