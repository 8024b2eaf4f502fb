//! Tavory's codes, and the sparse form that carries them.

use fastrand::Rng;
use stripewise_codes::Code;

use crate::stripe::{Stripe, code, each_subset, random_subset};

#[test]
fn tavorys_experiment_always_decodes() {
    let stripe = Stripe::new(code("ldgm:10000+8236,a=4"), 8);
    let mut rng = Rng::with_seed(1);
    for _ in 0..300 {
        assert!(stripe.decodes(&random_subset(10_000, 3900, &mut rng)));
    }
    // Density evolution puts the threshold at 0.684.
    assert!(stripe.decodes(&random_subset(10_000, 6500, &mut rng)));
    assert!(!stripe.decodes(&random_subset(10_000, 7300, &mut rng)));
    for lost in (0..stripe.code.n()).step_by(97) {
        assert_eq!(stripe.rebuild(&[lost], &[lost]), Some(4));
    }
    assert_eq!(Code::from_definition(&stripe.code.definition()).unwrap(), stripe.code);
}

#[test]
fn a_recursive_code_decodes_losses_at_every_level() {
    let mut rng = Rng::with_seed(2);
    for name in ["ldgm:2000+1000", "ldgm:2000+1000,augmented", "ldgm:2000+1000,a=12,q=6"] {
        let stripe = Stripe::new(code(name), 2100);
        for _ in 0..10 {
            assert!(stripe.decodes(&random_subset(3000, 300, &mut rng)), "{name}");
        }
        assert!(stripe.decodes(&(2000..3000).collect::<Vec<_>>()), "{name}");
    }
}

#[test]
fn reading_all_the_data_adds_one_parity_for_a_lost_fragment() {
    let stripe = Stripe::new(code("ldgm:100+50"), 70_000);
    assert_eq!(stripe.rebuild(&[7], &(0..100).collect::<Vec<_>>()), Some(100));
    assert!((0..150).all(|lost| stripe.rebuild(&[lost], &[lost]) <= Some(11)));
}

#[test]
fn the_proven_tolerance_is_the_true_one_for_short_codes() {
    for name in ["ldgm:16+16", "ldgm:24+12", "ldgm:24+24,augmented"] {
        let stripe = Stripe::new(code(name), 4);
        let tolerance = stripe.code.guaranteed_tolerance();
        let mut fatal = 0;
        each_subset(stripe.code.n(), tolerance + 1, &mut |lost| {
            fatal += usize::from(!stripe.code.survives(lost))
        });
        // `survives` trusts the tolerance, so only a plan can test it.
        each_subset(stripe.code.n(), tolerance, &mut |lost| {
            assert!(stripe.code.plan(lost, lost).is_ok())
        });
        assert!(fatal > 0, "{name}");
    }
}
