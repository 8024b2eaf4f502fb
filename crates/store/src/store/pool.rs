//! The wiring: makes each part of a pool from those below it, and starts and stops their workers.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use crate::accounting::Accounting;
use crate::api::{DiskOptions, OpenError, Options};
use crate::base::{Meters, PoolId, Result, Workers};
use crate::catalog::{Catalog, CatalogBackend, Clock, IndexDir, Queue};
use crate::classes::Classes;
use crate::cluster::Parts;
use crate::coordination::Coordinator;
use crate::disk::Disks;
use crate::environment::Environment;
use crate::extent::{Extents, Packer, PackerQueue, Pins};
use crate::membership::{Membership, record_places};
use crate::moves::Moves;
use crate::objects::Objects;
use crate::placement::Placer;
use crate::settings::Settings;
use crate::tiering::Hot;
use crate::workers::{
    Collector, Compaction, DiskHealth, MembershipUpkeep, Recoding, Repair, Scrub, Targets, Tiering,
    Timekeeper,
};

/// How long closing waits for disks. If one hangs, the next start recovers as after a crash.
const CLOSE_LIMIT: Duration = Duration::from_secs(3);

pub(super) struct Pool {
    pub(super) catalog: Arc<Catalog>,
    pub(super) disks: Arc<Disks>,
    pub(super) environment: Arc<Environment>,
    pub(super) meters: Arc<Meters>,
    pub(super) pins: Arc<Pins>,
    pub(super) settings: Arc<Settings>,
    pub(super) workers: Arc<Workers>,
    pub(super) backend: Arc<dyn CatalogBackend>,
    pub(super) coordinator: Arc<dyn Coordinator>,
    pub(super) clock: Arc<Clock>,
    pub(super) classes: Arc<Classes>,
    pub(super) placer: Arc<Placer>,
    pub(super) extents: Arc<Extents>,
    pub(super) hot: Arc<Hot>,
    pub(super) moves: Arc<Moves>,
    pub(super) objects: Arc<Objects>,
    pub(super) membership: Arc<Membership>,
    pub(super) accounting: Arc<Accounting>,
    pub(super) health: Arc<DiskHealth>,
    pub(super) repair: Arc<Repair>,
    pub(super) scrub: Arc<Scrub>,
    pub(super) targets: Arc<Targets>,
    pub(super) timekeeper: Arc<Timekeeper>,
}

/// The parts that a pool's catalog is opened with. No disk is attached, and nothing runs.
pub(super) fn lower_parts(
    id: PoolId,
    options: Options,
    environment: Arc<Environment>,
) -> Result<(Parts, Queue), OpenError> {
    let (catalog, commits) = Catalog::new(id, IndexDir::open(&options, &environment)?);
    let disks = Arc::new(Disks::new(options.disk_timeout));
    let (workers, settings) =
        (Workers::new(disks.changed.clone()), Arc::new(Settings::new(options)));
    let (meters, pins) = Default::default();
    Ok((Parts { catalog, disks, environment, meters, pins, settings, workers }, commits))
}

// One statement to a part reads better here than one line to an argument.
#[rustfmt::skip]
impl Pool {
    pub(super) fn new(
        parts: Parts,
        backend: Arc<dyn CatalogBackend>,
        coordinator: Arc<dyn Coordinator>,
    ) -> (Arc<Self>, PackerQueue) {
        let Parts { catalog, disks, environment, meters, pins, settings, workers } = parts;
        let (clock, (packer, small_writes)) = (Clock::new(&catalog, &environment), Packer::new());
        let classes = Classes::new(&catalog, &disks, &environment, &settings, &backend,
            &coordinator, &clock);
        let placer = Placer::new(&catalog, &disks, &environment, &settings, &backend, &coordinator);
        let extents = Extents::new(&catalog, &disks, &environment, &meters, &pins, &settings,
            &workers, &coordinator, &placer, &backend);
        let hot = Hot::new(&catalog, &settings, &classes, &placer, &extents);
        let moves = Moves::new(&catalog, &settings, &classes, &extents);
        let objects = Objects::new(&catalog, &environment, &meters, &pins, &settings, &backend,
            &coordinator, &clock, &packer, &classes, &placer, &extents, &hot);
        let membership = Membership::new(&catalog, &disks, &environment, &meters, &settings,
            &workers, &backend, &coordinator, &classes, &placer, &extents);
        let accounting = Accounting::new(&catalog, &disks, &environment, &meters, &pins, &settings,
            &backend, &coordinator, &clock, &placer, &extents);
        let health = DiskHealth::new(&catalog, &disks, &environment, &meters, &pins, &settings,
            &coordinator, &extents);
        let repair = Repair::new(&catalog, &disks, &environment, &meters, &settings,
            &coordinator, &placer, &extents);
        let scrub = Scrub::new(&catalog, &disks, &environment, &meters, &settings, &backend,
            &coordinator, &clock, &placer, &extents, &accounting, &health);
        let targets = Targets::new(&catalog, &disks, &environment, &settings, &coordinator,
            &classes, &accounting);
        let timekeeper = Timekeeper::new(&catalog, &coordinator, &clock);
        let pool = Self { catalog, disks, environment, meters, pins, settings, workers, backend,
            coordinator, clock, classes, placer, extents, hot, moves, objects, membership,
            accounting, health, repair, scrub, targets, timekeeper };
        (Arc::new(pool), small_writes)
    }

    /// Makes the first report, and starts the work that every pool does. `paths` are to be watched.
    pub(super) async fn start(&self, paths: Vec<DiskOptions>, small_writes: PackerQueue) {
        let Self { catalog, disks, meters, pins, settings, workers, backend, coordinator, classes,
            placer, extents, hot, moves, membership, accounting, clock, .. } = self;
        settings.recall(catalog, disks);
        if catalog.is_writable() {
            // If it fails, it is done in the background.
            let _ = record_places(membership).await;
            // If it fails, the first write that needs the key tries again.
            let _ = self.objects.adopt_key().await;
        }
        // The first report must show the disks' verdicts and their files.
        self.health.clone().start(workers);
        extents.list_new_disks().await;
        hot.fit_budget();
        accounting.clone().start(workers).await;
        paths.into_iter().for_each(|disk| membership.watch(disk));
        small_writes.start(extents, workers);
        extents.clone().start_checkpoints(workers);
        self.objects.clone().start(workers);
        self.repair.clone().start(workers);
        self.scrub.clone().start(workers);
        self.targets.clone().start(workers);
        self.timekeeper.clone().start(workers);
        Collector::new(catalog, disks, pins, coordinator, extents).start(workers);
        Compaction::new(catalog, disks, meters, pins, settings, coordinator, placer, extents,
            moves).start(workers);
        MembershipUpkeep::new(catalog, disks, settings, backend, coordinator, classes, membership,
            accounting).start(workers);
        Recoding::new(catalog, meters, settings, coordinator, clock, classes, extents,
            moves).start(workers);
        Tiering::new(catalog, disks, meters, settings, coordinator, classes, extents, hot,
            moves).start(workers);
    }

    pub(super) async fn close(&self) {
        // These commit, so they come before the committer stops.
        let _ = timeout(CLOSE_LIMIT / 3, self.extents.checkpoint()).await;
        let _ = timeout(CLOSE_LIMIT / 3, self.scrub.save()).await;
        let _ = timeout(CLOSE_LIMIT / 3, self.timekeeper.stop()).await;
        let _ = timeout(CLOSE_LIMIT / 3, self.health.save()).await;
        let _ = timeout(CLOSE_LIMIT / 3, self.coordinator.leave()).await;
        self.workers.close().await;
        let _ = timeout(CLOSE_LIMIT, self.backend.close()).await;
        self.extents.seal(|_| true);
        self.disks.close();
        self.environment.compute(self.catalog.close()).await;
    }
}
