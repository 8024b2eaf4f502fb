//! Chooses the disks of a new extent.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::pattern::{Patterns, Shape};
use crate::catalog::state::Class;
use crate::ids::DiskId;

/// A disk that takes new files.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub(crate) id: DiskId,
    pub(crate) domain: Option<String>,
    pub(crate) free_bytes: u64,
}

/// Puts the candidates in a random order that favours free space, and that takes one disk of each
/// domain before a second of any. `taken` are the domains of fragments that are placed already.
pub(crate) fn order(
    candidates: &[Candidate],
    taken: &[String],
    rng: &mut ChaCha8Rng,
) -> Vec<Candidate> {
    // The least of exponential draws falls to each disk in proportion to its rate.
    let mut draw = |candidate: &Candidate| {
        -(1.0 - rng.random::<f64>()).ln() / candidate.free_bytes.max(1) as f64
    };
    let mut drawn: Vec<_> =
        candidates.iter().map(|candidate| (draw(candidate), candidate)).collect();
    drawn.sort_by(|one, other| one.0.total_cmp(&other.0));
    let mut turns = BTreeMap::<&str, usize>::new();
    taken.iter().for_each(|domain| *turns.entry(domain).or_default() += 1);
    let mut ordered: Vec<_> = (drawn.into_iter())
        .map(|(_, candidate)| {
            let turn = candidate
                .domain
                .as_deref()
                .map(|domain| *turns.entry(domain).and_modify(|turn| *turn += 1).or_insert(1));
            (turn.unwrap_or(1), candidate.clone())
        })
        .collect();
    ordered.sort_by_key(|(turn, _)| *turn);
    ordered.into_iter().map(|(_, candidate)| candidate).collect()
}

/// A disk for each position, if the candidates can give the class its full tolerance.
pub(crate) fn full(
    patterns: &Patterns,
    class: &Class,
    candidates: &[Candidate],
    rng: &mut ChaCha8Rng,
) -> Option<Vec<Option<DiskId>>> {
    deal(patterns, class, candidates, candidates.len(), rng)
}

/// The placement that the class would get with just enough further disks, less the positions that
/// those would hold. Repair adds them once there are such disks.
pub(crate) fn partial(
    patterns: &Patterns,
    class: &Class,
    candidates: &[Candidate],
    rng: &mut ChaCha8Rng,
) -> Vec<Option<DiskId>> {
    let n = class.code.n();
    let found =
        (candidates.len() + 1..=n).find_map(|disks| deal(patterns, class, candidates, disks, rng));
    found.unwrap_or_else(|| vec![None; n])
}

fn deal(
    patterns: &Patterns,
    class: &Class,
    candidates: &[Candidate],
    disks: usize,
    rng: &mut ChaCha8Rng,
) -> Option<Vec<Option<DiskId>>> {
    let n = class.code.n();
    if disks >= n {
        let chosen = order(candidates, &[], rng).into_iter().map(|candidate| Some(candidate.id));
        let mut chosen: Vec<_> = chosen.take(n).collect();
        // Shuffled, or the emptiest disks would always get the data and so all of the reads.
        chosen.shuffle(rng);
        chosen.resize(n, None);
        return Some(chosen);
    }
    // Always the same way round: each other way would add its own fatal sets of disks.
    let pattern = patterns.get(
        class.row.code,
        &class.code,
        Shape { disks, tolerance: class.row.tolerance },
    )?;
    Some(
        pattern
            .iter()
            .map(|&number| candidates.get(number).map(|candidate| candidate.id))
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn candidate(id: u32, domain: Option<&str>, free_bytes: u64) -> Candidate {
        Candidate { id: DiskId(id), domain: domain.map(Into::into), free_bytes }
    }

    #[test]
    fn every_domain_gets_a_fragment_before_any_gets_two() {
        let candidates: Vec<_> = (0..9)
            .map(|id| candidate(id, Some(["a", "b", "c"][id as usize / 3]), 1 << id))
            .collect();
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..100 {
            for turn in order(&candidates, &[], &mut rng).chunks(3) {
                let domains: std::collections::BTreeSet<_> =
                    turn.iter().map(|disk| &disk.domain).collect();
                assert_eq!(domains.len(), 3);
            }
        }
    }

    #[test]
    fn disk_comes_first_in_proportion_to_its_free_space() {
        let candidates = [candidate(0, None, 1000), candidate(1, None, 3000)];
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let firsts =
            (0..10_000).filter(|_| order(&candidates, &[], &mut rng)[0].id == DiskId(1)).count();
        assert!((7300..7700).contains(&firsts), "{firsts}");
    }
}
