//! The model against published values, and against brute force that shares nothing with it.

mod brute_force;
mod bursts;
mod exact;
mod fleets;
mod papers;
mod pools;
mod rebuilds;
mod stripes;

use std::time::Duration;

use fastrand::Rng;
use stripewise_codes::Code;
use stripewise_model::{Fragment, Inputs};

const DAY: Duration = Duration::from_hours(24);

fn code(name: &str) -> Code {
    Code::new(&name.parse().unwrap()).unwrap()
}

fn inputs(disk_mttf_hours: u64, repair_hours: u64) -> Inputs {
    Inputs::new(Duration::from_hours(disk_mttf_hours), Duration::from_hours(repair_hours))
}

/// One fragment on each of `disks`, present unless its disk is `dead`.
fn on(disks: impl IntoIterator<Item = usize>, dead: &[usize]) -> Vec<Fragment> {
    disks
        .into_iter()
        .map(|disk| Fragment { disk: Some(disk), present: !dead.contains(&disk) })
        .collect()
}

/// A random disk for each of `n` fragments, as evenly as they go.
fn spread(n: usize, disks: usize, rng: &mut Rng) -> Vec<usize> {
    let mut order: Vec<usize> = (0..disks).collect();
    rng.shuffle(&mut order);
    let mut homes: Vec<usize> = order.into_iter().cycle().take(n).collect();
    rng.shuffle(&mut homes);
    homes
}

#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual / expected - 1.0).abs() <= tolerance, "{actual:e} is not {expected:e}");
}
