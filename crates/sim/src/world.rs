//! The machine, the oracle and the pool's set-up together, and one boot of them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{try_join_all, try_join3};
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stripewise_store::environment::{Environment, IndexDrive};
use stripewise_store::{DiskOptions, Error, Store};
use tokio::time::{Instant, timeout};

use crate::backend::Boot;
use crate::bay::Bay;
use crate::clients::{self, BUCKET, CLIENTS};
use crate::configuration::Edits;
use crate::filesystem::Filesystem;
use crate::hazard::Hazard;
use crate::machine::{Machine, Shared};
use crate::moves::Moved;
use crate::oracle::{IndexState, Intrusion, Oracle};
use crate::proof::Proof;
use crate::setup::Setup;
use crate::vault;

/// No boot needs this long, so one that takes it has hung.
const LONGEST_BOOT: Duration = Duration::from_secs(3600);

/// A broken promise, as a sentence.
pub(crate) type Check = Result<(), String>;

pub(crate) struct World {
    pub(crate) setup: Rc<Setup>,
    pub(crate) machine: Shared,
    pub(crate) bays: RefCell<Vec<Bay>>,
    pub(crate) index: RefCell<IndexDrive>,
    /// Paths of new drives that the operator has yet to see added.
    pub(crate) joining: RefCell<BTreeSet<PathBuf>>,
    pub(crate) oracle: RefCell<Oracle>,
    /// Tells the clients to stop.
    pub(crate) quiet: Cell<bool>,
    pub(crate) edits: Cell<Edits>,
    pub(crate) moved: Cell<Option<Moved>>,
    /// The whole machine at some earlier moment.
    pub(crate) image: RefCell<Option<Box<World>>>,
    /// A copy of that image which has been opened and written to on its own.
    pub(crate) fork: RefCell<Option<Box<World>>>,
    /// A drive of another pool.
    pub(crate) stranger: RefCell<Option<Filesystem>>,
    /// Proofs that were asked for in this boot, and are made at its end.
    pub(crate) proofs: RefCell<Vec<Proof>>,
}

impl World {
    pub(crate) fn new(seed: u64, setup: impl FnOnce(&mut ChaCha8Rng) -> Setup) -> Self {
        let shared = Machine::new(seed);
        let mut machine = shared.lock();
        let setup = setup(&mut machine.rng);
        machine.drive_size = setup.drive_size;
        let bay = |disk: &DiskOptions| Bay::new(&mut machine, &disk.path, disk.domain.clone());
        let bays = setup.options.disks.iter().map(bay).collect();
        drop(machine);
        Self::of(Rc::new(setup), shared, bays)
    }

    fn of(setup: Rc<Setup>, machine: Shared, bays: Vec<Bay>) -> Self {
        Self {
            setup,
            machine,
            bays: RefCell::new(bays),
            index: RefCell::default(),
            joining: RefCell::default(),
            oracle: RefCell::default(),
            quiet: Cell::default(),
            edits: Cell::default(),
            moved: Cell::default(),
            image: RefCell::default(),
            fork: RefCell::default(),
            stranger: RefCell::default(),
            proofs: RefCell::default(),
        }
    }

    /// Another machine, just as this one is now, whose fortunes are its own from here on.
    pub(crate) fn twin(&self) -> Self {
        let rng = self.rng();
        let machine = Arc::new(Mutex::new(self.machine.lock().clone()));
        machine.lock().rng = rng;
        Self {
            index: self.index.borrow().image().into(),
            joining: self.joining.clone(),
            oracle: self.oracle.clone(),
            edits: Edits { lists_all: true, ..self.edits.get() }.into(),
            ..Self::of(self.setup.clone(), machine, self.bays.borrow().clone())
        }
    }

    pub(crate) fn rng(&self) -> ChaCha8Rng {
        ChaCha8Rng::seed_from_u64(self.machine.lock().rng.random())
    }

    pub(crate) fn count(&self, what: &'static str) {
        tracing::info!("{what}");
        self.machine.lock().count(what);
    }

    pub(crate) fn lose_index(&self) {
        self.index.take();
        self.oracle.borrow_mut().index = IndexState::Behind;
    }

    pub(crate) fn is_calm(&self) -> bool {
        self.oracle.borrow().hurt.is_empty()
            && !self.may_refuse_writes()
            && self.joining.borrow().is_empty()
    }

    /// Whether the other history could be the true one, with no more faults than are tolerated.
    fn is_ambiguous(&self) -> bool {
        let (oracle, disks) = (self.oracle.borrow(), self.setup.options.disks.len());
        let (hurt, has_index) = (oracle.hurt.len(), oracle.index == IndexState::Current);
        // A drive that had no room for the newest manifests fits the other history just as well.
        let unsure = hurt + oracle.lagging;
        match oracle.intrusion {
            _ if oracle.had_forks_index => true,
            None => oracle.has_copied_drive() && 2 * unsure > disks && !has_index,
            Some(_) if 2 * hurt >= disks => true,
            Some(Intrusion::Plain) => !has_index && disks <= unsure + self.setup.tolerance,
            Some(Intrusion::Outgrown) => !has_index,
            Some(Intrusion::Descendant) => true,
        }
    }

    fn count_lagging(&self) -> usize {
        let (bays, machine, oracle) =
            (self.bays.borrow(), self.machine.lock(), self.oracle.borrow());
        let name = |bay: &Bay| machine.drives[bay.drive].newest_manifest().map(|(name, _)| name);
        let newest = bays.iter().filter_map(name).max();
        let unhurt = bays.iter().filter(|bay| !oracle.hurt.contains_key(&bay.drive));
        unhurt.filter(|bay| oracle.crowded && name(bay) < newest).count()
    }

    pub(crate) fn may_fail_reads(&self) -> bool {
        let oracle = self.oracle.borrow();
        oracle.beyond_tolerance || oracle.exhausted || self.is_ambiguous()
    }

    /// With fewer drives hurt than the tolerance, and most of them well, a write can be made safe.
    pub(crate) fn may_refuse_writes(&self) -> bool {
        let (oracle, joining) = (self.oracle.borrow(), self.joining.borrow().len());
        let hurt = oracle.hurt.len();
        self.may_fail_reads()
            || oracle.crowded
            || oracle.index_drive_is_full
            || hurt >= self.setup.tolerance
            || 2 * hurt + joining + usize::from(oracle.is_leaving) >= self.setup.options.disks.len()
    }

    /// Crashes, outages, pauses and shortages damage nothing, so they must not count as corruption.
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
            "disk began to rot for good",
            "disk was restored from an image",
            "disk of a fork was plugged in",
            "bit flipped before its checksum",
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
        let boot = Arc::new(Boot { machine: self.machine.clone(), started });
        let mut environment = Environment::simulated(boot.clone(), boot, seed);
        environment.index_drive = Some(self.index.borrow().clone());
        if self.setup.has(Hazard::OldFormat) {
            environment.new_pool_format = 1;
        }
        environment.journal_segment_bytes = self.setup.journal_segment_bytes;
        environment.max_logged_bytes = self.setup.max_logged_bytes;
        environment.max_packed_bytes = self.setup.max_packed_bytes;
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
        let lagging = self.count_lagging();
        let seed = {
            let (mut machine, mut oracle) = (self.machine.lock(), self.oracle.borrow_mut());
            (machine.fuse, machine.blown) = (fuse, blown.clone());
            (machine.pause, machine.exhaustion, oracle.exhausted) = (None, None, false);
            self.index.borrow().set_full(oracle.index_drive_is_full);
            (oracle.boots, oracle.lagging) = (oracle.boots + 1, lagging);
            machine.rng.random()
        };
        self.quiet.set(false);
        self.moved.set(None);
        runtime.map_err(|error| error.to_string())?.block_on(async {
            let started = Instant::now();
            let session = async {
                match Store::open_in(self.options(), self.environment(started, seed)).await {
                    Ok(store) => work(&store).await.and(self.no_false_alarm(&store)),
                    Err(_) if self.may_fail_reads() => Ok(()),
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
            self.machine.lock().calendar += started.elapsed();
            outcome
        })?;
        self.proofs.take().into_iter().try_for_each(|proof| proof.make(self))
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
        let keep_vault = async {
            if self.setup.has(Hazard::Protection) { vault::work(self, store).await } else { Ok(()) }
        };
        try_join3(
            operate,
            keep_vault,
            try_join_all((0..CLIENTS).map(|client| clients::work(self, store, client))),
        )
        .await
        .map(drop)
    }

    /// Reads every key that was ever written, or that a fork may have written.
    pub(crate) async fn verify(&self, store: &Store) -> Check {
        let written = self.oracle.borrow().keys.keys().cloned().collect::<Vec<_>>();
        for key in BTreeSet::from_iter(clients::all_keys().chain(written)) {
            clients::get(self, store, &key, None).await?;
        }
        vault::verify(self, store).await
    }
}

pub(crate) fn no_internal_error(store: &Store) -> Check {
    store.status().read_only.filter(|reason| reason.contains("internal error")).map_or(Ok(()), Err)
}
