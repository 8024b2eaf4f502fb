//! Opens a pool, or creates one. Whatever can be refused is refused before anything is written.

mod alone;
mod survey;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub(crate) use self::alone::load_alone;
pub(crate) use self::survey::{
    Sighting, attach, attach_added, check_blank, labelled_pool, own_pool, survey,
};
use crate::catalog::home::Home;
use crate::catalog::{self, Catalog};
use crate::clock::{self, Clock};
use crate::cluster::lease::as_steward;
use crate::disk::table::Disks;
use crate::disk::watch;
use crate::environment::Environment;
use crate::extent::packer::{self, Packer};
use crate::ids::PoolId;
use crate::objects::write::{MOST_STREAMS, MOST_WRITERS};
use crate::pool::{Ledger, Pool};
use crate::settings::Settings;
use crate::traffic::Meters;
use crate::upkeep::{self, sweep};
use crate::{
    DiskOptions, OpenError, Options, accounting, cluster, moves, objects, repair, tiering,
};

pub(crate) async fn open(
    mut options: Options,
    environment: Environment,
) -> Result<Arc<Pool>, OpenError> {
    options.prepare().map_err(OpenError)?;
    match options.cluster.clone() {
        Some(own) => cluster::start::open(options, own, Arc::new(environment)).await,
        None => alone::open(options, Arc::new(environment)).await,
    }
}

/// What a ledger is made from.
pub(crate) struct Parts<'a> {
    pub(crate) options: &'a Options,
    pub(crate) environment: &'a Arc<Environment>,
    pub(crate) meters: Arc<Meters>,
    pub(crate) disks: Arc<Disks>,
    pub(crate) catalog: Arc<Catalog>,
}

pub(crate) struct Queues {
    pub(crate) commits: catalog::Queue,
    pub(crate) small_writes: packer::Queue,
}

/// A pool with no disk attached and nothing running.
pub(crate) fn assemble(
    id: PoolId,
    options: Options,
    environment: Arc<Environment>,
    ledger: impl FnOnce(Parts) -> Ledger,
) -> Result<(Arc<Pool>, Queues), OpenError> {
    let home = Home::open(&options, &environment)?;

    let (disks, meters) = (Arc::new(Disks::new(options.disk_timeout)), Arc::new(Meters::default()));
    let ((catalog, commits), (packer, small_writes)) = (Catalog::new(id, home), Packer::new());
    let pool = Arc::new(Pool {
        ledger: ledger(Parts {
            options: &options,
            environment: &environment,
            meters: meters.clone(),
            disks: disks.clone(),
            catalog: catalog.clone(),
        }),
        id,
        options: Settings::new(options),
        clock: Clock::new(environment.unix_millis()),
        environment,
        meters,
        disks,
        catalog,
        packer,
        writers: Arc::new(Semaphore::new(MOST_WRITERS)),
        streams: Arc::new(Semaphore::new(MOST_STREAMS)),
        watched: Default::default(),
        membership: Default::default(),
        classifying: Default::default(),
        hot: Default::default(),
        moves: Default::default(),
        patterns: Default::default(),
        plans: Default::default(),
        pins: Default::default(),
        allocator: Default::default(),
        last_client: Default::default(),
        damage: Default::default(),
        extents_without_room: Default::default(),
        doubts: Default::default(),
        listed: Default::default(),
        scrub: Default::default(),
        reports: Default::default(),
        tasks: Default::default(),
        stop: Default::default(),
    });
    Ok((pool, Queues { commits, small_writes }))
}

/// Makes the first report, and starts the work that every pool does.
pub(crate) async fn start(pool: &Arc<Pool>, paths: Vec<DiskOptions>, small_writes: packer::Queue) {
    upkeep::membership::start(pool).await;
    repair::ailing::load(pool);
    sweep::list_new_disks(pool).await;
    pool.fit_hot_budget();
    upkeep::scrub::follow(pool);
    accounting::refresh(pool).await;

    paths.into_iter().for_each(|disk| watch::start(pool, disk));
    pool.spawn(|pool| packer::run(pool, small_writes));
    pool.spawn(accounting::run);
    pool.spawn(clock::run);
    pool.spawn(objects::modified::run);
    pool.spawn(repair::run);
    pool.spawn(|pool| as_steward(pool, moves::run));
    pool.spawn(tiering::keeper::run);
    pool.spawn(|pool| as_steward(pool, upkeep::targets::run));
    pool.spawn(upkeep::classes::record_own_settings);
    pool.spawn(upkeep::compact::run);
    pool.spawn(upkeep::journal::run);
    pool.spawn(upkeep::membership::run);
    pool.spawn(upkeep::scrub::run);
    pool.spawn(upkeep::sweep::run);
}
