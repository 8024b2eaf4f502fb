//! Disks that differ, failure domains, and repair in stages.

use std::time::Duration;

use fastrand::Rng;
use stripewise_model::Basis::{Current, Repaired};
use stripewise_model::{Exposure, Fleet, Inputs, Placement, Queue, Size, Stages};

use crate::{DAY, assert_close, code, inputs, on, spread};

pub(crate) const MTTF_HOURS: f64 = 1e7;

pub(crate) fn extents(name: &str, count: usize, disks: usize) -> Vec<Placement> {
    let (code, mut rng) = (code(name), Rng::with_seed(1));
    let size = Size { fragment_bytes: 1000, live_bytes: 1000 * code.k() as u64 };
    let place = |_| Placement::coded(code.clone(), on(spread(code.n(), disks, &mut rng), &[]));
    (0..count).map(place).map(|placement| placement.sized(size)).collect()
}

pub(crate) fn served(placements: &[Placement]) -> Exposure {
    Exposure::new(placements)
        .served_by(&Queue::new(placements), &Vec::from_iter(0..placements.len()))
}

pub(crate) fn staged(wait_hours: u64, rebuild_hours: u64, bytes_per_disk: u64) -> Inputs {
    let mut stages = Stages::default();
    stages.replacement = Duration::from_hours(wait_hours);
    stages.rebuild = Duration::from_hours(rebuild_hours);
    let mut inputs = inputs(MTTF_HOURS as u64, wait_hours + rebuild_hours);
    (inputs.stages, inputs.bytes_per_disk) = (Some(stages), bytes_per_disk);
    inputs
}

/// The MTTDL if the ordered fatal sets of three disks number `orders`, and the two later failures
/// have `square_hours` in which to come.
pub(crate) fn three_failures(orders: f64, square_hours: f64) -> f64 {
    MTTF_HOURS.powi(3) / (orders * square_hours)
}

/// The true chain has a state for each set of failed disks, and shares repair evenly among them.
fn brute_force_hours(rates: &[f64], is_fatal: impl Fn(usize) -> bool) -> f64 {
    let states = 1 << rates.len();
    let mut rows = vec![vec![0.0; states + 1]; states];
    for (state, row) in rows.iter_mut().enumerate() {
        if is_fatal(state) {
            row[state] = 1.0;
            continue;
        }
        row[states] = 1.0;
        for (disk, &rate) in rates.iter().enumerate() {
            let rate =
                if state >> disk & 1 == 1 { 1.0 / f64::from(state.count_ones()) } else { rate };
            row[state] += rate;
            row[state ^ 1 << disk] -= rate;
        }
    }
    for pivot in (1..states).rev() {
        let (above, rest) = rows.split_at_mut(pivot);
        for row in above {
            let factor = row[pivot] / rest[0][pivot];
            row.iter_mut().zip(&rest[0]).for_each(|(entry, other)| *entry -= factor * other);
        }
    }
    rows[0][states] / rows[0][0]
}

#[test]
fn unlike_disks_agree_with_a_chain_over_every_subset() {
    let mut rng = Rng::with_seed(5);
    for _ in 0..20 {
        let rates: Vec<f64> = (0..7).map(|_| 10_f64.powf(2.0 * rng.f64() - 1.0)).collect();
        let homes: Vec<Vec<usize>> = (0..rng.usize(1..5)).map(|_| spread(4, 7, &mut rng)).collect();
        let placements: Vec<_> = homes
            .iter()
            .map(|disks| Placement::coded(code("rs:2+2"), on(disks.clone(), &[])))
            .collect();
        let mut fleet = Fleet::default();
        rates.iter().enumerate().for_each(|(disk, &rate)| fleet.set_relative_rate(disk, rate));
        let exposure = Exposure::of_fleet(&placements, &fleet, None);
        let is_fatal = |state: usize| {
            homes
                .iter()
                .any(|disks| disks.iter().filter(|&&disk| state >> disk & 1 == 1).count() > 2)
        };
        let per_hour: Vec<f64> = rates.iter().map(|rate| rate / 5000.0).collect();
        assert!(exposure.is_exact());
        assert_close(
            exposure.mttdl_hours(Current, &inputs(5000, 1)),
            brute_force_hours(&per_hour, is_fatal),
            0.01,
        );
    }
}

#[test]
fn a_weak_disk_counts_in_a_pool_too_large_to_count() {
    let placements = extents("rs:10+4", 20, 100);
    let mut fleet = Fleet::default();
    fleet.set_relative_rate(0, 10.0);
    let hours = |fleet| {
        Exposure::of_fleet(&placements, fleet, None).mttdl_hours(Current, &inputs(200_000, 1))
    };
    let ratio = hours(&Fleet::default()) / hours(&fleet);
    assert!((1.4..=10.1).contains(&ratio), "{ratio}");
}

#[test]
fn a_fatal_domain_adds_its_own_rate_and_a_survived_one_far_less() {
    let placements = [Placement::coded(code("rs:4+2"), on(0..6, &[]))];
    let mut inputs = inputs(200_000, 24);
    let exposure = |domains: usize| {
        let mut fleet = Fleet::default();
        (0..6).for_each(|disk| fleet.set_domain(disk, disk % domains));
        Exposure::of_fleet(&placements, &fleet, None)
    };
    let (two, three) = (exposure(2), exposure(3));
    assert_eq!((two.fatal_domains(Repaired).len(), three.fatal_domains(Repaired).len()), (2, 0));
    assert_close(two.mttdl_hours(Repaired, &inputs), 1.15880e11, 5e-6);

    inputs.domain_mttf = Some(Duration::from_hours(1_000_000));
    assert_close(two.mttdl_hours(Repaired, &inputs), 500_000.0, 1e-4);
    // One of the other four disks is down already, or dies during the two repairs.
    let truth = 1e6 / 3.0 / (4.0 * 72.0 / 200_000.0 + 2.0 * 48.0 / 1e6);
    assert!((0.5..1.0).contains(&(three.mttdl_hours(Repaired, &inputs) / truth)));
}

#[test]
fn waits_overlap_and_rebuilds_take_turns() {
    let exposure = served(&extents("rs:4+2", 1000, 6));
    let hours = |wait, rebuild| exposure.mttdl_hours(Repaired, &staged(wait, rebuild, 1_000_000));
    assert_close(hours(24, 0), three_failures(120.0, 24.0 * 24.0 / 2.0), 1e-3);
    assert_close(hours(0, 24), three_failures(120.0, 24.0 * 24.0), 1e-3);
    assert_close(hours(10, 4), three_failures(120.0, 50.0 + 40.0 + 16.0), 1e-3);
}

#[test]
fn the_riskiest_extents_go_first_in_a_wide_pool() {
    // Two given disks share 5/19 of what either holds.
    let exposure = served(&extents("rs:4+2", 20_000, 20));
    let hours = exposure.mttdl_hours(Repaired, &staged(0, 24, 6_000_000));
    assert_close(hours, three_failures(20.0 * 19.0 * 18.0, 24.0 * 24.0 * 5.0 / 19.0), 0.05);
}

#[test]
fn a_mirror_spread_wide_risks_only_the_bits_that_it_rebuilds_from() {
    let mut inputs = staged(0, 1, 1_000_000);
    inputs.unreadable_bit_rate = 1e-9;
    let spoiled = -(-8e6 * 1e-9_f64).exp_m1();
    let hours = served(&extents("mirror:2", 6000, 12)).mttdl_hours(Repaired, &inputs);
    assert_close(hours, MTTF_HOURS / (12.0 * spoiled), 0.02);
}

#[test]
fn a_repair_time_given_whole_earns_no_credit_for_the_order() {
    let (placements, inputs) = (extents("rs:4+2", 2000, 20), inputs(200_000, 24));
    assert_eq!(
        served(&placements).mttdl_hours(Current, &inputs),
        Exposure::new(&placements).mttdl_hours(Current, &inputs)
    );
}

#[test]
fn a_small_weak_class_does_not_lend_its_quick_repair_to_a_large_one() {
    let large = extents("rs:4+2", 5000, 8);
    let speck = Size { fragment_bytes: 1, live_bytes: 1 };
    let small = extents("mirror:2", 200, 8).into_iter().map(|placement| placement.sized(speck));
    let mut inputs = staged(0, 24, 3_750_000);
    inputs.disk_mttf = Duration::from_hours(10_000);
    let alone = served(&large).mttdl_hours(Repaired, &inputs);
    assert!(served(&[small.collect(), large].concat()).mttdl_hours(Repaired, &inputs) <= alone);
}

#[test]
fn a_spare_that_is_not_replaced_in_time_counts() {
    let (exposure, mut inputs) = (served(&extents("rs:4+2", 500, 7)), staged(720, 0, 1));
    inputs.stages.as_mut().unwrap().spare_disks = 1;
    let four_in_one_wait = MTTF_HOURS.powi(4) / (7.0 * 6.0 * 5.0 * 4.0 * 720_f64.powi(3) / 6.0);
    assert!((0.4..1.0).contains(&(exposure.mttdl_hours(Repaired, &inputs) / four_in_one_wait)));
}

#[test]
fn a_loss_takes_the_extents_that_the_fatal_disks_share() {
    let inputs = inputs(200_000, 24);
    assert_close(served(&extents("rs:4+2", 100, 6)).bytes_per_loss(&inputs), 400_000.0, 1e-9);
    // Three of twelve disks are all under 20 of the 220 choices.
    assert_close(served(&extents("rs:4+2", 5000, 12)).bytes_per_loss(&inputs), 2e7 / 11.0, 0.02);
}

#[test]
fn the_weakest_point_is_a_smallest_fatal_set_of_the_likeliest_disks() {
    let placements = [
        Placement::coded(code("rs:4+3"), on(0..7, &[])),
        Placement::coded(code("lrc:6+2+2"), on(10..20, &[10, 11])),
        Placement::coded(code("rs:4+2"), on(0..6, &[])),
    ];
    let (queue, rate) = (Queue::new(&placements), |disk| if disk % 2 == 1 { 2.0 } else { 1.0 });
    assert_eq!(queue.weakest_point(&[0, 2], rate), Some((vec![1, 3, 5], 2)));
    let (disks, member) = queue.weakest_point(&[0, 1, 2], rate).unwrap();
    assert_eq!((disks.len(), member), (2, 1));
    assert!(!code("lrc:6+2+2").survives(&[0, 1, disks[0] - 10, disks[1] - 10]));
}

#[test]
fn absurd_stages_give_finite_figures() {
    let durations = [Duration::ZERO, 365 * DAY, Duration::MAX];
    let mut fleet = Fleet::default();
    for (disk, rate) in [f64::NAN, 0.0, f64::INFINITY].into_iter().enumerate() {
        fleet.set_relative_rate(disk, rate);
        fleet.set_domain(disk, disk / 2);
    }
    let mut placements = extents("lrc:6+2+2", 20, 12);
    placements.push(Placement::copies(on(0..5, &[4])));
    let exposure = Exposure::of_fleet(&placements, &fleet, None)
        .served_by(&Queue::new(&placements), &Vec::from_iter(0..21));
    for case in 0..3_usize.pow(5) {
        let [mttf, detection, replacement, rebuild] =
            [1, 3, 9, 27].map(|place| durations[case / place % 3]);
        let (mut inputs, mut stages) = (Inputs::new(mttf, rebuild), Stages::default());
        (stages.detection, stages.replacement, stages.rebuild) = (detection, replacement, rebuild);
        (stages.spare_disks, stages.stalls_at) = (case / 81, Some(case % 5));
        (inputs.stages, inputs.domain_mttf) = (Some(stages), Some(replacement));
        (inputs.bytes_per_disk, inputs.unreadable_bit_rate) = ([0, u64::MAX][case % 2], 1e-15);
        let (hours, chance) =
            (exposure.mttdl_hours(Current, &inputs), exposure.loss_probability(DAY, &inputs));
        assert!(hours > 0.0 && hours <= 1e300 && chance > 0.0 && chance <= 1.0, "{inputs:?}");
        assert!(exposure.bytes_per_loss(&inputs).is_finite());
    }
}
