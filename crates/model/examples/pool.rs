//! Follows the risk of a six-disk pool as its disks die, then compares codes stripe for stripe.
//!
//! `cargo run --release -p stripewise-model --example pool [CODE...]`

use std::time::Duration;

use stripewise_codes::{Code, CodeError};
use stripewise_model::{Basis, Exposure, Fragment, Inputs, Placement, Repair, Stripe};

fn main() -> Result<(), CodeError> {
    let day = Duration::from_hours(24);
    let inputs = Inputs::new(Duration::from_hours(200_000), day);
    let code = Code::new(&"rs:4+2".parse()?)?;
    for dead in 0..=3 {
        let fragments = (0..6).map(|disk| Fragment { disk: Some(disk), present: disk >= dead });
        let exposure = Exposure::new(&[Placement::coded(code.clone(), fragments.collect())]);
        println!(
            "rs:4+2 with {dead} of 6 disks dead: MTTDL {:.3e} h, chance of loss within a day {:.3e}",
            exposure.mttdl_hours(Basis::Current, &inputs),
            exposure.loss_probability(day, &inputs),
        );
    }

    let mut names: Vec<String> = std::env::args().skip(1).collect();
    if names.is_empty() {
        names = ["mirror:3", "rs:10+4", "lrc:12+2+2", "hlrc:2+1/2+1"].map(String::from).into();
    }
    for name in names {
        let stripe = Stripe::new(&Code::new(&name.parse()?)?);
        println!(
            "{name}: survives any {}, rebuilds from {:.2} reads, MTTDL {:.3e} h, exact up to {} losses",
            stripe.tolerance(),
            stripe.repair_reads(),
            stripe.mttdl_hours(&inputs, Repair::OneAtATime),
            stripe.exact_up_to(),
        );
    }
    Ok(())
}
