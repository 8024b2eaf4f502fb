//! Placing an extent so that it survives the loss of a whole failure domain.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use stripewise_codes::Code;

use super::choose::{self, Candidate, Draw};
use super::pattern::Patterns;
use super::survival::Spread;
use crate::base::DiskId;
use crate::catalog::Class;

const MAX_SHUFFLES: usize = 64;

/// Whether any one domain can be lost. `placement` are among the `candidates`.
pub(crate) fn survives_one(
    code: &Code,
    placement: &[Option<DiskId>],
    candidates: &[Candidate],
) -> bool {
    let domain = |id: DiskId| {
        let disk = candidates.iter().find(|disk| disk.id == id);
        disk.and_then(|disk| disk.domain.as_ref()).ok_or(id)
    };
    Spread::new(code, placement.iter().map(|holder| holder.map(domain))).survives(1)
}

/// Whether these disks can hold the class so that it does.
pub(crate) fn can_span(patterns: &Patterns, class: &Class, disks: &[Candidate]) -> bool {
    let placement =
        choose::full(patterns, class, disks, Draw::Scattered, &mut ChaCha8Rng::seed_from_u64(0));
    placement.is_some_and(|placement| survives_one(&class.code, &placement, disks))
}

/// Shuffles a disk for each position. Unless the code is MDS, it matters which positions share a domain.
pub(super) fn shuffle(
    code: &Code,
    placement: &mut [Option<DiskId>],
    candidates: &[Candidate],
    rng: &mut ChaCha8Rng,
) {
    let matters = !code.is_mds()
        && placement.len() == code.n()
        && candidates.iter().any(|disk| disk.domain.is_some());
    placement.shuffle(rng);
    for _ in (1..MAX_SHUFFLES).take_while(|_| matters) {
        if survives_one(code, placement, candidates) {
            break;
        }
        placement.shuffle(rng);
    }
}

/// The disks in a fixed order that takes one of each domain before a second of any.
pub(super) fn in_turns(candidates: &[Candidate]) -> Vec<DiskId> {
    let mut taken = BTreeMap::<&str, usize>::new();
    let mut turns = Vec::new();
    for disk in candidates {
        let count = disk
            .domain
            .as_deref()
            .map(|domain| *taken.entry(domain).and_modify(|count| *count += 1).or_default());
        turns.push((count.unwrap_or(0), disk.id));
    }
    turns.sort_by_key(|&(turn, _)| turn);
    turns.into_iter().map(|(_, disk)| disk).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::CodeId;
    use crate::catalog::rows::ClassRow;
    use crate::placement::pattern;

    #[test]
    fn every_draw_survives_a_domain_where_the_code_allows_it() {
        let cases = [
            ("rs:4+2", 3, 3, true),
            ("rs:4+2", 2, 4, false),
            ("lrc:12+2+2", 4, 4, true),
            ("lrc:12+2+2", 4, 5, true),
            ("rs:10+4", 4, 3, true),
        ];
        for (name, domains, each, expected) in cases {
            let disk = |id| Candidate {
                id: DiskId(id),
                domain: Some((id / each).to_string()),
                free_bytes: 1 << 30,
                capacity_bytes: 1 << 30,
                fast: false,
            };
            let disks: Vec<_> = (0..domains * each).map(disk).collect();
            let code = Code::new(&name.parse().unwrap()).unwrap();
            let tolerance = pattern::tolerance(&code, disks.len());
            let row = ClassRow { code: CodeId(0), tolerance, disks: disks.len(), picked: false };
            let (class, patterns, mut rng) = (
                Class::new(name.into(), row, code),
                Patterns::default(),
                ChaCha8Rng::seed_from_u64(1),
            );
            for _ in 0..200 {
                let placement =
                    choose::full(&patterns, &class, &disks, Draw::Scattered, &mut rng).unwrap();
                assert_eq!(survives_one(&class.code, &placement, &disks), expected, "{name}");
            }
        }
    }
}
