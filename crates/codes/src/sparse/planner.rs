//! The planner's two stages, peeling and then elimination, at a cost that follows the loss.
//!
//! The result is a sequence of short sums, where the matrix form gives one long sum for each output.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::schedule::{Schedule, Step};
use super::{Sparse, Term};
use crate::plan::Method;
use crate::{Plan, Unrecoverable, field};

impl Sparse {
    pub(crate) fn plan(&self, present: &[bool], wanted: &[usize]) -> Result<Plan, Unrecoverable> {
        let mut needed: BTreeSet<usize> = wanted.iter().copied().collect();
        let mut unknown: BTreeSet<usize> =
            (0..present.len()).filter(|&position| !present[position]).collect();
        let mut steps = self.peel(&mut unknown, &needed);
        if !needed.is_disjoint(&unknown) {
            steps.extend(self.solve(&unknown, &needed).ok_or(Unrecoverable)?);
        }

        // Backwards, so that a step is kept only if a wanted fragment leans on it.
        steps.reverse();
        steps.retain(|step| {
            let kept = needed.remove(&step.target);
            if kept {
                needed.extend(step.terms.iter().map(|term| term.position));
            }
            kept
        });
        steps.reverse();
        let reads: Vec<usize> = needed.into_iter().collect();
        let schedule = Schedule::new(&reads, steps, wanted);
        Ok(Plan::new(reads, Method::Sums(schedule)))
    }

    /// Takes fragments out of `unknown`, cheapest first, until the wanted ones are known or none peels.
    fn peel(&self, unknown: &mut BTreeSet<usize>, wanted: &BTreeSet<usize>) -> Vec<Step> {
        let mut unknown_in: BTreeMap<usize, usize> = BTreeMap::new();
        for &equation in unknown.iter().flat_map(|&position| &self.checks.groups_of[position]) {
            *unknown_in.entry(equation).or_default() += 1;
        }
        // The reads behind a fragment. A wanted one is paid for anyway.
        let mut costs: BTreeMap<usize, usize> =
            wanted.iter().map(|&position| (position, 0)).collect();
        let offer = |equation: usize, costs: &BTreeMap<usize, usize>| {
            let each = self.equations[equation]
                .iter()
                .map(|term| *costs.get(&term.position).unwrap_or(&1));
            Reverse((each.fold(0, usize::saturating_add), equation))
        };
        let mut ready: BinaryHeap<_> = unknown_in
            .iter()
            .filter(|&(_, &count)| count == 1)
            .map(|(&equation, _)| offer(equation, &costs))
            .collect();

        let mut steps = Vec::new();
        let mut lacking = wanted.intersection(unknown).count();
        while lacking > 0
            && let Some(Reverse((cost, equation))) = ready.pop()
        {
            let terms = &self.equations[equation];
            let Some(target) = terms.iter().find(|term| unknown.contains(&term.position)) else {
                continue;
            };
            unknown.remove(&target.position);
            lacking -= usize::from(wanted.contains(&target.position));
            costs.entry(target.position).or_insert(cost);
            let others = terms.iter().filter(|term| term.position != target.position);
            let scaled =
                others.map(|&term| Term { factor: field::div(term.factor, target.factor), ..term });
            steps.push(Step { target: target.position, terms: scaled.collect() });
            for &other in &self.checks.groups_of[target.position] {
                if *unknown_in.entry(other).and_modify(|count| *count -= 1).or_default() == 1 {
                    ready.push(offer(other, &costs));
                }
            }
        }
        steps
    }

    /// Steps for the wanted among the `unknown`: first the known part of each equation, which gets a
    /// position past the last fragment, and then sums of those.
    fn solve(&self, unknown: &BTreeSet<usize>, wanted: &BTreeSet<usize>) -> Option<Vec<Step>> {
        let unknowns: Vec<usize> = unknown.iter().copied().collect();
        let (span, equations) = self.eliminate(&unknowns)?;
        let known_part = |equation: usize| self.split.total() + equation;
        let mut steps: Vec<Step> = equations
            .iter()
            .map(|&equation| {
                let known = self.equations[equation]
                    .iter()
                    .filter(|term| !unknown.contains(&term.position));
                Step { target: known_part(equation), terms: known.copied().collect() }
            })
            .collect();
        for (index, &target) in
            unknowns.iter().enumerate().filter(|(_, target)| wanted.contains(target))
        {
            let factors = span.express(&field::unit(unknowns.len(), index))?;
            let terms = equations
                .iter()
                .zip(factors)
                .filter(|&(_, factor)| factor != 0)
                .map(|(&equation, factor)| Term { position: known_part(equation), factor });
            steps.push(Step { target, terms: terms.collect() });
        }
        Some(steps)
    }
}
