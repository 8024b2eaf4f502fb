//! Small pools, assessed by planning a decode for every subset of their disks.

use fastrand::Rng;
use stripewise_codes::Code;
use stripewise_model::{Basis, Exposure, Fragment, Placement};

use crate::{assert_close, code, inputs, on, spread};

const MTTF_HOURS: u64 = 50;

/// For each number of failed disks, the share of failures after which everything still decodes.
fn survivable(pool: &[(Code, Vec<Fragment>)], basis: Basis) -> Vec<f64> {
    let counts = |fragment: &Fragment| fragment.present || basis == Basis::Repaired;
    let mut disks: Vec<_> = pool
        .iter()
        .flat_map(|(_, fragments)| fragments)
        .filter(|f| counts(f))
        .map(|f| f.disk)
        .collect();
    disks.sort_unstable();
    disks.dedup();
    let mut tallies = vec![(0.0, 0.0); disks.len() + 1];
    for failed in 0..1_usize << disks.len() {
        let gone = |fragment: &Fragment| {
            !counts(fragment) || failed >> disks.binary_search(&fragment.disk).unwrap() & 1 == 1
        };
        let decodes = pool.iter().all(|(code, fragments)| {
            let lost: Vec<usize> =
                (0..code.n()).filter(|&position| gone(&fragments[position])).collect();
            code.plan(&lost, &lost).is_ok()
        });
        let (survived, all) = &mut tallies[failed.count_ones() as usize];
        *survived += f64::from(decodes);
        *all += 1.0;
    }
    tallies.into_iter().map(|(survived, all)| survived / all).collect()
}

/// Iterates the first-step equations of the chain, with a repair time of one hour, by doubling the
/// number of jumps that they cover.
fn mttdl_hours(survivable: &[f64]) -> f64 {
    let states = survivable.iter().take_while(|&&share| share > 0.0).count();
    let mut jumps = vec![vec![0.0; states]; states];
    let mut hours = Vec::new();
    for (failed, row) in jumps.iter_mut().enumerate() {
        let failures = (survivable.len() - 1 - failed) as f64 / MTTF_HOURS as f64;
        let stay = 1.0 / (failures + f64::from(failed > 0));
        hours.push(stay);
        if failed > 0 {
            row[failed - 1] = stay;
        }
        if failed + 1 < states {
            row[failed + 1] = stay * failures * survivable[failed + 1] / survivable[failed];
        }
    }
    for _ in 0..50 {
        let through = |row: &[f64], value: &dyn Fn(usize) -> f64| {
            (0..states).map(|via| row[via] * value(via)).sum::<f64>()
        };
        hours = (0..states)
            .map(|from| hours[from] + through(&jumps[from], &|via| hours[via]))
            .collect();
        jumps = jumps
            .iter()
            .map(|row| (0..states).map(|to| through(row, &|via| jumps[via][to])).collect())
            .collect();
    }
    hours[0]
}

#[test]
fn small_pools_agree_with_trying_every_subset_of_disks() {
    let codes =
        ["mirror:3", "rs:4+2", "rs:5+4", "lrc:6+2+2", "hlrc:2+1/2+1", "ldpc:10+8"].map(code);
    let mut rng = Rng::with_seed(1);
    let (mut lost, mut damaged) = (0, 0);
    for _ in 0..200 {
        let disks = rng.usize(2..=9);
        let dead: Vec<usize> = (0..rng.usize(..3)).collect();
        let pool: Vec<_> = (0..rng.usize(1..5))
            .map(|_| {
                let code = rng.choice(&codes).unwrap().clone();
                let mut fragments = on(spread(code.n(), disks, &mut rng), &dead);
                fragments[0].present &= rng.usize(..6) > 0;
                (code, fragments)
            })
            .collect();
        let placements: Vec<_> = pool
            .iter()
            .map(|(code, fragments)| Placement::coded(code.clone(), fragments.clone()))
            .collect();
        let exposure = Exposure::new(&placements);

        let now = survivable(&pool, Basis::Current);
        assert!(exposure.is_exact());
        assert_eq!(exposure.tolerance(), now.iter().rposition(|&share| share == 1.0));
        if now[0] == 0.0 {
            lost += 1;
            continue;
        }
        let repaired = survivable(&pool, Basis::Repaired);
        damaged += usize::from(now != repaired);
        for (basis, shares) in [(Basis::Current, now), (Basis::Repaired, repaired)] {
            assert_close(
                exposure.mttdl_hours(basis, &inputs(MTTF_HOURS, 1)),
                mttdl_hours(&shares),
                1e-6,
            );
        }
    }
    assert!(lost > 10 && damaged > 50);
}
