//! The machine, the oracle and the pool's set-up together, and one boot of them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{try_join, try_join_all};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stripewise_store::environment::Environment;
use stripewise_store::{DiskOptions, Error, Options, Store};
use tokio::time::{Instant, timeout};

use crate::backend::Boot;
use crate::clients::{self, BUCKET, CLIENTS};
use crate::faults::Bay;
use crate::machine::{Machine, Shared};
use crate::moves::{Edits, Moved};
use crate::oracle::Oracle;
use crate::setup::Setup;

/// No boot needs this long, so one that takes it has hung.
const LONGEST_BOOT: Duration = Duration::from_secs(1800);

/// A broken promise, as a sentence.
pub(crate) type Check = Result<(), String>;

pub(crate) struct World {
    pub(crate) setup: Setup,
    pub(crate) machine: Shared,
    pub(crate) bays: RefCell<Vec<Bay>>,
    /// Paths of new drives that the operator has yet to see added.
    pub(crate) joining: RefCell<BTreeSet<PathBuf>>,
    pub(crate) oracle: RefCell<Oracle>,
    /// Tells the clients to stop.
    pub(crate) quiet: Cell<bool>,
    pub(crate) edits: Cell<Edits>,
    pub(crate) moved: Cell<Option<Moved>>,
    calendar: Cell<Duration>,
}

impl World {
    pub(crate) fn new(seed: u64, setup: impl FnOnce(&mut ChaCha8Rng) -> Setup) -> Self {
        let machine = Machine::new(seed);
        let setup = setup(&mut machine.lock().rng);
        let bay = |path: &PathBuf| Bay {
            path: path.clone(),
            drive: machine.lock().mount_new(path),
            dead: false,
            mount_point: None,
        };
        let bays = RefCell::new(setup.options.disks.iter().map(|disk| bay(&disk.path)).collect());
        let calendar = Cell::new(Duration::from_secs(1_800_000_000));
        Self {
            setup,
            machine,
            bays,
            calendar,
            joining: RefCell::default(),
            oracle: RefCell::default(),
            quiet: Cell::default(),
            edits: Cell::default(),
            moved: Cell::default(),
        }
    }

    pub(crate) fn rng(&self) -> ChaCha8Rng {
        ChaCha8Rng::seed_from_u64(self.machine.lock().rng.random())
    }

    pub(crate) fn is_calm(&self) -> bool {
        let oracle = self.oracle.borrow();
        oracle.hurt.is_empty()
            && !oracle.beyond_tolerance
            && !oracle.crowded
            && self.joining.borrow().is_empty()
    }

    /// With fewer drives hurt than the tolerance, and most of them well, a write can be made safe.
    pub(crate) fn may_refuse_writes(&self) -> bool {
        let (oracle, joining) = (self.oracle.borrow(), self.joining.borrow().len());
        let hurt = oracle.hurt.len();
        oracle.beyond_tolerance
            || oracle.crowded
            || hurt >= self.setup.tolerance
            || 2 * hurt + joining + usize::from(oracle.is_leaving) >= self.setup.options.disks.len()
    }

    /// The operator lists added drives in the configuration only once a listed one has gone.
    fn options(&self) -> Options {
        let (mut options, bays) = (self.setup.edited(self.edits.get()), self.bays.borrow());
        if options.disks.iter().any(|listed| bays.iter().all(|bay| bay.path != listed.path)) {
            options.disks = bays.iter().map(|bay| DiskOptions::new(&bay.path)).collect();
        }
        options
    }

    /// Crashes, outages and full disks damage nothing, so they must not count as corruption.
    fn no_false_alarm(&self, store: &Store) -> Check {
        let counts = self.machine.lock().counts.clone();
        // A sync that hung may rightly land after the store has given its file up.
        let excuses =
            ["files were deleted", "disk stalled", "filesystem froze", "disk became slow"];
        if counts.contains_key("file deleted before its sync")
            && !excuses.iter().any(|fault| counts.contains_key(fault))
        {
            return Err("the store deleted a file that it was writing".into());
        }
        let damaging = [
            "bits flipped",
            "sectors went bad",
            "files were deleted",
            "read failed with EIO",
            "files were cut short",
            "write misdirected or lost",
            "write or sync failed with EIO",
        ];
        let damaged = damaging.iter().any(|fault| counts.contains_key(fault));
        match store.status().disks.iter().find(|disk| disk.corrupt_blocks > 0) {
            Some(disk) if !damaged => {
                Err(format!("{} is said to be corrupt, and is not", disk.path))
            }
            _ => Ok(()),
        }
    }

    fn environment(&self, started: Instant, seed: u64) -> Environment {
        let (machine, calendar) = (self.machine.clone(), self.calendar.get());
        let boot = Arc::new(Boot { machine, calendar, started });
        let mut environment = Environment::simulated(boot.clone(), boot, seed);
        environment.journal_segment_bytes = self.setup.journal_segment_bytes;
        environment.speed_probe_bytes = 512;
        if !self.setup.live_model {
            environment.model_interval = LONGEST_BOOT;
        }
        // This is most of the model's cost, and no check here depends on it.
        environment.samples_repair_order = self.setup.live_model && seed.is_multiple_of(4);
        environment
    }

    /// Starts the machine and runs `work` on the store, until that ends or the fuse blows. Then
    /// every task stops where it is.
    pub(crate) fn boot(&self, fuse: Option<u64>, work: impl AsyncFnOnce(&Store) -> Check) -> Check {
        tracing::info!(?fuse, "boot");
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        let blown = Arc::new(tokio::sync::Notify::new());
        let seed = {
            let mut machine = self.machine.lock();
            (machine.fuse, machine.blown) = (fuse, blown.clone());
            machine.rng.random()
        };
        self.quiet.set(false);
        self.moved.set(None);
        runtime.map_err(|error| error.to_string())?.block_on(async {
            let started = Instant::now();
            let session = async {
                match Store::open_in(self.options(), self.environment(started, seed)).await {
                    Ok(store) => work(&store).await.and(self.no_false_alarm(&store)),
                    Err(_) if self.oracle.borrow().beyond_tolerance => Ok(()),
                    Err(error) => Err(format!("the pool did not open: {error}")),
                }
            };
            let outcome = tokio::select! {
                biased;
                () = blown.notified() => Ok(()),
                outcome = timeout(LONGEST_BOOT, session) => {
                    outcome.unwrap_or_else(|_| Err("something hung".into()))
                }
            };
            self.calendar.set(self.calendar.get() + started.elapsed());
            outcome
        })
    }

    pub(crate) async fn under_load(
        &self,
        store: &Store,
        operate: impl Future<Output = Check>,
    ) -> Check {
        if !self.oracle.borrow().has_bucket {
            match store.create_bucket(BUCKET).await {
                Ok(()) | Err(Error::BucketExists) => self.oracle.borrow_mut().has_bucket = true,
                Err(error) => return Err(format!("the bucket could not be created: {error}")),
            }
        }
        let operate = async { operate.await.map(|()| self.quiet.set(true)) };
        try_join(
            operate,
            try_join_all((0..CLIENTS).map(|client| clients::work(self, store, client))),
        )
        .await
        .map(drop)
    }

    pub(crate) async fn verify(&self, store: &Store) -> Check {
        for key in clients::all_keys() {
            clients::get(self, store, &key, None).await?;
        }
        Ok(())
    }
}

pub(crate) fn no_internal_error(store: &Store) -> Check {
    store.status().read_only.filter(|reason| reason.contains("internal error")).map_or(Ok(()), Err)
}
