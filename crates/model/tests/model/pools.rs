use std::time::Duration;

use fastrand::Rng;
use stripewise_model::Basis::{Current, Repaired};
use stripewise_model::{Exposure, Fragment, Inputs, Placement};

use crate::{DAY, assert_close, code, inputs, on, spread};

const YEAR: Duration = Duration::from_hours(8760);

/// Many `rs:4+2` extents and a journal on six sparsely numbered disks, of which the first are dead.
fn six_disks(dead: usize, describe: impl Fn(Fragment) -> Fragment) -> Exposure {
    let names = [7, 1000, 3, usize::MAX, 42, 0];
    let place = |homes: Vec<usize>| {
        on(homes.iter().map(|&home| names[home]), &names[..dead])
            .into_iter()
            .map(&describe)
            .collect()
    };
    let (code, mut rng) = (code("rs:4+2"), Rng::with_seed(1));
    let mut placements: Vec<_> =
        (0..500).map(|_| Placement::coded(code.clone(), place(spread(6, 6, &mut rng)))).collect();
    placements.push(Placement::copies(place(vec![0, 2, 4])));
    Exposure::new(&placements)
}

fn homeless(fragment: Fragment) -> Fragment {
    Fragment { disk: fragment.disk.filter(|_| fragment.present), ..fragment }
}

#[test]
fn six_disks_have_one_mttdl_however_much_they_store() {
    let inputs = inputs(200_000, 24);
    let whole = six_disks(0, |fragment| fragment);
    assert!(whole.is_exact() && whole.tolerance() == Some(2));
    assert_close(whole.mttdl_hours(Current, &inputs), 1.15880e11, 5e-6);
    assert_close(whole.mttdl_hours(Repaired, &inputs), 1.15880e11, 5e-6);
    for damaged in [six_disks(1, |fragment| fragment), six_disks(1, homeless)] {
        assert!(damaged.is_exact() && damaged.tolerance() == Some(1));
        assert_close(damaged.mttdl_hours(Current, &inputs), 8.34233e7, 1e-6);
        assert_close(damaged.mttdl_hours(Repaired, &inputs), 1.15880e11, 5e-6);
    }
}

#[test]
fn lost_data_and_no_data_are_the_two_extremes() {
    let inputs = inputs(200_000, 24);
    let figures = |exposure: Exposure| {
        (
            exposure.tolerance(),
            [Current, Repaired].map(|basis| exposure.mttdl_hours(basis, &inputs)),
            exposure.loss_probability(DAY, &inputs),
        )
    };
    assert_eq!(figures(six_disks(3, homeless)), (None, [0.0; 2], 1.0));
    assert_eq!(figures(Exposure::new(&[Placement::copies(on([1], &[1]))])), (None, [0.0; 2], 1.0));
    assert_eq!(figures(Exposure::new(&[Placement::copies(Vec::new())])), (None, [0.0; 2], 1.0));
    assert_eq!(figures(Exposure::new(&[])), (Some(0), [1e300; 2], 0.0));
}

#[test]
fn copies_on_one_disk_are_as_safe_as_that_disk() {
    let inputs = inputs(200_000, 24);
    let exposure = Exposure::new(&[Placement::copies(on([5, 5, 5], &[]))]);
    assert_eq!(exposure.tolerance(), Some(0));
    assert_close(exposure.mttdl_hours(Current, &inputs), 200_000.0, 1e-12);
    assert_close(
        exposure.loss_probability(YEAR, &inputs),
        -(-8760.0 / 200_000.0_f64).exp_m1(),
        1e-12,
    );
}

#[test]
fn loss_probability_matches_a_high_precision_solution() {
    // From the matrix exponential of the four-state chain, in 60-digit arithmetic.
    let expected = [
        (0, Duration::from_secs(1), 5.3583365900e-26),
        (0, DAY, 2.1482275018e-11),
        (0, YEAR, 7.5181503991e-08),
        (1, Duration::from_secs(1), 1.9289974534e-17),
        (1, DAY, 7.6084586744e-08),
        (1, YEAR, 3.6283599055e-07),
    ];
    for (dead, horizon, chance) in expected {
        assert_close(
            six_disks(dead, homeless).loss_probability(horizon, &inputs(200_000, 24)),
            chance,
            1e-9,
        );
    }
}

#[test]
fn tiny_loss_probabilities_keep_their_digits() {
    let inputs = inputs(200_000, 1);
    let exposure = Exposure::new(&[Placement::coded(code("rs:20+10"), on(0..30, &[]))]);
    let chance = exposure.loss_probability(1000 * YEAR, &inputs);
    assert!(chance < 1e-35);
    assert_close(chance, 8760e3 / exposure.mttdl_hours(Current, &inputs), 1e-5);
}

#[test]
fn two_dead_disks_take_two_repair_times() {
    let chance = six_disks(2, homeless).loss_probability(YEAR, &inputs(200_000, 24));
    assert_close(chance, 4.0 * 48.0 / 200_000.0, 2e-3);
}

#[test]
fn an_unreadable_bit_spoils_a_rebuild_with_no_redundancy_left() {
    let mut inputs = inputs(200_000, 24);
    inputs.bytes_per_disk = 1_000_000_000_000;
    inputs.unreadable_bit_rate = 1e-15;
    let spoiled = -(-4.0 * 8e12 * 1e-15_f64).exp_m1();
    // Nearly every loss is now a second failure whose rebuild meets such a bit.
    let second_failures_per_hour = 6.0 * 5.0 * 24.0 / 200_000.0_f64.powi(2);
    let hours = six_disks(0, homeless).mttdl_hours(Current, &inputs);
    assert!(hours < 1.0 / (second_failures_per_hour * spoiled));
    assert_close(hours, 1.0 / (second_failures_per_hour * spoiled), 0.02);
    assert_close(six_disks(2, homeless).loss_probability(Duration::ZERO, &inputs), spoiled, 1e-12);
}

#[test]
fn absurd_inputs_give_finite_figures() {
    let durations = [Duration::ZERO, Duration::from_secs(1), YEAR, Duration::MAX];
    let wide = Exposure::new(&[Placement::coded(code("rs:10+60"), on(0..70, &[]))]);
    for exposure in [six_disks(0, homeless), six_disks(2, homeless), wide] {
        for (disk_mttf, repair_time) in durations.iter().flat_map(|&a| durations.map(|b| (a, b))) {
            for (rate, horizon) in
                [0.0, f64::NAN, -1.0, f64::INFINITY].into_iter().zip(durations.into_iter().rev())
            {
                let mut inputs = Inputs::new(disk_mttf, repair_time);
                (inputs.unreadable_bit_rate, inputs.bytes_per_disk) = (rate, u64::MAX);
                let hours = exposure.mttdl_hours(Current, &inputs);
                assert!(hours > 0.0 && (hours * 3600.0).is_finite(), "{inputs:?}");
                let chance = exposure.loss_probability(horizon, &inputs);
                assert!(chance > 0.0 && chance <= 1.0, "{inputs:?}");
            }
        }
    }
}

#[test]
fn eighteen_disks_with_four_codes_are_counted_exactly() {
    let mut rng = Rng::with_seed(2);
    let classes = ["rs:4+2", "lrc:12+2+2", "hlrc:2+1/2+1", "ldpc:40+20"].map(|name| {
        let code = code(name);
        (0..100)
            .map(|_| Placement::coded(code.clone(), on(spread(code.n(), 18, &mut rng), &[0])))
            .collect::<Vec<_>>()
    });
    let inputs = inputs(200_000, 24);
    let pool = Exposure::new(&classes.concat());
    assert!(pool.is_exact());
    for class in classes.map(|placements| Exposure::new(&placements)) {
        assert!(class.is_exact() && class.tolerance() >= pool.tolerance());
        assert!(class.mttdl_hours(Current, &inputs) < class.mttdl_hours(Repaired, &inputs));
        assert!(class.mttdl_hours(Current, &inputs) >= pool.mttdl_hours(Current, &inputs));
    }
}

#[test]
fn rare_fatal_sets_are_seen_in_a_pool_too_large_to_count() {
    // Stripes that share no disk fail independently, so their rates of loss add.
    let (code, inputs) = (code("lrc:12+2+2"), inputs(200_000, 1));
    let stripes: Vec<_> = (0..20)
        .map(|stripe| Placement::coded(code.clone(), on(stripe * 16..stripe * 16 + 16, &[])))
        .collect();
    let pool = Exposure::new(&stripes);
    assert!(!pool.is_exact() && pool.tolerance() == Some(3));
    let alone = Exposure::new(&stripes[..1]).mttdl_hours(Current, &inputs);
    let hours = pool.mttdl_hours(Current, &inputs);
    assert!(hours <= alone / 20.0);
    assert_close(hours, alone / 20.0, 0.02);
}

#[test]
fn a_hundred_disks_full_of_extents_die_of_any_five() {
    let (code, inputs, mut rng) = (code("rs:10+4"), inputs(200_000, 24), Rng::with_seed(3));
    let extents: Vec<_> = (0..100_000)
        .map(|_| Placement::coded(code.clone(), on(spread(14, 100, &mut rng), &[])))
        .collect();
    let pool = Exposure::new(&extents);
    let any_five = Exposure::new(&[Placement::coded(crate::code("rs:96+4"), on(0..100, &[]))]);
    assert_eq!(pool.tolerance(), Some(4));
    assert_eq!(pool.mttdl_hours(Current, &inputs), any_five.mttdl_hours(Current, &inputs));
}
