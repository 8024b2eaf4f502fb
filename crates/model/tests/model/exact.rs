//! Chains solved by plain Gaussian elimination in rational numbers, which has no rounding to fear.

use num_rational::BigRational;
use num_traits::{ToPrimitive, Zero};
use stripewise_model::{Repair, Stripe};

use crate::{assert_close, code, inputs};

fn ratio(numerator: u64, denominator: u64) -> BigRational {
    BigRational::new(numerator.into(), denominator.into())
}

/// A state's failures in all and to each other state, as multiples of one disk's rate, and the state
/// that its repair leads to.
pub(crate) struct State {
    pub(crate) working: u64,
    pub(crate) next: Vec<(usize, BigRational)>,
    pub(crate) repaired: Option<usize>,
}

/// The mean time from state 0 to loss.
pub(crate) fn mttdl_hours(states: &[State], mttf_hours: u64, repair_hours: u64) -> f64 {
    let (size, failure, repair) = (states.len(), ratio(1, mttf_hours), ratio(1, repair_hours));
    let mut rows = vec![vec![BigRational::zero(); size + 1]; size];
    for (number, (row, state)) in rows.iter_mut().zip(states).enumerate() {
        (row[number], row[size]) = (ratio(state.working, mttf_hours), ratio(1, 1));
        for (next, disks) in &state.next {
            row[*next] -= disks * &failure;
        }
        if let Some(repaired) = state.repaired {
            row[number] += &repair;
            row[repaired] -= &repair;
        }
    }
    for pivot in (1..size).rev() {
        let (above, rest) = rows.split_at_mut(pivot);
        for row in above {
            let factor = &row[pivot] / &rest[0][pivot];
            row.iter_mut().zip(&rest[0]).for_each(|(entry, other)| *entry -= &factor * other);
        }
    }
    (&rows[0][size] / &rows[0][0]).to_f64().unwrap()
}

#[test]
fn chains_agree_with_rational_arithmetic() {
    // Each code with the survived and the total count of its losses just past its tolerance.
    let cases: [(&str, &[(u64, u64)]); 6] = [
        ("mirror:3", &[]),
        ("rs:4+2", &[]),
        ("rs:20+10", &[]),
        ("lrc:6+2+2", &[(180, 210)]),
        ("lrc:12+2+2", &[(1568, 1820)]),
        ("hlrc:2+1/2+1", &[(117, 126), (81, 126)]),
    ];
    for (name, partial) in cases {
        let code = code(name);
        let mut shares = vec![ratio(1, 1); code.guaranteed_tolerance() + 1];
        shares.extend(partial.iter().map(|&(survived, all)| ratio(survived, all)));
        let stripe = Stripe::new(&code);
        for repair in [Repair::OneAtATime, Repair::AllAtOnce] {
            let state = |failed: usize| {
                let working = (code.n() - failed) as u64;
                let survived =
                    shares.get(failed + 1).map(|next| ratio(working, 1) * next / &shares[failed]);
                State {
                    working,
                    next: survived.map(|disks| (failed + 1, disks)).into_iter().collect(),
                    repaired: failed
                        .checked_sub(1)
                        .map(|one| if repair == Repair::AllAtOnce { 0 } else { one }),
                }
            };
            let states: Vec<State> = (0..shares.len()).map(state).collect();
            for (mttf, hours) in [(200_000, 1), (200_000, 24), (10_000_000, 1), (20, 1)] {
                let exact = mttdl_hours(&states, mttf, hours);
                assert_close(stripe.mttdl_hours(&inputs(mttf, hours), repair), exact, 1e-12);
            }
        }
    }
}

/// A state's working disks, and how many of them lead to each other state.
type Row<'a> = (u64, &'a [(usize, u64)]);

/// A chain in which every repair leads to state 0.
pub(crate) fn all_at_once(rows: &[Row]) -> Vec<State> {
    let state = |(number, &(working, next)): (usize, &Row)| State {
        working,
        next: next.iter().map(|&(state, disks)| (state, ratio(disks, 1))).collect(),
        repaired: (number > 0).then_some(0),
    };
    rows.iter().enumerate().map(state).collect()
}
