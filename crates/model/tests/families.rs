//! The model's figures for the sparse and the piggybacked families.

use std::time::Duration;

use stripewise_codes::Code;
use stripewise_model::{Exposure, Fragment, Inputs, Placement, Repair, Stripe};

fn code(name: &str) -> Code {
    Code::new(&name.parse().unwrap()).unwrap()
}

#[test]
fn ldpc_codes_beat_the_best_binary_ones_in_parks_setting() {
    let repair_hours = 0.25 + 20e12 * 8.0 * 5.0 / (1e9 * 1999.0) / 3600.0;
    let inputs =
        Inputs::new(Duration::from_hours(8760), Duration::from_secs_f64(repair_hours * 3600.0));
    for (name, least_days) in [("ldpc:100+50", 1.5e9), ("ldpc:140+70", 1.2e12)] {
        let code = code(name);
        let stripe = Stripe::new(&code);
        let hours = stripe.mttdl_hours(&inputs, Repair::OneAtATime);
        let stripes = 40e15 / (code.n() as f64 * 256e6);
        assert_eq!(stripe.repair_reads(), 5.0);
        assert!(hours / 24.0 / stripes >= least_days, "{name}: {hours:e} h");

        // The rate of loss through the exact sizes alone is nearly the whole of it.
        let (mut reaching, mut exact_rate) = (repair_hours.recip(), 0.0);
        for (failed, pair) in stripe.survivable().windows(2).take(stripe.exact_up_to()).enumerate()
        {
            reaching *= (code.n() - failed) as f64 / 8760.0 * repair_hours;
            exact_rate += reaching * (pair[0] - pair[1]);
        }
        assert!((0.98..1.02).contains(&(exact_rate * hours)), "{name}: {}", exact_rate * hours);
    }
}

#[test]
fn repair_reads_count_parts_of_fragments() {
    let piggyback = Stripe::new(&code("piggyback:10+4"));
    assert_eq!(piggyback.repair_reads(), (10.0 * 6.5 + 3.0 * 10.0 + 8.0) / 14.0);
    assert_eq!((piggyback.tolerance(), piggyback.survivable()[5]), (4, 0.0));
    let xorbas = Stripe::new(&code("xorbas:10+4+2"));
    assert_eq!((xorbas.repair_reads(), xorbas.tolerance()), (5.0, 4));
}

#[test]
fn a_long_code_is_assessed_with_bounded_work() {
    let code = code("ldgm:10000+8236,a=4");
    let stripe = Stripe::new(&code);
    // A data fragment can be lost with its three parities.
    assert_eq!((stripe.tolerance(), stripe.repair_reads()), (3, 4.0));
    assert!(stripe.exact_up_to() >= 4 && stripe.survivable().is_sorted_by(|a, b| a >= b));
    assert!(stripe.survivable()[20] > 1.0 - 1e-7, "the bound is of no use");

    let fragments =
        (0..code.n()).map(|position| Fragment { disk: Some(position % 100), present: true });
    let exposure = Exposure::new(&[Placement::coded(code, fragments.collect())]);
    assert!(exposure.tolerance().is_some_and(|disks| disks <= 3) && !exposure.is_exact());
}
