//! Runs seeds, and adds up what they did.

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parking_lot::Mutex;

use crate::setup::Setup;
use crate::world::World;

/// What one or more runs did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Summary {
    /// How often each fault was injected, and each check made.
    pub counts: BTreeMap<&'static str, u64>,
    /// A digest of every disk call and its time.
    pub trace: u64,
}

/// A run that broke a promise.
#[derive(Debug, Clone)]
pub struct Failure {
    /// The seed that replays it.
    pub seed: u64,
    /// The pool, and what went wrong.
    pub sentence: String,
}

/// The seed's pool and its kinds of accident, found without running it.
pub fn describe(seed: u64) -> String {
    World::new(seed, Setup::new).setup.description.clone()
}

/// Runs one seed.
pub fn run(seed: u64) -> Result<Summary, Failure> {
    let world = World::new(seed, Setup::new);
    let outcome = catch_unwind(AssertUnwindSafe(|| world.run()))
        .unwrap_or_else(|_| Err("it panicked".into()));
    outcome.map_err(|sentence| Failure {
        seed,
        sentence: format!("{}: {sentence}", world.setup.description),
    })?;
    let (machine, oracle) = (world.machine.lock(), world.oracle.borrow());
    let mut counts = machine.counts.clone();
    counts.extend([
        ("writes acknowledged", oracle.acknowledged),
        ("reads verified", oracle.verified),
    ]);
    Ok(Summary { counts, trace: machine.trace() })
}

/// Runs seeds on every core, and calls `each` with every outcome. Returns the sum of the successes.
pub fn campaign(seeds: Range<u64>, each: impl Fn(&Result<Summary, Failure>) + Sync) -> Summary {
    campaign_on(std::thread::available_parallelism().map_or(1, Into::into), seeds, each)
}

/// The same as [`campaign`], for any seeds and on this many threads.
pub fn campaign_on(
    threads: usize,
    seeds: impl Iterator<Item = u64> + Send,
    each: impl Fn(&Result<Summary, Failure>) + Sync,
) -> Summary {
    let (seeds, total) = (Mutex::new(seeds), Mutex::new(Summary::default()));
    let work = || {
        for seed in std::iter::from_fn(|| seeds.lock().next()) {
            let outcome = run(seed);
            each(&outcome);
            let (mut total, summary) = (total.lock(), outcome.unwrap_or_default());
            total.trace ^= summary.trace;
            for (name, count) in summary.counts {
                *total.counts.entry(name).or_default() += count;
            }
        }
    };
    std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    total.into_inner()
}
