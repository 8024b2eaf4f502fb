//! Patterns: ways to deal a code's positions onto a number of disks, searched for once and reused.
//!
//! With fewer disks than fragments, a random deal of a code that is not MDS nearly always has a
//! fatal pair of disks. Swapping positions out of fatal sets soon finds a deal with none.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use parking_lot::Mutex;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stripewise_codes::Code;

use super::complete::{Offer, complete};
use super::survival::{MAX_SETS, Spread, choose};
use crate::base::CodeId;

/// The most sets of disks that one search may try.
const MAX_WORK: u64 = 400_000;
const MAX_SWAPS: u64 = 4_000;
const MAX_REMEMBERED: usize = 1024;

/// For each position, the number of its disk.
pub(crate) type Pattern = Arc<[usize]>;

/// What is asked of a pattern.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Shape {
    pub(crate) disks: usize,
    pub(crate) tolerance: usize,
}

#[derive(Default)]
pub(crate) struct Patterns(Mutex<BTreeMap<(CodeId, Shape), Option<Pattern>>>);

impl Patterns {
    pub(crate) fn get(&self, id: CodeId, code: &Code, shape: Shape) -> Option<Pattern> {
        let known = self.0.lock().get(&(id, shape)).cloned();
        known.unwrap_or_else(|| {
            let found = search(code, shape);
            self.0.lock().insert((id, shape), found.clone());
            found
        })
    }
}

fn spread<'a>(code: &'a Code, deal: &[usize]) -> Spread<'a> {
    Spread::new(code, deal.iter().map(Some))
}

/// [`search_anew`], remembered for the process. Classes, forecasts and pools all ask the same.
fn search(code: &Code, shape: Shape) -> Option<Pattern> {
    type Definition = [u8; 32];
    type Found = BTreeMap<(Definition, Shape), Option<Pattern>>;
    static FOUND: Mutex<Found> = Mutex::new(BTreeMap::new());
    let key = (blake3::hash(&code.definition()).into(), shape);
    let known = FOUND.lock().get(&key).cloned();
    known.unwrap_or_else(|| {
        let (pattern, mut found) = (search_anew(code, shape), FOUND.lock());
        if found.len() >= MAX_REMEMBERED {
            found.clear();
        }
        found.insert(key, pattern.clone());
        pattern
    })
}

/// A balanced deal that survives any `shape.tolerance` disks, if one is found. The search is
/// seeded, so a pool finds the same one at every start.
fn search_anew(code: &Code, Shape { disks, tolerance }: Shape) -> Option<Pattern> {
    let (n, disks) = (code.n(), disks.min(code.n()));
    if disks <= tolerance {
        return None;
    }
    let mut deal: Vec<usize> = (0..n).map(|position| position % disks).collect();
    if spread(code, &deal).survives(tolerance) {
        return Some(deal.into());
    }
    let (sets, worst_loss) =
        (choose(disks, tolerance), tolerance * (n / disks) + tolerance.min(n % disks));
    if code.is_mds() || disks == n || sets > MAX_SETS || worst_loss > n - code.k() {
        return None;
    }
    let fatal = |deal: &[usize], most: usize| {
        let (mut count, mut positions) = (0, Vec::new());
        let _ = spread(code, deal).fatal_sets(tolerance, |lost| {
            count += 1;
            positions.extend_from_slice(lost);
            if count > most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        (count, positions)
    };
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    deal.shuffle(&mut rng);
    let (mut count, mut culprits) = fatal(&deal, usize::MAX);
    for _ in 0..MAX_SWAPS.min(MAX_WORK / sets) {
        let Some(&culprit) = culprits.choose(&mut rng) else { break };
        let other = rng.random_range(0..n);
        deal.swap(culprit, other);
        match fatal(&deal, count) {
            better if better.0 <= count => (count, culprits) = better,
            _ => deal.swap(culprit, other),
        }
    }
    (count == 0).then(|| deal.into())
}

/// The number of lost disks that a class with this code can promise to survive on `disks` disks.
pub(crate) fn tolerance(code: &Code, disks: usize) -> usize {
    if disks >= code.n() {
        return code.guaranteed_tolerance();
    }
    // A lucky deal may survive more than repair could ever restore on one disk fewer. Promising
    // that would leave lost fragments unbuilt while there is room for them, so beyond the two
    // disks that any serious pool needs, only what can be regained is promised.
    let promised = |&tolerance: &usize| {
        search(code, Shape { disks, tolerance }).is_some_and(|pattern| {
            tolerance <= 2 || code.is_mds() || is_repairable(code, &pattern, tolerance)
        })
    };
    (1..disks).take_while(promised).last().unwrap_or(0)
}

fn is_repairable(code: &Code, pattern: &[usize], tolerance: usize) -> bool {
    let (disks, mut rng) =
        (pattern.iter().max().map_or(0, |last| last + 1), ChaCha8Rng::seed_from_u64(0));
    (0..disks).all(|dead| {
        let left: Vec<_> = pattern.iter().map(|&disk| (disk != dead).then_some(disk)).collect();
        let offers: Vec<_> = (0..disks)
            .filter(|&disk| disk != dead)
            .map(|disk| Offer { disk, room: code.n() })
            .collect();
        complete(code, tolerance, &left, &offers, &mut rng).iter().all(Option::is_some)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn code(name: &str) -> Code {
        Code::new(&name.parse().unwrap()).unwrap()
    }

    #[test]
    fn tolerance_of_an_mds_code_follows_from_its_fullest_disks() {
        let cases = [
            ("rs:4+2", 6, 2),
            ("rs:4+2", 5, 1),
            ("rs:4+2", 2, 0),
            ("rs:10+4", 7, 2),
            ("mirror:3", 2, 1),
        ];
        for (name, disks, expected) in cases {
            assert_eq!(tolerance(&code(name), disks), expected, "{name} on {disks}");
        }
    }

    #[test]
    fn ldpc_on_twelve_disks_survives_any_two_before_and_after_a_repair() {
        let code = code("ldpc:40+20");
        let tolerance = tolerance(&code, 12);
        assert!(tolerance >= 2);
        let pattern = search(&code, Shape { disks: 12, tolerance }).unwrap();
        for (one, other) in (0..12).flat_map(|one| (0..one).map(move |other| (one, other))) {
            let lost: Vec<usize> =
                (0..60).filter(|&position| [one, other].contains(&pattern[position])).collect();
            assert_eq!(lost.len(), 10);
            assert!(code.plan(&lost, &lost).is_ok(), "disks {one} and {other}");
        }
        assert!(is_repairable(&code, &pattern, tolerance));
    }

    #[test]
    fn repair_does_not_double_up_when_that_would_hide_lost_protection() {
        let left = [Some(0), Some(1), Some(2), Some(3), Some(4), None];
        let offers = |disks| (0..disks).map(|disk| Offer { disk, room: 6 }).collect::<Vec<_>>();
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        assert_eq!(complete(&code("rs:4+2"), 2, &left, &offers(5), &mut rng), left);
        assert_eq!(complete(&code("rs:4+2"), 2, &left, &offers(6), &mut rng)[5], Some(5));
    }
}
