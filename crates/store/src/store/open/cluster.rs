//! Opens a pool as one host of a cluster, and founds the cluster if its catalog is empty.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use tokio::net::TcpListener;

use crate::api::{ClusterOptions, OpenError, Options};
use crate::base::{PAUSE, Result};
use crate::catalog::{Database, IndexDir};
use crate::classes::{Situation, resolve};
use crate::cluster::{Cluster, find_or_found};
use crate::disk::{attach, labelled_pool, survey};
use crate::environment::Environment;
use crate::store::pool::{Pool, lower_parts};

pub(super) async fn open(
    options: Options,
    own: ClusterOptions,
    environment: Arc<Environment>,
) -> Result<Arc<Pool>, OpenError> {
    // Too few disks are no fault while hosts are still to come, but anything else is.
    resolve(&options, Situation::unbounded()).map_err(OpenError)?;
    let database = Database::new(&own)?;
    let probed = survey(&environment, &options, &options.disks).await?;
    let last_pool = IndexDir::last_pool(&options, &environment);
    let labelled = labelled_pool(&probed, last_pool.as_deref())?;
    let listening = async {
        let listener = TcpListener::bind(own.listen).await?;
        io::Result::Ok((listener.local_addr()?, listener))
    };
    let (bound, listener) = listening.await.map_err(|error| {
        OpenError(format!("other hosts can't be served on {}: {error}", own.listen))
    })?;
    // Disks that are all unmounted look just like new ones.
    let is_new = labelled.is_none() && last_pool.is_none();
    let id = match labelled {
        Some(id) => id,
        None => find_or_found(&database, &environment, &probed, is_new).await?,
    };
    let (parts, commits) = lower_parts(id, options, environment)?;
    let cluster = Arc::new(Cluster::new(&parts, own, database, bound));
    let (pool, small_writes) = Pool::new(parts, cluster.clone(), cluster.clone());
    let stop_on_failure = pool.workers.stop.clone().drop_guard();
    let blanks = Vec::from_iter(probed.iter().filter(|_| is_new).cloned());
    attach(&pool.disks, id, probed).await?;
    cluster.serve(listener, commits).await;
    cluster.start(&pool.extents, &pool.membership, blanks, labelled.is_some()).await?;
    pool.start(pool.settings.disks.clone(), small_writes).await;
    let worker = pool.workers.worker("settings", PAUSE, &[pool.coordinator.changed()]);
    pool.workers.spawn(pool.classes.clone().record_own_settings(worker));
    cluster.welcome(&pool.classes).await;
    // Unless this is the leader, or if it fails, it is done in the background.
    if pool.classes.lease().is_some() && pool.classes.settle(BTreeMap::new()).await.is_ok() {
        let _ = pool.targets.plan_changed().await;
    }
    pool.extents.list_new_disks().await;
    pool.accounting.refreshed().await;
    stop_on_failure.disarm();
    Ok(pool)
}
