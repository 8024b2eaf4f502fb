//! Starved of budget, the bounds must still lie above the counted shares, and not far above.

use fastrand::Rng;
use stripewise_codes::Code;

use super::{Budget, Shares, pool};
use crate::layout::Layout;
use crate::{Basis, Fragment, Placement};

fn random_layout(name: &str, placements: usize, disks: usize) -> Layout {
    let code = Code::new(&name.parse().unwrap()).unwrap();
    let mut rng = Rng::with_seed(1);
    let mut order: Vec<usize> = (0..disks).collect();
    let placements = (0..placements).map(|_| {
        rng.shuffle(&mut order);
        let fragments =
            order.iter().cycle().map(|&disk| Fragment { disk: Some(disk), present: true });
        Placement::coded(code.clone(), fragments.take(code.n()).collect())
    });
    Layout::new(&placements.collect::<Vec<_>>(), Basis::Current).unwrap()
}

#[track_caller]
fn assert_bounds(bound: &Shares, truth: &Shares, slack: f64) {
    assert!(truth.is_exact() && bound.tolerance() <= truth.tolerance());
    for size in 0..=truth.disks() {
        let (bound, truth) = (bound.fatal(size), truth.fatal(size));
        assert!(bound >= truth * (1.0 - 1e-12), "size {size}: {bound} flatters {truth}");
        assert!(
            truth == 0.0 || bound <= truth * slack,
            "size {size}: {bound} is far above {truth}"
        );
    }
}

#[test]
fn sampled_shares_are_pessimistic() {
    for (name, disks) in [
        ("ldpc:12+12", 24),
        ("ldpc:16+8", 24),
        ("hlrc:3+1/3+2", 20),
        ("ldpc:40+20", 22),
        ("rs:20+12", 22),
    ] {
        let layout = random_layout(name, 1, disks);
        let shape = &layout.shapes[0];
        let truth = Shares::of_shape(shape, 0, Budget(usize::MAX / 2), Vec::new);
        for (steps, slack) in [(0, f64::INFINITY), (5_000, f64::INFINITY), (4_000_000, 10.0)] {
            let mut bound = Shares::safe_up_to(disks, shape.safe_slots);
            bound.estimate(shape, Vec::new(), Budget(steps));
            assert_bounds(&bound, &truth, slack);
        }
    }
}

#[test]
fn a_census_makes_its_sizes_exact() {
    let code = Code::new(&"hlrc:3+1/3+2".parse().unwrap()).unwrap();
    let layout = random_layout(code.name(), 1, code.n());
    let shape = &layout.shapes[0];
    let census = (0..=8).map(|size| code.census(size, &mut { u64::MAX }).unwrap());
    let mut bound = Shares::safe_up_to(code.n(), shape.safe_slots);
    bound.estimate(shape, census.collect(), Budget(4_000_000));
    let truth = Shares::of_shape(shape, 0, Budget(usize::MAX / 2), Vec::new);
    assert_bounds(&bound, &truth, 1.2);
    assert_eq!((bound.tolerance(), bound.exact_up_to()), (5, 8));
    assert!((6..=8).all(|size| (bound.fatal(size) / truth.fatal(size) - 1.0).abs() < 1e-12));
}

#[test]
fn the_union_bound_is_pessimistic_and_close() {
    for (name, placements) in
        [("rs:4+2", 30), ("lrc:6+2+2", 40), ("hlrc:2+1/2+1", 200), ("rs:14+6", 3)]
    {
        let layout = random_layout(name, placements, 16);
        assert_bounds(&pool::within(&layout, Budget(0)), &pool::of_pool(&layout), 1.7);
    }
}
