use std::time::Duration;

use stripewise_model::{Inputs, Repair, Stripe};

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
fn parks_mirror_and_reed_solomon_rows_are_reproduced() {
    for (name, days) in [
        ("mirror:3", 1.2095e3),
        ("rs:10+5", 2.1364e10),
        ("rs:10+4", 1.6126e7),
    ] {
        let code = code(name);
        let stripe = Stripe::new(&code);
        let download_seconds = 20e12 * 8.0 * stripe.repair_reads() / (1e9 * 1999.0);
        let inputs = Inputs::new(
            Duration::from_hours(8760),
            Duration::from_secs_f64(900.0 + download_seconds),
        );
        let stripes = 40e15 / (code.n() as f64 * 256e6);
        assert_close(
            stripe.mttdl_hours(&inputs, Repair::OneAtATime) / 24.0 / stripes,
            days,
            5e-5,
        );
    }
}

#[test]
fn a_small_code_is_exact_at_every_size() {
    let stripe = Stripe::new(&code("lrc:12+2+2"));
    assert_eq!(
        (
            stripe.tolerance(),
            stripe.exact_up_to(),
            stripe.repair_reads()
        ),
        (3, 16, 6.75)
    );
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
    let rate: f64 = (0..8)
        .map(|failed| f64::from(210 - failed) / 200_000.0)
        .product();
    let leading = 1.0 / (rate * (1.0 - survivable[8]));
    let hours = stripe.mttdl_hours(&inputs(200_000, 1), Repair::OneAtATime);
    assert!(
        hours < 1.01 * leading && hours > 0.5 * leading,
        "{hours:e} against {leading:e}"
    );
}

#[test]
fn a_huge_mttdl_saturates() {
    let stripe = Stripe::new(&code("rs:1000+1000"));
    assert_eq!((stripe.tolerance(), stripe.exact_up_to()), (1000, 2000));
    for repair in [Repair::OneAtATime, Repair::AllAtOnce] {
        assert_eq!(stripe.mttdl_hours(&inputs(200_000, 1), repair), 1e300);
    }
}
