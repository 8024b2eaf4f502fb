use stripewise_model::{Repair, Stripe};

use crate::{assert_close, code, inputs};

#[test]
fn vinnikovs_exact_chains_are_reproduced() {
    for (name, years) in [
        ("rs:6+3", [6.04087e13, 6.04903e10]),
        ("lrc:6+2+2", [2.53676e14, 2.53653e11]),
        ("hlrc:2+1/2+1", [8.45637e14, 8.46017e11]),
    ] {
        let stripe = Stripe::new(&code(name));
        for (repair_hours, years) in [1, 10].into_iter().zip(years) {
            let hours = stripe.mttdl_hours(&inputs(200_000, repair_hours), Repair::AllAtOnce);
            assert_close(hours / 8760.0, years, 2e-6);
        }
    }
}

#[test]
fn a_small_code_is_exact_at_every_size() {
    let stripe = Stripe::new(&code("lrc:12+2+2"));
    assert_eq!((stripe.tolerance(), stripe.exact_up_to(), stripe.repair_reads()), (3, 16, 6.75));
    assert_eq!(stripe.survivable()[..4], [1.0; 4]);
    assert_close(stripe.survivable()[4], 1568.0 / 1820.0, 1e-15);
    assert_eq!(stripe.survivable()[5..], [0.0; 12]);
}

#[test]
fn a_long_code_has_its_rare_fatal_losses_counted() {
    let stripe = Stripe::new(&code("ldpc:140+70"));
    let (survivable, tolerance) = (stripe.survivable(), stripe.tolerance());
    assert!(tolerance == 7 && stripe.exact_up_to() > tolerance);
    assert!(survivable[8] < 1.0 && survivable[8] > 1.0 - 1e-9);
    assert!(survivable.is_sorted_by(|a, b| a >= b) && survivable[71] == 0.0);

    // The leading term of the chain, which larger losses can only lower.
    let rate: f64 = (0..8).map(|failed| f64::from(210 - failed) / 200_000.0).product();
    let leading = 1.0 / (rate * (1.0 - survivable[8]));
    let hours = stripe.mttdl_hours(&inputs(200_000, 1), Repair::OneAtATime);
    assert!(hours < 1.01 * leading && hours > 0.5 * leading, "{hours:e} against {leading:e}");
}

#[test]
fn a_huge_mttdl_saturates() {
    let stripe = Stripe::new(&code("rs:1000+1000"));
    assert_eq!((stripe.tolerance(), stripe.exact_up_to()), (1000, 2000));
    for repair in [Repair::OneAtATime, Repair::AllAtOnce] {
        assert_eq!(stripe.mttdl_hours(&inputs(200_000, 1), repair), 1e300);
    }
}
