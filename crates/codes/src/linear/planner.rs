//! Choosing what to read, and solving for the wanted fragments.
//!
//! Peeling proposes a small set of reads. Elimination then expresses the wanted fragments in them,
//! and draws on the other fragments only if those reads fall short. It keeps only independent reads,
//! so a rebuild never costs more than `k`.

use super::{Linear, MAX_FRAGMENTS};
use crate::checks::Group;
use crate::kernel::Program;
use crate::plan::Method;
use crate::span::Span;
use crate::{Plan, Unrecoverable, field};

#[derive(Clone, Copy, Default)]
struct PositionSet([u64; MAX_FRAGMENTS / 64]);

impl PositionSet {
    fn of(positions: impl IntoIterator<Item = usize>) -> Self {
        let mut set = Self::default();
        for position in positions {
            set.0[position / 64] |= 1 << (position % 64);
        }
        set
    }

    fn contains(self, position: usize) -> bool {
        self.0[position / 64] >> (position % 64) & 1 == 1
    }

    fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    fn count_outside(self, other: Self) -> u32 {
        self.0.iter().zip(other.0).map(|(own, other)| (own & !other).count_ones()).sum()
    }
}

impl Linear {
    pub(crate) fn plan(&self, present: &[bool], wanted: &[usize]) -> Result<Plan, Unrecoverable> {
        let copied = PositionSet::of(wanted.iter().copied().filter(|&position| present[position]));
        let peeled = self.peel(present, wanted, copied);

        // Fragments that are read anyway come first. Within a tier data precedes parity, so that one
        // lost Reed-Solomon data fragment is rebuilt from the first parity, by XOR.
        let tier = |position| {
            usize::from(!copied.contains(position)) + usize::from(!peeled.contains(position))
        };
        let mut span = Span::new(self.split.data);
        let mut basis = Vec::new();
        for current in 0..3 {
            basis.extend((0..present.len()).filter(|&position| {
                present[position]
                    && tier(position) == current
                    && span.offer(&self.generator[position])
            }));
            let rows = wanted.iter().map(|&position| {
                if present[position] {
                    return Some(field::unit(present.len(), position));
                }
                let factors = span.express(&self.generator[position])?;
                let mut row = vec![0; present.len()];
                basis.iter().zip(factors).for_each(|(&read, factor)| row[read] = factor);
                Some(row)
            });
            if let Some(rows) = rows.collect::<Option<Vec<_>>>() {
                return Ok(plan_from(&rows, present.len()));
            }
        }
        Err(Unrecoverable)
    }

    /// Extends `reads` to cover the wanted fragments that local checks can reach.
    ///
    /// Each step repairs the fragment that adds the fewest reads. The reads behind an unwanted one
    /// count only once a wanted one leans on it.
    fn peel(&self, present: &[bool], wanted: &[usize], mut reads: PositionSet) -> PositionSet {
        let mut sources: Vec<Option<PositionSet>> = (0..present.len())
            .map(|position| present[position].then(|| PositionSet::of([position])))
            .collect();
        let is_wanted = PositionSet::of(wanted.iter().copied());
        while wanted.iter().any(|&position| sources[position].is_none()) {
            let steps = self.checks.groups.iter().filter_map(|group| {
                let unknown =
                    group.members.iter().copied().filter(|&member| sources[member].is_none());
                let target = unknown.min_by_key(|&member| !is_wanted.contains(member))?;
                Some((target, cheapest_sources(group, &sources, reads)?))
            });
            let cheapest = steps.min_by_key(|&(target, set)| {
                (set.count_outside(reads), !is_wanted.contains(target))
            });
            let Some((target, set)) = cheapest else { break };
            sources[target] = Some(set);
            if is_wanted.contains(target) {
                reads = reads.union(set);
            }
        }
        reads
    }
}

/// The reads behind just enough known members to determine the group, favouring those in `paid`.
fn cheapest_sources(
    group: &Group,
    sources: &[Option<PositionSet>],
    paid: PositionSet,
) -> Option<PositionSet> {
    let needed = group.members.len() - group.redundancy;
    let mut known: Vec<&PositionSet> =
        group.members.iter().filter_map(|&member| sources[member].as_ref()).collect();
    if known.len() > needed {
        known.sort_by_cached_key(|set| set.count_outside(paid));
    }
    Some(known.get(..needed)?.iter().fold(PositionSet::default(), |all, &&set| all.union(set)))
}

/// Turns rows over all `n` positions into a plan that reads only the positions that they use.
fn plan_from(rows: &[Vec<u8>], n: usize) -> Plan {
    let reads: Vec<usize> =
        (0..n).filter(|&position| rows.iter().any(|row| row[position] != 0)).collect();
    let rows: Vec<Vec<u8>> =
        rows.iter().map(|row| reads.iter().map(|&read| row[read]).collect()).collect();
    let program = Program::new(&rows, reads.len());
    Plan::new(reads, Method::Multiply(program))
}
