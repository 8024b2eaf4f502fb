use std::time::Duration;

use stripewise_model::Basis::Repaired;
use stripewise_model::Bursts;

use crate::fleets::{MTTF_HOURS, extents, served, staged};
use crate::{DAY, assert_close};

#[test]
fn field_rates_put_an_eighth_of_all_deaths_in_bursts() {
    let Bursts { chance, growth, .. } = Bursts::FIELD;
    let followers = chance / (1.0 - growth);
    assert_close((chance + followers) / (1.0 + followers), 0.129, 0.005);
}

#[test]
fn bursts_that_never_begin_change_nothing() {
    let (exposure, inputs) = (served(&extents("rs:4+2", 500, 9)), staged(0, 24, 333_000));
    let hours = exposure.mttdl_hours_with_bursts(&inputs, &Bursts::new(0.0, 0.5, DAY));
    assert_close(hours, exposure.mttdl_hours(Repaired, &inputs), 1e-9);
}

#[test]
fn a_sudden_burst_is_fatal_once_it_outgrows_the_code_whatever_goes_first() {
    for (name, parities) in [("rs:4+2", 2), ("rs:4+4", 4)] {
        let (exposure, inputs) = (served(&extents(name, 3000, 12)), staged(0, 24, 2_000_000));
        let hours =
            exposure.mttdl_hours_with_bursts(&inputs, &Bursts::new(0.1, 0.5, Duration::ZERO));
        let events = 12.0 / MTTF_HOURS / (1.0 + 0.1 / 0.5);
        assert_close(hours, 1.0 / (events * 0.1 * 0.5_f64.powi(parities - 1)), 0.01);
    }
}

#[test]
fn a_slow_burst_can_be_outrun_by_repair() {
    let (exposure, inputs) = (served(&extents("mirror:2", 100, 2)), staged(0, 24, 100_000));
    let hours = |gap| exposure.mttdl_hours_with_bursts(&inputs, &Bursts::new(0.01, 0.0, gap));
    assert_close(hours(3 * DAY) / hours(Duration::ZERO), 4.0, 0.01);
}

#[test]
fn absurd_bursts_give_finite_figures() {
    let (exposure, inputs) = (served(&extents("rs:4+2", 50, 9)), staged(1, 1, 1));
    for chance in [f64::NAN, -1.0, 1.0, f64::INFINITY] {
        for gap in [Duration::ZERO, Duration::MAX] {
            let hours =
                exposure.mttdl_hours_with_bursts(&inputs, &Bursts::new(chance, chance, gap));
            assert!(hours > 0.0 && hours <= 1e300, "{chance} {gap:?}");
        }
    }
}
