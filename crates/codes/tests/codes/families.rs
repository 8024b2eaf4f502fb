//! What each family promises: the losses that it survives, and what a repair reads.

use fastrand::Rng;

use crate::stripe::{Stripe, code, each_subset, generator, random_subset};

/// How many losses of `size` fragments really decode, and how many there are.
fn survivable(stripe: &Stripe, size: usize) -> (usize, usize) {
    let (mut decoded, mut all) = (0, 0);
    each_subset(stripe.code.n(), size, &mut |lost| {
        decoded += usize::from(stripe.decodes(lost));
        all += 1;
    });
    (decoded, all)
}

fn single_repair_reads(name: &str) -> Vec<usize> {
    let stripe = Stripe::new(code(name), 40);
    (0..stripe.code.n()).map(|lost| stripe.rebuild(&[lost], &[lost]).unwrap()).collect()
}

#[test]
fn survivable_patterns_match_the_published_counts() {
    for (name, size, expected) in [
        ("mirror:3", 2, (3, 3)),
        ("rs:6+3", 3, (84, 84)),
        ("rs:6+3", 4, (0, 126)),
        ("rs:10+4", 4, (1001, 1001)),
        ("piggyback:10+4", 4, (1001, 1001)),
        ("xorbas:10+4+2", 4, (1820, 1820)),
        ("lrc:6+2+2", 3, (120, 120)),
        ("lrc:6+2+2", 4, (180, 210)),
        ("lrc:12+2+2", 3, (560, 560)),
        ("lrc:12+2+2", 4, (1568, 1820)),
        ("hlrc:2+1/2+1", 3, (84, 84)),
        ("hlrc:2+1/2+1", 4, (117, 126)),
        ("hlrc:2+1/2+1", 5, (81, 126)),
    ] {
        assert_eq!(survivable(&Stripe::new(code(name), 20), size), expected, "{name}, {size} lost");
    }
}

#[test]
fn guaranteed_tolerance_is_the_true_one() {
    for name in [
        "mirror:4",
        "rs:5+3",
        "lrc:5+1+2",
        "lrc:7+3+1",
        "lrc:12+2+4",
        "lrc:32+2+2",
        "hlrc:2+2/2+1",
        "hlrc:1+1/2+1/1+1",
    ] {
        let stripe = Stripe::new(code(name), 20);
        let tolerance = stripe.code.guaranteed_tolerance();
        let (at, past) = (survivable(&stripe, tolerance), survivable(&stripe, tolerance + 1));
        assert!(at.0 == at.1 && past.0 < past.1, "{name}");
        assert_eq!(stripe.code.is_mds(), tolerance == stripe.code.n() - stripe.code.k());
    }
}

#[test]
fn one_lost_fragment_costs_the_promised_reads() {
    assert_eq!(single_repair_reads("mirror:3"), [1; 3]);
    assert_eq!(single_repair_reads("rs:10+4"), [10; 14]);
    assert_eq!(single_repair_reads("lrc:6+2+2"), [&[3; 8][..], &[6; 2]].concat());
    assert_eq!(single_repair_reads("lrc:12+2+2"), [&[6; 14][..], &[12; 2]].concat());
    assert_eq!(single_repair_reads("xorbas:10+4+2"), [5; 16]);
    assert_eq!(single_repair_reads("hlrc:2+1/2+1"), [2; 9]);
    assert_eq!(single_repair_reads("hlrc:5+1/3+2"), [3; 30]);
    assert_eq!(single_repair_reads("ldpc:40+20"), [5; 60]);
    assert_eq!(single_repair_reads("ldpc:100+50"), [5; 150]);
    assert_eq!(single_repair_reads("ldpc:140+70"), [5; 210]);
}

#[test]
fn reads_are_shared_between_outputs() {
    let lrc = Stripe::new(code("lrc:12+2+2"), 20);
    assert_eq!(lrc.rebuild(&[0], &[0, 1, 2]), Some(6));
    assert_eq!(lrc.rebuild(&[0, 14], &[0, 14]), Some(12));
    assert_eq!(lrc.rebuild(&[0, 6, 7, 8, 9], &[0]), Some(6));
    let hlrc = Stripe::new(code("hlrc:2+1/2+1"), 20);
    assert_eq!(hlrc.rebuild(&[0, 1], &[0, 1]), Some(3));
    assert_eq!(hlrc.rebuild(&[0], &[0, 1]), Some(2));
    assert_eq!(hlrc.rebuild(&[0], &[0, 2]), Some(2));
}

#[test]
fn mirrors_are_copies_and_the_first_parity_is_an_xor() {
    assert_eq!(generator(&code("mirror:4")), [[1]; 4]);
    let rs = code("rs:10+4");
    assert_eq!(generator(&rs)[10], [1; 10]);
    assert_eq!(rs.plan(&[0], &[0]).unwrap().reads(), (1..=10).collect::<Vec<_>>());
}

#[test]
fn lrc_is_maximally_recoverable_where_the_manual_says_so() {
    let by_construction = [(30, 2, 2), (20, 4, 2), (11, 3, 2), (24, 3, 1), (10, 1, 4)];
    let by_search =
        [(15, 2, 3), (15, 3, 3), (17, 4, 3), (10, 2, 4), (11, 4, 4), (8, 2, 5), (7, 3, 6)];
    for (data, local, global) in by_construction.into_iter().chain(by_search) {
        let code = code(&format!("lrc:{data}+{local}+{global}"));
        let rows = generator(&code);
        let in_group = |position: usize, group: usize| {
            position == data + group || rows[data + group].get(position) == Some(&1)
        };
        // As many losses as parities can be solved only if every local parity has one to solve.
        each_subset(code.n(), local + global, &mut |lost| {
            let possible =
                (0..local).all(|group| lost.iter().any(|&position| in_group(position, group)));
            assert_eq!(code.survives(lost), possible, "{code:?} without {lost:?}");
        });
    }
}

#[test]
fn ldpc_has_the_documented_strength() {
    for (name, stopping_number, tolerance) in
        [("ldpc:40+20", 4, 5), ("ldpc:100+50", 5, 7), ("ldpc:140+70", 6, 7)]
    {
        let code = code(name);
        assert_eq!(
            (code.stopping_number(), code.guaranteed_tolerance()),
            (Some(stopping_number), tolerance),
            "{name}"
        );
    }
    assert_eq!(code("lrc:6+2+2").stopping_number(), None);
}

#[test]
fn ldpc_repairs_whatever_peels_from_five_reads_each() {
    let stripe = Stripe::new(code("ldpc:40+20"), 20);
    let checks = crate::definitions::local_checks(&stripe.code);
    assert!(checks.len() == 20 && checks.iter().all(|check| check.len() == 6));
    assert!(
        (0..60).all(|position| {
            checks.iter().filter(|check| check.contains(&position)).count() == 2
        })
    );

    let mut rng = Rng::with_seed(4);
    let mut peeled = 0;
    for _ in 0..2000 {
        let lost = random_subset(60, rng.usize(1..=12), &mut rng);
        let mut left = lost.clone();
        while let Some(check) =
            checks.iter().find(|check| left.iter().filter(|p| check.contains(p)).count() == 1)
        {
            left.retain(|position| !check.contains(position));
        }
        if left.is_empty() {
            assert!(stripe.rebuild(&lost, &lost).unwrap() <= (5 * lost.len()).min(40), "{lost:?}");
            peeled += 1;
        }
    }
    assert!(peeled > 1000);
}

#[test]
fn every_small_ldpc_code_builds_and_keeps_its_word() {
    for data in 2..=13 {
        for parity in 2..=(2 * data).min(12) {
            let stripe = Stripe::new(code(&format!("ldpc:{data}+{parity}")), 20);
            let code = &stripe.code;
            assert_eq!((code.k(), code.n()), (data, data + parity));
            assert!(
                generator(code).iter().all(|row| row.iter().any(|&factor| factor != 0)),
                "{code:?} stores zeros"
            );
            // `survives` trusts the tolerance, so only a plan can test it.
            let mut rng = Rng::with_seed(5);
            let sparse = 1 + code.n().pow(code.guaranteed_tolerance() as u32) / 500_000;
            each_subset(code.n(), code.guaranteed_tolerance(), &mut |lost| {
                assert!(rng.usize(..sparse) > 0 || stripe.decodes(lost));
            });
        }
    }
}

#[test]
fn the_extra_ldpc_check_repairs_every_loss_within_tolerance_that_does_not_peel() {
    let stripe = Stripe::new(code("ldpc:40+20"), 20);
    let checks = crate::definitions::local_checks(&stripe.code);
    let masks: Vec<u64> =
        checks.iter().map(|check| check.iter().map(|position| 1 << position).sum()).collect();
    let mut stopping_sets = 0;
    for size in 1..=stripe.code.guaranteed_tolerance() {
        each_subset(60, size, &mut |lost| {
            let set: u64 = lost.iter().map(|position| 1 << position).sum();
            if masks.iter().all(|mask| !(mask & set).is_power_of_two()) {
                assert!(Some(size) >= stripe.code.stopping_number() && stripe.decodes(lost));
                stopping_sets += 1;
            }
        });
    }
    assert!(stopping_sets > 0);
}
