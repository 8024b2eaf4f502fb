//! Staged repair against volumes that can be worked out by hand, where failures are rare.

use stripewise_model::Basis::Repaired;
use stripewise_model::{Exposure, Inputs, Placement, Size};

use crate::fleets::{MTTF_HOURS, extents, served, staged, three_failures};
use crate::{DAY, assert_close, code, on};

fn with_spares(mut inputs: Inputs, spares: usize, disks: usize) -> Inputs {
    let stages = inputs.stages.as_mut().unwrap();
    (stages.spare_disks, stages.disks) = (spares, Some(disks));
    inputs
}

#[test]
fn nothing_is_repaired_while_a_replacement_is_awaited() {
    let one_dead = Exposure::new(&[Placement::coded(code("rs:4+2"), on(0..6, &[0]))]);
    let two_of_five = |hours: f64| 10.0 * (hours / MTTF_HOURS).powi(2);
    let inputs = staged(72, 0, 1);
    assert_close(one_dead.loss_probability(DAY, &inputs), two_of_five(24.0), 1e-4);
    assert_close(one_dead.loss_probability(3 * DAY, &inputs), two_of_five(72.0), 1e-4);
}

#[test]
fn a_day_within_a_long_rebuild_is_not_flattered_by_the_order_of_repair() {
    // Two disks share 5/39 of what either holds, so its rebuild takes 2 * 240 * 5/39 hours.
    let exposure = served(&extents("rs:4+2", 40_000, 40));
    let any_three = 40.0 * 39.0 * 38.0 / 6.0 * (24.0 / MTTF_HOURS).powi(3);
    let chance = exposure.loss_probability(DAY, &staged(0, 240, 6_000_000));
    assert_close(chance, any_three, 0.1);
}

#[test]
fn writes_that_overlap_rebuild_two_fragments_in_the_time_of_one() {
    let exposure = served(&extents("rs:4+2", 1000, 6));
    let mut inputs = staged(10, 4, 1_000_000);
    inputs.stages.as_mut().unwrap().write_overlap = 1.0;
    let hours = exposure.mttdl_hours(Repaired, &inputs);
    assert_close(hours, three_failures(120.0, 14.0 * 14.0 / 2.0), 1e-3);
}

#[test]
fn a_fragment_with_no_disk_to_go_to_holds_up_no_other() {
    let exposure = served(&extents("rs:4+2", 7000, 7));
    let hours = |spares| {
        exposure.mttdl_hours(Repaired, &with_spares(staged(48, 24, 6_000_000), spares, 6 + spares))
    };
    assert_close(hours(2), three_failures(210.0, 24.0 * 24.0 * 5.0 / 6.0), 0.01);
    assert_close(hours(1), three_failures(210.0, 24.0 * 24.0 * 5.0 / 6.0 / 2.0), 0.01);
}

#[test]
fn spare_room_runs_out_on_the_disks_that_are_left() {
    let inputs = with_spares(staged(720, 0, 1), 1, 7);
    let four_in_one_wait = MTTF_HOURS.powi(4) / (7.0 * 6.0 * 5.0 * 4.0 * 720_f64.powi(3) / 6.0);
    let hours = served(&extents("rs:4+2", 500, 7)).mttdl_hours(Repaired, &inputs);
    assert_close(hours, four_in_one_wait, 0.01);
}

#[test]
fn a_bad_sector_matters_only_in_what_has_not_been_rebuilt_yet() {
    let mut inputs = staged(72, 48, 1_000_000);
    inputs.unreadable_bit_rate = 1e-8;
    // A second death during the wait needs four whole disks, and one during the rebuild the rest.
    let expected: f64 = 4.0 * 8e6 * 1e-8;
    let (whole, rest) = (-(-expected).exp_m1(), 1.0 + (-expected).exp_m1() / expected);
    let hours = served(&extents("rs:4+2", 1000, 6)).mttdl_hours(Repaired, &inputs);
    assert_close(hours, MTTF_HOURS.powi(2) / (30.0 * (72.0 * whole + 48.0 * rest)), 0.01);
}

#[test]
fn a_local_code_needs_only_the_fragments_that_it_cannot_do_without() {
    let mut inputs = staged(72, 0, 300_000);
    inputs.unreadable_bit_rate = 1e-8;
    // 252 of the 1,820 losses of four are fatal, so three dead disks leave 1.8 vital ones.
    let spoiled = -(-252.0 * 4.0 / 560.0 * 2.4e6 * 1e-8_f64).exp_m1();
    let hours = served(&extents("lrc:12+2+2", 300, 16)).mttdl_hours(Repaired, &inputs);
    assert_close(hours, three_failures(16.0 * 15.0 * 14.0, 72.0 * 72.0 / 2.0) / spoiled, 0.05);
}

#[test]
fn a_journal_that_is_mended_apart_holds_up_no_extent() {
    let journal =
        Placement::copies(on(0..4, &[])).sized(Size { fragment_bytes: 30_000_000, live_bytes: 0 });
    let hours = |journal: &[Placement]| {
        let placements = [journal, &extents("rs:4+2", 1000, 6)].concat();
        served(&placements).mttdl_hours(Repaired, &staged(0, 24, 1_000_000))
    };
    assert!(hours(std::slice::from_ref(&journal)) < 0.9 * hours(&[]));
    assert_close(hours(&[journal.mended_apart()]), hours(&[]), 1e-3);
}
