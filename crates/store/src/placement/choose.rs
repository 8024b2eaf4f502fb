//! Chooses the disks of a new extent.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::pattern::{Patterns, Shape};
use super::shares::{comb, domains, shares};
use super::space::largest_share;
use crate::base::{DiskId, Level};
use crate::catalog::Class;

/// Disks keep to their groups while each one's share by free room is within this of that by size.
const MAX_DRIFT: f64 = 0.15;
const MAX_ORDERS: usize = 4;
/// A disk whose extents are more than about this many times smaller than the others' fills late.
const MAX_REDRAWS: usize = 32;

/// How the disks of an extent are drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Draw {
    /// From about as many groups as there are disks, so that few sets of disks are fatal.
    Grouped,
    /// From all possible sets. Repairs and new disks take a pool this way, so forecasts assume it.
    Scattered,
}

/// A disk that takes new files.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub(crate) id: DiskId,
    pub(crate) domain: Option<String>,
    pub(crate) free_bytes: u64,
    pub(crate) capacity_bytes: u64,
    pub(crate) fast: bool,
}

impl Candidate {
    /// Whether it is the kind of disk that a recorded class or level is meant for.
    pub(crate) fn suits(&self, class: &str) -> bool {
        self.fast == (Level::split(class).1 == Level::Hot)
    }
}

/// The candidates that suit a class or level, if only some do.
pub(crate) fn suited(candidates: &[Candidate], class: &str) -> Option<Vec<Candidate>> {
    let suited = || candidates.iter().filter(|candidate| candidate.suits(class));
    (1..candidates.len()).contains(&suited().count()).then(|| suited().cloned().collect())
}

/// The disks that have room for their share of `n` fragments, once those without it are left out.
pub(crate) fn with_room(
    mut disks: Vec<Candidate>,
    n: usize,
    fragment_bytes: u64,
) -> Vec<Candidate> {
    loop {
        let (before, lanes) = (disks.len(), n.div_ceil(disks.len().max(1)) as u64);
        disks.retain(|candidate| candidate.free_bytes >= lanes * fragment_bytes);
        if disks.len() == before {
            return disks;
        }
    }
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
    draw: Draw,
    rng: &mut ChaCha8Rng,
) -> Option<Vec<Option<DiskId>>> {
    let n = class.code.n();
    let drawn = (candidates.len() > n).then(|| pick(candidates, n, draw, rng));
    // Rounding could leave the comb a tooth short.
    let Some(drawn) = drawn.filter(|drawn| drawn.len() == n) else {
        return deal(patterns, class, candidates, candidates.len(), rng);
    };
    let mut placement: Vec<_> =
        drawn.into_iter().map(|number| Some(candidates[number].id)).collect();
    super::domains::shuffle(&class.code, &mut placement, candidates, rng);
    Some(placement)
}

/// The same as [`full`], for an extent whose fragments take `usual_bytes` unless one of its disks is
/// too small for that. Such a disk gets less from each draw, so it must be in more of them: a draw is
/// kept in inverse proportion to the size of its extent.
pub(crate) fn full_by_bytes(
    patterns: &Patterns,
    class: &Class,
    candidates: &[Candidate],
    (draw, usual_bytes): (Draw, u64),
    rng: &mut ChaCha8Rng,
) -> Option<Vec<Option<DiskId>>> {
    let bytes = |disk: &Candidate| largest_share(disk.capacity_bytes).min(usual_bytes);
    let least = candidates.iter().map(bytes).min()?;
    let mut placement = full(patterns, class, candidates, draw, rng)?;
    for _ in 0..MAX_REDRAWS {
        let drawn = candidates.iter().filter(|disk| placement.contains(&Some(disk.id)));
        let size = drawn.map(bytes).min()?;
        if size == least || rng.random_range(0..size) < least {
            break;
        }
        placement = full(patterns, class, candidates, draw, rng)?;
    }
    Some(placement)
}

/// The numbers of `n` of the candidates.
fn pick(candidates: &[Candidate], n: usize, draw: Draw, rng: &mut ChaCha8Rng) -> Vec<usize> {
    let by_room = shares(candidates, n, |disk| disk.free_bytes);
    let shuffled = |rng: &mut ChaCha8Rng| {
        let mut domains = domains(candidates);
        domains.iter_mut().for_each(|disks| disks.shuffle(rng));
        domains.shuffle(rng);
        domains.concat()
    };
    // With fewer disks nearly every set is fatal anyway, and groups would only narrow repair.
    if draw == Draw::Grouped && candidates.len() >= 2 * n {
        let by_size = shares(candidates, n, |disk| disk.capacity_bytes);
        let want = |number: usize| by_room[number] / by_size[number];
        if (0..candidates.len()).all(|number| (want(number) - 1.0).abs() <= MAX_DRIFT) {
            // Where the counts have a common factor, one order would cut the pool into islands.
            let factor = |&by: &usize| n.is_multiple_of(by) && candidates.len().is_multiple_of(by);
            let orders = (1..=n).rfind(factor).unwrap_or(1).min(MAX_ORDERS) as u64;
            let groups = [(); 2].map(|()| {
                let order = shuffled(&mut ChaCha8Rng::seed_from_u64(rng.random_range(0..orders)));
                comb(&by_size, &order, rng.random())
            });
            // The emptier of two keeps the disks level.
            let [one, other] =
                groups.map(|group| (group.iter().copied().map(want).sum::<f64>(), group));
            return if one.0 >= other.0 { one.1 } else { other.1 };
        }
    }
    comb(&by_room, &shuffled(rng), rng.random())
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
        super::domains::shuffle(&class.code, &mut chosen, candidates, rng);
        chosen.resize(n, None);
        return Some(chosen);
    }
    // Always the same way round: each other way would add its own fatal sets of disks.
    let pattern = patterns.get(
        class.row.code,
        &class.code,
        Shape { disks, tolerance: class.row.tolerance },
    )?;
    let disks = super::domains::in_turns(candidates);
    Some(pattern.iter().map(|&number| disks.get(number).copied()).collect())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use stripewise_codes::Code;

    use super::*;
    use crate::base::CodeId;
    use crate::catalog::ClassRow;

    fn candidate(id: u32, domain: Option<&str>, free_bytes: u64) -> Candidate {
        Candidate {
            id: DiskId(id),
            domain: domain.map(Into::into),
            free_bytes,
            capacity_bytes: free_bytes,
            fast: false,
        }
    }

    #[test]
    fn drawn_disks_are_spread_over_domains_whatever_their_sizes() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for case in 0..2000 {
            let names = [Some("a"), Some("b"), Some("c"), None];
            let disk =
                |id| candidate(id, names[rng.random_range(0..4)], 1 << rng.random_range(0..44));
            let candidates: Vec<_> = (0..3 + case % 20).map(disk).collect();
            let n = rng.random_range(2..candidates.len());
            let drawn =
                pick(&candidates, n, [Draw::Grouped, Draw::Scattered][case as usize % 2], &mut rng);
            assert_eq!(BTreeSet::from_iter(&drawn).len(), n);
            let held =
                |disks: &Vec<usize>| disks.iter().filter(|disk| drawn.contains(disk)).count();
            let domains = domains(&candidates);
            let most = domains.iter().map(held).max().unwrap();
            assert!(
                domains.iter().all(|disks| held(disks) >= disks.len().min(most - 1)),
                "case {case}"
            );
        }
    }

    #[test]
    fn groups_are_few_and_leave_most_survivors_to_rebuild_onto() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for disks in 12..=30 {
            let candidates: Vec<_> = (0..disks).map(|id| candidate(id, None, 1000)).collect();
            let group = |_| BTreeSet::from_iter(pick(&candidates, 6, Draw::Grouped, &mut rng));
            let groups: BTreeSet<_> = (0..1000).map(group).collect();
            assert!(groups.len() <= candidates.len(), "{} on {disks}", groups.len());
            for dead in 0..candidates.len() {
                let hit = || groups.iter().filter(|group| group.contains(&dead));
                let takers =
                    (0..candidates.len()).filter(|disk| hit().any(|group| !group.contains(disk)));
                assert!(takers.count() >= candidates.len() - 4, "{dead} of {disks}");
            }
        }
    }

    #[test]
    fn every_domain_gets_a_fragment_before_any_gets_two() {
        let candidates: Vec<_> = (0..9)
            .map(|id| candidate(id, Some(["a", "b", "c"][id as usize / 3]), 1 << id))
            .collect();
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..100 {
            for turn in order(&candidates, &[], &mut rng).chunks(3) {
                let domains: BTreeSet<_> = turn.iter().map(|disk| &disk.domain).collect();
                assert_eq!(domains.len(), 3);
            }
        }
    }

    #[test]
    fn small_disk_gets_its_share_of_the_bytes_though_its_extents_are_smaller() {
        let sizes = [1, 2, 2, 2, 4, 4, 4, 4].map(|units| units << 22);
        let disks = Vec::from_iter((0..).zip(sizes).map(|(id, size)| candidate(id, None, size)));
        let row = ClassRow { code: CodeId(0), tolerance: 2, disks: disks.len(), picked: false };
        let class = Class::new("any".into(), row, Code::new(&"rs:4+2".parse().unwrap()).unwrap());
        let (patterns, mut rng) = (Patterns::default(), ChaCha8Rng::seed_from_u64(1));
        let (usual_bytes, mut fills) = (64 << 10, [0.0; 8]);
        for _ in 0..10_000 {
            let placement =
                full_by_bytes(&patterns, &class, &disks, (Draw::Scattered, usual_bytes), &mut rng);
            let placement =
                Vec::from_iter(placement.unwrap().iter().map(|id| id.unwrap().0 as usize));
            let bytes = placement.iter().map(|&disk| largest_share(sizes[disk]));
            let bytes = bytes.fold(usual_bytes, u64::min) as f64;
            placement.iter().for_each(|&disk| fills[disk] += bytes / sizes[disk] as f64);
        }
        assert!(fills[1..4].iter().all(|fill| (fills[0] / fill - 1.0).abs() < 0.05), "{fills:?}");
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
