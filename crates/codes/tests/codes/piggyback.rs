//! Piggybacked Reed-Solomon, by whole fragments and by pieces.

use fastrand::Rng;
use stripewise_codes::Code;

use crate::stripe::{Stripe, code, each_subset, encode, generator, random_subset, rank};

fn pieces_of(fragments: &[usize]) -> Vec<usize> {
    fragments.iter().flat_map(|&fragment| [2 * fragment, 2 * fragment + 1]).collect()
}

fn pieces_read(name: &str) -> Vec<usize> {
    let stripe = Stripe::new(code(name).piecewise(), 33);
    let reads = |fragment| stripe.rebuild(&pieces_of(&[fragment]), &pieces_of(&[fragment]));
    (0..stripe.code.n() / 2).map(|fragment| reads(fragment).unwrap()).collect()
}

#[test]
fn a_data_fragment_is_repaired_from_fewer_pieces() {
    assert_eq!(pieces_read("piggyback:10+4"), [&[13; 10][..], &[20, 20, 20, 16]].concat());
    assert_eq!(pieces_read("piggyback:4+2"), [6, 6, 6, 6, 8, 8]);
}

#[test]
fn one_piece_costs_no_more_than_reed_solomon() {
    let stripe = Stripe::new(code("piggyback:10+4").piecewise(), 33);
    for piece in 0..20 {
        assert_eq!(stripe.rebuild(&pieces_of(&[piece / 2]), &[piece]), Some(10));
    }
}

#[test]
fn any_k_fragments_decode_whole_or_by_pieces() {
    for (k, m) in [(2, 2), (2, 5), (4, 2), (5, 3), (10, 4)] {
        let whole = Stripe::new(code(&format!("piggyback:{k}+{m}")), 34);
        let by_piece = Stripe::new(whole.code.piecewise(), 17);
        assert!(whole.code.is_mds() && whole.code.pieces() == 2 && by_piece.code.pieces() == 1);
        each_subset(k + m, m, &mut |lost| {
            assert_eq!(whole.rebuild(lost, lost), Some(k));
            assert!(by_piece.decodes(&pieces_of(lost)));
        });
        assert!(!whole.decodes(&(0..=m).collect::<Vec<_>>()));
    }
}

#[test]
fn lost_pieces_decode_exactly_when_the_rest_has_full_rank() {
    let mut rng = Rng::with_seed(1);
    for name in ["piggyback:10+4", "piggyback:3+5", "piggyback:20+6"] {
        let stripe = Stripe::new(code(name).piecewise(), 9);
        let (n, k, generator) = (stripe.code.n(), stripe.code.k(), generator(&stripe.code));
        for _ in 0..300 {
            let lost = random_subset(n, rng.usize(..=n - k), &mut rng);
            let rest: Vec<usize> = (0..n).filter(|piece| !lost.contains(piece)).collect();
            assert_eq!(stripe.decodes(&lost), rank(&generator, &rest) == k, "{name}: {lost:?}");
        }
    }
}

#[test]
fn a_block_is_its_pieces_end_to_end() {
    let whole = code("piggyback:4+3");
    let data: Vec<Vec<u8>> =
        (0..4).map(|block| (0..10).map(|at| block * 41 + at).collect()).collect();
    let halves = data.concat().chunks(5).map(<[u8]>::to_vec).collect();
    assert_eq!(encode(&whole, data).concat(), encode(&whole.piecewise(), halves).concat());
    assert!(Stripe::new(whole, 0).decodes(&[0]));
}

#[test]
fn the_definition_restores_the_pieces() {
    for name in ["piggyback:10+4", "piggyback:64+64", "piggyback:96+32", "piggyback:2+126"] {
        let built = code(name);
        let restored = Code::from_definition(&built.definition()).unwrap();
        assert!(restored == built && restored.piecewise() == built.piecewise());
        assert!(built.piecewise() != built);
    }
    assert_eq!(code("rs:4+2").piecewise(), code("rs:4+2"));
}
