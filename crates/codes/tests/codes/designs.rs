//! LDPC designs, judged from the matrices that they write.

use std::collections::BTreeMap;

use stripewise_codes::{Code, CodeName, Design};

use crate::stripe::{Stripe, each_subset, generator};

fn design(name: &str) -> Design {
    Design::new(&name.parse().unwrap()).unwrap()
}

/// The positions of each check, from the last lines of the alist.
fn rows(design: &Design) -> Vec<Vec<usize>> {
    let lines = design.alist.lines().skip(4 + design.code.n());
    lines
        .map(|line| {
            line.split(' ')
                .filter_map(|word| word.parse::<usize>().unwrap().checked_sub(1))
                .collect()
        })
        .collect()
}

#[test]
fn the_search_finds_better_graphs_than_parks() {
    for (name, checks, stopping_number) in [("ldpc:100+50", 50, 5), ("ldpc:140+70", 70, 6)] {
        let design = design(name);
        assert_eq!(design.code.stopping_number(), Some(stopping_number));
        assert_eq!(
            (design.girth, design.least_stopping_set),
            (Some(2 * stopping_number), stopping_number)
        );
        assert_eq!((design.check_degrees, design.other_checks), (BTreeMap::from([(6, checks)]), 1));
    }
}

#[test]
fn the_smallest_stopping_sets_are_those_that_trying_every_loss_finds() {
    for name in ["ldpc:40+20", "ldpc:12+12", "ldpc:20+10,dc=7", "ldpc:12+12,dc=6"] {
        let design = design(name);
        let masks: Vec<u64> = rows(&design)
            .iter()
            .map(|row| row.iter().map(|position| 1 << position).sum())
            .collect();
        let smallest = (1..).find_map(|size| {
            let mut count = 0;
            each_subset(design.code.n(), size, &mut |lost| {
                let set: u64 = lost.iter().map(|position| 1 << position).sum();
                count += u64::from(masks.iter().all(|mask| !(mask & set).is_power_of_two()));
            });
            (count > 0).then_some((size, count))
        });
        assert_eq!(
            design.code.stopping_number().zip(design.smallest_stopping_sets),
            smallest,
            "{name}"
        );
    }
}

#[test]
fn an_irregular_code_has_the_designed_degrees() {
    let design = design("ldpc:160+80,dc=7");
    assert_eq!(design.variable_degrees, BTreeMap::from([(2, 160), (3, 80)]));
    assert_eq!(design.check_degrees, BTreeMap::from([(7, 80)]));
    assert!((3.0 * design.threshold - 0.823).abs() < 5e-4 && design.girth > Some(4));
    assert!((design.optimum.unwrap().edge_shares[&2] - 0.5716).abs() < 5e-4);
    let stripe = Stripe::new(design.code, 20);
    assert!((0..240).all(|lost| stripe.rebuild(&[lost], &[lost]) == Some(6)));
}

#[test]
fn the_written_matrix_holds_for_the_code_and_reads_back() {
    for name in ["ldpc:40+20", "ldpc:40+20,dc=8"] {
        let design = design(name);
        let generator = generator(&design.code);
        for row in rows(&design) {
            assert!(
                (0..40).all(|data| row.iter().fold(0, |sum, &at| sum ^ generator[at][data]) == 0)
            );
        }
        let path: CodeName = "alist:x".parse().unwrap();
        let read = Code::new(&path.with_alist(design.alist.as_bytes()).unwrap()).unwrap();
        assert_eq!(
            (read.k(), read.stopping_number()),
            (40 + design.other_checks, design.code.stopping_number())
        );
    }
    assert!(
        Design::new(&"rs:4+2".parse().unwrap()).unwrap_err().to_string().contains("no LDPC design")
    );
}

#[test]
fn every_small_irregular_name_that_parses_builds() {
    let mut built = 0;
    for (data, parity) in [(4, 4), (5, 7), (6, 12), (9, 5), (11, 6), (12, 8), (20, 4)] {
        for name in
            (2..30).filter_map(|degree| format!("ldpc:{data}+{parity},dc={degree}").parse().ok())
        {
            let stripe = Stripe::new(Code::new(&name).unwrap(), 20);
            assert_eq!((stripe.code.k(), stripe.code.n()), (data, data + parity));
            each_subset(data + parity, stripe.code.guaranteed_tolerance(), &mut |lost| {
                assert!(stripe.decodes(lost))
            });
            built += 1;
        }
    }
    assert!(built > 15, "{built}");
}
