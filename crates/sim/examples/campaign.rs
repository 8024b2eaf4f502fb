//! `campaign FIRST COUNT` runs that many seeds. `campaign SEED` replays one, with its log.

use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> =
        std::env::args().skip(1).map(|argument| argument.parse()).collect();
    let (first, count) = match numbers.as_deref() {
        Ok(&[first, count]) => (first, count),
        Ok(&[seed]) => {
            tracing_subscriber::fmt().without_time().with_max_level(tracing::Level::DEBUG).init();
            (seed, 1)
        }
        _ => {
            eprintln!("usage: campaign FIRST_SEED COUNT, or campaign SEED to replay one");
            return ExitCode::from(2);
        }
    };
    let (done, failed) = (AtomicU64::new(0), AtomicU64::new(0));
    let total = stripewise_sim::campaign(first..first.saturating_add(count), |outcome| {
        if let Err(failure) = outcome {
            failed.fetch_add(1, Relaxed);
            println!("seed {} FAILED: {}", failure.seed, failure.sentence);
        }
        let done = done.fetch_add(1, Relaxed) + 1;
        if done.is_multiple_of(500) {
            eprintln!("{done} of {count} seeds");
        }
    });
    for (name, count) in total.counts {
        println!("{count:>12}  {name}");
    }
    let failed = failed.into_inner();
    println!("{} passed, {failed} failed", done.into_inner() - failed);
    if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
