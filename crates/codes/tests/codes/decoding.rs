//! Whatever is determined decodes to the original, and whatever is not gives an error.

use fastrand::Rng;

use crate::stripe::{Stripe, code, each_subset, generator, random_subset, rank};

const MATRIX_CODES: &[&str] = &[
    "mirror:2",
    "mirror:5",
    "rs:1+1",
    "rs:4+2",
    "rs:10+4",
    "rs:3+9",
    "rs:30+20",
    "lrc:6+2+2",
    "lrc:12+2+2",
    "lrc:7+3+1",
    "lrc:9+2+3",
    "lrc:20+4+5",
    "lrc:3+3+2",
    "hlrc:2+1/2+1",
    "hlrc:4+2/3+1",
    "hlrc:3+2/3+2",
    "hlrc:2+1/1+1/2+1",
    "xorbas:10+4+2",
    "xorbas:7+2+3",
    "xorbas:3+1+1",
    "ldpc:2+2",
    "ldpc:7+5",
    "ldpc:10+20",
    "ldpc:40+20",
    "ldpc:20+10,dc=8",
    "ldgm:16+16",
    "ldgm:40+30,augmented",
];

#[test]
fn a_loss_decodes_exactly_when_the_rest_has_full_rank() {
    let mut rng = Rng::with_seed(1);
    for name in MATRIX_CODES {
        let stripe = Stripe::new(code(name), rng.usize(16..200));
        let (n, k) = (stripe.code.n(), stripe.code.k());
        let generator = generator(&stripe.code);
        for _ in 0..300 {
            let lost = random_subset(n, rng.usize(..=n - k + 1), &mut rng);
            let rest: Vec<usize> = (0..n).filter(|position| !lost.contains(position)).collect();
            assert_eq!(
                stripe.decodes(&lost),
                rank(&generator, &rest) == k,
                "{name} without {lost:?}"
            );
        }
    }
}

#[test]
fn wanted_fragments_decode_exactly_when_the_rest_spans_them() {
    let mut rng = Rng::with_seed(2);
    let mut saved_from_a_lost_stripe = 0;
    for name in MATRIX_CODES {
        let stripe = Stripe::new(code(name), rng.usize(16..200));
        let (n, k) = (stripe.code.n(), stripe.code.k());
        let generator = generator(&stripe.code);
        for _ in 0..200 {
            let lost = random_subset(n, rng.usize(..=n), &mut rng);
            let wanted: Vec<usize> = (0..rng.usize(..4)).map(|_| rng.usize(..n)).collect();
            let rest: Vec<usize> = (0..n).filter(|position| !lost.contains(position)).collect();
            let known = rank(&generator, &rest);
            let spanned = known == rank(&generator, &[&rest[..], &wanted].concat());
            assert_eq!(
                stripe.rebuild(&lost, &wanted).is_some(),
                spanned,
                "{name}: {wanted:?} without {lost:?}"
            );
            saved_from_a_lost_stripe +=
                usize::from(spanned && known < k && wanted.iter().any(|w| lost.contains(w)));
        }
    }
    assert!(saved_from_a_lost_stripe > 20);
}

#[test]
fn wide_reed_solomon_survives_any_loss_up_to_its_parity() {
    let mut rng = Rng::with_seed(3);
    // The longer blocks span several strips, of both encoding and decoding.
    for (name, len) in [
        ("rs:235+20", 77),
        ("rs:236+20", 64),
        ("rs:300+30", 26_048),
        ("rs:20+280", 192),
        ("rs:1000+100", 640),
    ] {
        let stripe = Stripe::new(code(name), len);
        let (n, k) = (stripe.code.n(), stripe.code.k());
        assert!(stripe.code.is_mds());
        assert_eq!(stripe.code.block_multiple(), if n > 255 { 64 } else { 1 });
        for size in [1, 2, n - k - 1, n - k, n - k + 1] {
            let lost = random_subset(n, size, &mut rng);
            assert_eq!(stripe.decodes(&lost), size <= n - k);
            let wanted = [lost[0], rng.usize(..n), lost[0], n - 1];
            assert_eq!(stripe.rebuild(&lost, &wanted), (size <= n - k).then_some(k));
        }
        assert_eq!(stripe.rebuild(&[n - 1], &[n - 1]), Some(k));
        assert_eq!(stripe.rebuild(&[0], &(0..n).collect::<Vec<_>>()), Some(n - 1));
    }
}

#[test]
fn present_fragments_are_only_read_even_from_a_lost_stripe() {
    for name in ["rs:4+2", "lrc:6+2+2", "rs:300+2"] {
        let stripe = Stripe::new(code(name), 64);
        assert_eq!(stripe.rebuild(&[0, 1, 2, 4], &[5, 3, 5]), Some(2));
        assert_eq!(stripe.rebuild(&[0], &[]), Some(0));
    }
}

#[test]
fn empty_and_tiny_blocks_round_trip() {
    for (name, len) in [("rs:4+2", 0), ("rs:300+2", 0), ("rs:4+2", 1), ("ldpc:40+20", 3)] {
        assert!(Stripe::new(code(name), len).decodes(&[0, 1]));
    }
}

#[test]
fn the_census_matches_trying_every_loss() {
    let binomial =
        |n: usize, k: usize| (0..k).fold(1, |ways, i| ways * (n - i) as i64 / (i + 1) as i64);
    for name in [
        "rs:4+2",
        "lrc:6+2+2",
        "hlrc:2+1/2+1",
        "hlrc:2+2/3+1",
        "xorbas:6+2+2",
        "ldpc:8+6",
        "ldpc:9+9",
        "ldpc:8+8,dc=5",
    ] {
        let code = code(name);
        let mut nets = vec![0];
        for size in 1..=code.n() - code.k() + 1 {
            let (mut fatal, mut minimal) = (0, 0);
            each_subset(code.n(), size, &mut |lost| {
                let spare =
                    |index: usize| code.survives(&[&lost[..index], &lost[index + 1..]].concat());
                fatal += i64::from(!code.survives(lost));
                minimal += u64::from(!code.survives(lost) && (0..size).all(spare));
            });
            let census = code.census(size, &mut { u64::MAX }).unwrap();
            nets.push(census.net);
            let implied =
                (0..=size).map(|part| nets[part] * binomial(code.n() - part, size - part));
            assert_eq!((census.minimal, implied.sum()), (minimal, fatal), "{name}, size {size}");
        }
        assert_eq!(code.census(code.n() - code.k() + 1, &mut 3), None);
    }
}
