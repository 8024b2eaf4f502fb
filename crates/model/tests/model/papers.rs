//! Each paper's worked values, at the precision with which they are known.

use std::time::Duration;

use stripewise_model::papers::{
    backblaze, campello, chain_mttdl_hours, cook, park, tavory, vinnikov,
};
use stripewise_model::{Inputs, Repair, Stripe};

use crate::exact::{self, State};
use crate::{DAY, assert_close, code, inputs};

const YEAR_HOURS: f64 = 8760.0;

/// `value` rounds to `shown`, which is in scientific notation.
#[track_caller]
fn assert_shows(value: f64, shown: &str) {
    let decimals = shown.find('e').unwrap().saturating_sub(2);
    assert_eq!(format!("{value:.decimals$e}"), shown);
}

fn survivable(name: &str) -> Vec<f64> {
    Stripe::new(&code(name)).survivable().to_vec()
}

/// Vinnikov's matrices (1) and (2), as the paper's listing has them.
fn vinnikovs_matrices() -> [Vec<State>; 2] {
    let lrc = exact::all_at_once(&[
        (10, &[(1, 4), (2, 3), (3, 1), (4, 2)]),
        (9, &[(5, 4), (6, 5)]),
        (9, &[(5, 3), (6, 6)]),
        (9, &[(5, 1), (6, 8)]),
        (9, &[(6, 9)]),
        (8, &[(7, 8)]),
        (8, &[(7, 4), (8, 4)]),
        (7, &[(9, 7)]),
        (7, &[(9, 4)]),
        (6, &[]),
    ]);
    let hlrc = exact::all_at_once(&[
        (9, &[(1, 9)]),
        (8, &[(2, 6), (3, 2)]),
        (7, &[(4, 3), (5, 4)]),
        (7, &[(5, 6), (6, 1)]),
        (6, &[(7, 6)]),
        (6, &[(7, 3), (8, 1)]),
        (6, &[(8, 6)]),
        (5, &[(9, 1)]),
        (5, &[(9, 3)]),
        (4, &[]),
    ]);
    [lrc, hlrc]
}

#[test]
fn vinnikovs_formulas_give_the_printed_years() {
    for (k, tolerance, hours, years) in [
        (6, 3.0, 1, "6.04e13"),
        (6, 3.0, 10, "6.04e10"),
        (6, 3.159, 1, "2.94e14"),
        (6, 3.178, 1, "3.55e14"),
        (4, 3.01, 1, "2.41e14"),
    ] {
        let mttdl = vinnikov::reed_solomon_mttdl_hours(k, tolerance, &inputs(200_000, hours));
        assert_shows(mttdl / YEAR_HOURS, years);
    }
}

#[test]
fn vinnikovs_own_matrices_give_the_printed_equivalent_tolerances() {
    let years = |states: &[State], hours| exact::mttdl_hours(states, 200_000, hours) / YEAR_HOURS;
    let [lrc, hlrc] = vinnikovs_matrices();
    for (states, shown, tolerance) in
        [(&lrc, ["2.37824e14", "2.37831e11"], 3.159), (&hlrc, ["2.81888e14", "2.82100e11"], 3.178)]
    {
        assert_shows(years(states, 1), shown[0]);
        assert_shows(years(states, 10), shown[1]);
        let hours =
            |inputs: &Inputs| years(states, inputs.repair_time.as_secs() / 3600) * YEAR_HOURS;
        assert_eq!(
            vinnikov::equivalent_tolerance(6, Duration::from_hours(200_000), hours),
            Some(tolerance)
        );
    }
    assert_shows(100.0 * (years(&hlrc, 1) / years(&lrc, 1) - 1.0), "1.85e1");
}

#[test]
fn the_tier_by_tier_counts_make_vinnikovs_second_matrix() {
    let shares = [1.0, 1.0, 1.0, 1.0, 99.0 / 126.0, 27.0 / 126.0, 0.0, 0.0, 0.0, 0.0];
    for (hours, years) in [(1, "2.81888e14"), (10, "2.82100e11")] {
        let mttdl = chain_mttdl_hours(&shares, &inputs(200_000, hours), Repair::AllAtOnce);
        assert_shows(mttdl / YEAR_HOURS, years);
    }
}

#[test]
fn reed_solomon_is_equivalent_to_itself() {
    let stripe = Stripe::new(&code("rs:10+4"));
    let hours = |inputs: &Inputs| stripe.mttdl_hours(inputs, Repair::AllAtOnce);
    assert_eq!(vinnikov::equivalent_tolerance(10, Duration::from_hours(200_000), hours), Some(4.0));
}

#[test]
fn parks_mirror_and_reed_solomon_rows_are_reproduced() {
    for (name, days) in
        [("mirror:3", "1.2095e3"), ("rs:10+5", "2.1364e10"), ("rs:10+4", "1.6126e7")]
    {
        let code = code(name);
        let stripe = Stripe::new(&code);
        let hours =
            stripe.mttdl_hours(&park::table_inputs(stripe.repair_reads()), Repair::OneAtATime);
        assert_shows(hours / 24.0 / park::table_stripes(code.n()), days);
    }
}

#[test]
fn parks_repair_bandwidth_is_least_for_regular_checks() {
    assert_eq!(park::repair_bandwidth(&[6; 20]), 5.0);
    assert_eq!(park::repair_bandwidth(&[4, 8]), 68.0 / 12.0);
}

#[test]
fn cooks_examples_are_reproduced() {
    assert_shows(cook::loss_probability(&survivable("mirror:3"), 0.005), "1.25000e-7");
    assert_shows(cook::loss_probability(&survivable("rs:8+3"), 0.005), "2.00547e-7");
    assert_eq!(cook::parities_needed(8, 0.005, 1e-6), Some(3));
    assert_eq!(cook::parities_needed(8, 1.0, 1e-6), None);
    let percent = |sites| cook::least_overhead(sites).map(|share| (100.0 * share).round());
    assert_eq!(
        [1, 2, 3, 4, 5].map(percent),
        [None, Some(100.0), Some(50.0), Some(33.0), Some(25.0)]
    );
    assert_shows(cook::expected_latency(1, 0.001, 100.0), "1.099e0");
    assert_shows(cook::expected_latency(8, 0.001, 100.0), "1.799e0");
}

#[test]
fn campellos_volumes_are_those_of_table_one() {
    let table: [(usize, usize, &[i128]); 6] = [
        (4, 2, &[1, 0, -24, 72, -64]),
        (5, 2, &[1, 0, 0, -120, 480, -540]),
        (5, 3, &[1, 0, -60, 300, -570, 390]),
        (6, 2, &[1, 0, 0, 0, -720, 3600, -4920]),
        (6, 3, &[1, 0, 0, -360, 2340, -5580, 4740]),
        (6, 4, &[1, 0, -120, 840, -2100, 1260, 1492]),
    ];
    for (n, k, coefficients) in table {
        assert_eq!(campello::no_loss_volume(n, n - k).unwrap(), coefficients, "({n},{k})");
    }
    // The widest that is worked out must not overflow.
    for tolerance in 1..16 {
        let volume = campello::no_loss_volume(16, tolerance).unwrap();
        assert!(volume[0] == 1 && volume[1..tolerance].iter().all(|&term| term == 0));
    }
}

#[test]
fn campellos_bounds_are_those_of_tables_two_and_three() {
    for (failures, r, shown) in [
        ([1, 1, 1, 1], 0.002, "9.5425e-5"),
        ([2, 2, 2, 2], 0.002, "1.5257e-3"),
        ([3, 2, 1, 1], 0.002, "5.7241e-4"),
        ([1, 1, 1, 1], 0.001, "2.3928e-5"),
    ] {
        assert_shows(campello::loss_bound_given(&failures, 2, r), shown);
    }
}

#[test]
fn campellos_mission_bound_counts_each_run_of_failures() {
    // With rare failures, a loss is a first one and then each of the others within a repair time.
    for (n, tolerance, orders) in [(6, 2, 6.0 * 5.0 * 4.0), (20, 3, 20.0 * 19.0 * 18.0 * 17.0)] {
        let bound = campello::loss_bound(n, tolerance, &inputs(100_000_000, 1), 365 * DAY);
        assert_close(bound, orders * YEAR_HOURS * 1e-8_f64.powi(tolerance as i32 + 1), 0.01);
    }
}

#[test]
fn tavorys_mirror_formulas_count_half_of_the_detection_interval() {
    let (inputs, detection) = (inputs(100_000, 8), Duration::from_hours(4));
    assert_close(
        tavory::mirror_mttdl_least_hours(3, &inputs, detection),
        1e15 / 100.0 / 6.0,
        1e-10,
    );
    assert_close(tavory::mirror_mttdl_hours(3, &inputs, detection), 1e15 / 100.0 / 4.0, 1e-10);
    assert_close(tavory::mirror_mttdl_least_hours(2, &inputs, detection), 1e10 / 10.0 / 2.0, 1e-10);
    assert_close(tavory::mirror_mttdl_hours(2, &inputs, detection), 1e10 / 10.0 / 2.0, 1e-10);
}

#[test]
fn bandwidth_limits_what_a_disk_can_keep() {
    let disk = |bytes| tavory::Device {
        bytes,
        bytes_per_second: 1e6,
        mttf: Duration::from_secs(1_000_000),
    };
    assert_close(disk(1e6).reliable_bytes(), 1e6, 1e-6);
    assert_close(disk(1e12).reliable_bytes(), 0.632_120_56e12, 1e-8);
    assert!(disk(1e20).reliable_bytes() <= disk(1e20).most_reliable_bytes());
    assert_close(disk(1e20).most_reliable_bytes(), 1.386_294_36e12, 1e-8);
    assert_close(disk(1e11).recovery_load(10.0), 1.0, 1e-12);
}

#[test]
fn backblazes_figure_is_far_below_the_chains() {
    let inputs = Inputs::new((365 * DAY).div_f64(0.00405), DAY.mul_f64(6.5));
    assert_shows(backblaze::annual_loss_probability(&survivable("rs:17+3"), &inputs), "7.354e-12");
    let hours = Stripe::new(&code("rs:17+3")).mttdl_hours(&inputs, Repair::OneAtATime);
    assert_shows(YEAR_HOURS / hours, "1.76e-10");
}

#[test]
fn absurd_inputs_give_every_paper_a_finite_figure() {
    let durations = [Duration::ZERO, Duration::from_secs(1), 365 * DAY, Duration::MAX];
    for shares in ["mirror:2", "rs:10+4", "rs:200+55"].map(survivable) {
        let (n, tolerance) =
            (shares.len() - 1, shares.iter().rposition(|&share| share == 1.0).unwrap());
        for (mttf, repair) in durations.iter().flat_map(|&a| durations.map(|b| (a, b))) {
            let inputs = Inputs::new(mttf, repair);
            let chances =
                durations.map(|mission| campello::loss_bound(n, tolerance, &inputs, mission));
            for chance in
                chances.into_iter().chain([backblaze::annual_loss_probability(&shares, &inputs)])
            {
                assert!((0.0..=1.0).contains(&chance), "{n}, {inputs:?}: {chance}");
            }
            assert!(
                vinnikov::reed_solomon_mttdl_hours(n - tolerance, tolerance as f64, &inputs)
                    .is_finite()
            );
            assert!(tavory::mirror_mttdl_hours(n, &inputs, repair).is_finite());
        }
    }
}
