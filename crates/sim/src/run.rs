//! One seed's run: several boots under load and faults, then the final reckoning.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use rand::RngExt;
use rand::seq::IteratorRandom;
use rand_chacha::ChaCha8Rng;
use stripewise_store::{ListQuery, Store};
use tokio::time::sleep;

use crate::clients::{self, BUCKET};
use crate::faults::Bay;
use crate::machine::DriveId;
use crate::operator;
use crate::setup::Setup;
use crate::world::{Check, World, no_internal_error};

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

impl World {
    fn rough_boot(&self) -> Check {
        let mut rng = self.rng();
        let most_calls = [100, 1_000, 5_000][rng.random_range(0..3)];
        let fuse = rng.random_bool(0.7).then(|| rng.random_range(1..most_calls));
        let (steps, clean) = (rng.random_range(1..7), fuse.is_none() && rng.random_bool(0.5));
        self.boot(fuse, async |store| {
            self.verify(store).await?;
            let operate = async {
                for _ in 0..steps {
                    operator::step(self, store).await?;
                    self.count_moves(store)?;
                }
                Ok(())
            };
            self.under_load(store, operate).await?;
            no_internal_error(store)?;
            if clean {
                store.close().await;
            }
            Ok(())
        })?;
        let power_cut = rng.random_bool(0.7);
        let mut machine = self.machine.lock();
        machine.count(if power_cut {
            "power cut"
        } else if clean {
            "clean stop"
        } else {
            "process killed"
        });
        if power_cut {
            machine.lose_power();
        }
        drop(machine);
        if self.oracle.borrow().has_bucket {
            self.while_down(&mut rng);
        }
        Ok(())
    }

    fn while_down(&self, rng: &mut ChaCha8Rng) {
        self.edit_configuration(rng);
        if rng.random_bool(0.3) {
            operator::hurt(self);
        }
        let (mut bays, mut machine) = (self.bays.borrow_mut(), self.machine.lock());
        let listed = |bay: &&mut Bay| {
            bay.is_plugged(&machine)
                && self.setup.options.disks.iter().any(|disk| disk.path == bay.path)
        };
        if rng.random_bool(0.2)
            && self.joining.borrow().is_empty()
            && let [one, other] = &mut bays.iter_mut().filter(listed).sample(rng, 2)[..]
        {
            std::mem::swap(&mut one.path, &mut other.path);
            (one.mount_point, other.mount_point) = (None, None);
            machine
                .mounts
                .extend([(one.path.clone(), one.drive), (other.path.clone(), other.drive)]);
            machine.count("two disks swapped paths");
        }
    }

    pub(crate) fn destroy(&self, drives: usize) {
        self.destroy_but(None, drives);
    }

    fn destroy_but(&self, spared: Option<DriveId>, drives: usize) {
        let (mut bays, mut machine) = (self.bays.borrow_mut(), self.machine.lock());
        machine.lose_power();
        let doomed = |bay: &&mut Bay| !bay.dead && Some(bay.drive) != spared;
        for bay in bays.iter_mut().filter(doomed).sample(&mut machine.rng, drives) {
            tracing::info!(path = ?bay.path, "destroyed");
            bay.unplug(&mut machine);
            bay.dead = true;
        }
    }

    /// Deletes everything, and demands that no fragment is left on any drive.
    async fn empty(&self, store: &Store) -> Check {
        for key in clients::all_keys() {
            clients::delete(self, store, &key).await?;
        }
        let failed = |error| format!("the bucket could not be emptied: {error}");
        for upload in
            store.list_uploads(BUCKET, &ListQuery::default()).await.map_err(failed)?.entries
        {
            store.abort_upload(&upload).await.map_err(failed)?;
        }
        let fragments = || {
            let (bays, machine) = (self.bays.borrow(), self.machine.lock());
            let names =
                bays.iter().flat_map(|bay| machine.drives[bay.drive].filesystem.names.keys());
            Vec::from_iter(names.filter(|name| name.starts_with("extents/")).cloned())
        };
        self.machine.lock().count("checked that all space came back");
        let emptied =
            operator::wait_for(store, "all space to come back", |_| fragments().is_empty());
        emptied.await.map_err(|why| format!("{why}; left are {:?}", fragments()))
    }

    fn run(&self) -> Check {
        let mut rng = self.rng();
        for _ in 0..rng.random_range(2..6) {
            self.rough_boot()?;
        }
        // With every living drive in its bay, the pool must open.
        self.bays
            .borrow_mut()
            .iter_mut()
            .try_for_each(|bay| bay.relieve(&mut self.machine.lock()))?;
        let healed = Cell::new(false);
        self.boot(None, async |store| {
            self.under_load(store, operator::heal(self, store)).await?;
            self.verify(store).await?;
            self.count_moves(store)?;
            // In the other runs, the disks are destroyed in the middle of whatever is moving.
            if rng.random_bool(0.5) {
                self.moves_end(store).await?;
            }
            if rng.random_bool(0.2) {
                self.empty(store).await?;
            }
            // A write that is acknowledged just before the end must survive it too.
            no_internal_error(store)?;
            clients::put(self, store, "0/0", &mut rng).await.map(|()| healed.set(true))
        })?;
        healed.get().then_some(()).ok_or("the pool did not open with all of its living disks")?;

        // "Healthy" must have meant it.
        self.destroy(self.setup.tolerance);
        self.boot(None, async |store| self.verify(store).await)?;

        self.oracle.borrow_mut().beyond_tolerance = true;
        // With no listed drive left, and no index, empty mount points would be taken for a new pool.
        let is_listed =
            |bay: &&Bay| self.setup.options.disks.iter().any(|disk| disk.path == bay.path);
        let spared = self
            .bays
            .borrow()
            .iter()
            .filter(|bay| !bay.dead)
            .max_by_key(is_listed)
            .map(|bay| bay.drive);
        self.destroy_but(spared, rng.random_range(1..3));
        self.machine.lock().count("more disks destroyed than the tolerance");
        self.boot(None, async |store| {
            sleep(Duration::from_secs(1)).await;
            self.verify(store).await
        })
    }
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
    let (next, total) = (AtomicU64::new(seeds.start), parking_lot::Mutex::new(Summary::default()));
    let work = || {
        while let Some(seed) = Some(next.fetch_add(1, Relaxed)).filter(|seed| seeds.contains(seed))
        {
            let outcome = run(seed);
            each(&outcome);
            let (mut total, summary) = (total.lock(), outcome.unwrap_or_default());
            total.trace ^= summary.trace;
            summary
                .counts
                .into_iter()
                .for_each(|(name, count)| *total.counts.entry(name).or_default() += count);
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, Into::into) {
            scope.spawn(work);
        }
    });
    total.into_inner()
}
