//! Founds a cluster, and starts a host's part in it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use tokio::net::TcpListener;
use tokio::time::{Instant, sleep};

use super::join::join;
use super::report::Report;
use super::{Cluster, heartbeat, session, snapshot};
use crate::api::OpenError;
use crate::base::{Format, PAUSE, PoolId, Result, Worker};
use crate::catalog::{Database, DatabaseError, Queue, keys, rows};
use crate::classes::Classes;
use crate::disk::{ProbeResult, Role, check_blank, serve};
use crate::environment::Environment;
use crate::extent::Extents;
use crate::membership::Membership;

/// How long a start waits for the other hosts to take this one in. It serves after that regardless.
const MAX_WELCOME: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(1);

/// The pool whose catalog is in the database, which is founded if it is empty and the disks are new.
pub(crate) async fn find_or_found(
    database: &Database,
    environment: &Environment,
    probed: &[ProbeResult],
    is_new: bool,
) -> Result<PoolId, OpenError> {
    if is_new {
        check_blank(probed)?;
    }
    database.migrate(Format::FIRST).await?;
    let mut import = database.begin_import().await?;
    match &import.found {
        Some(head) => Ok(head.pool),
        None if !is_new => Err(database.empty().into()),
        None => {
            let id = environment.new_pool_id();
            let format = environment.format_of_new_pool();
            let row = Ok((keys::format().bytes, rows::encode(&format)));
            import.migrate(format).await?;
            import.fill(futures::stream::iter([row]).boxed()).await.map_err(OpenError::from)?;
            import.begin_history(id, environment.history_after(None), None).await?;
            import.commit().await?;
            tracing::info!(pool = %id, "created a new cluster");
            Ok(id)
        }
    }
}

impl Cluster {
    /// Serves this host's disks, which must be attached, and starts taking commits.
    pub(crate) async fn serve(self: &Arc<Self>, listener: TcpListener, commits: Queue) {
        let snapshots = snapshot::find(&self.disks.readable()).await;
        self.replica.resume(snapshots.first().map(|(name, _)| name.version));
        let disks = self.disks.clone();
        let find = move |id| disks.with(id, |member| member.own().cloned());
        self.workers.spawn(serve(listener, self.transport.clone(), find));
        self.workers.spawn(session::commit_all(self.clone(), commits, self.worker("committer")));
    }

    /// Joins the cluster. If it `may_wait` for a database that is away, it joins in the background.
    pub(crate) async fn start(
        self: &Arc<Self>,
        extents: &Arc<Extents>,
        membership: &Arc<Membership>,
        blanks: Vec<ProbeResult>,
        may_wait: bool,
    ) -> Result<(), DatabaseError> {
        match join(self, extents, membership, blanks).await {
            Ok(()) => self.keep_up(extents),
            // After a power cut, the database may be the last to come back.
            Err(error @ DatabaseError::Away(..)) if may_wait => {
                self.replica.refuse(error.into());
                self.workers.spawn(self.clone().join_later(extents.clone(), membership.clone()));
            }
            Err(error) => return Err(error),
        }
        let events = [&self.beat, &self.catalog.changed, &self.disks.changed];
        self.workers
            .spawn(snapshot::run(self.clone(), self.workers.worker("snapshot", PAUSE, &events)));
        Ok(())
    }

    fn worker(&self, name: &str) -> Worker {
        self.workers.worker(name, PAUSE, &[])
    }

    fn keep_up(self: &Arc<Self>, extents: &Arc<Extents>) {
        let (cluster, follower) = (self.clone(), self.worker("follower"));
        self.workers.spawn(async move { cluster.replica.follow(follower).await });
        self.workers.spawn(heartbeat::listen(
            self.clone(),
            extents.clone(),
            self.worker("heartbeat"),
        ));
        self.workers.spawn(heartbeat::act(self.clone(), extents.clone(), self.worker("leases")));
    }

    async fn join_later(self: Arc<Self>, extents: Arc<Extents>, membership: Arc<Membership>) {
        let worker = self.worker("join");
        loop {
            worker.idle(sleep(RETRY)).await;
            let Err(error) = join(&self, &extents, &membership, Vec::new()).await else { break };
            worker.report(&error);
            self.replica.refuse(error.into());
        }
        worker.rest();
        self.keep_up(&extents);
    }

    /// Waits until this host and the others use each other's disks, so that the first write after a
    /// start is spread over all of them.
    pub(crate) async fn welcome(&self, classes: &Arc<Classes>) {
        let started = Instant::now();
        while self.catalog.is_proven() && started.elapsed() < MAX_WELCOME {
            let (live, mut offered) = (self.live_hosts(), self.disks.members());
            offered.retain(|&id, member| member.role() != Role::Retired && live.vouches_for(id));
            let reaches = |report: &Report| offered.keys().all(|id| report.reach.contains(id));
            let is_unclassed = self.catalog.state().classes.is_empty();
            if live.reports().all(|(_, report)| reaches(report))
                && !(is_unclassed && classes.changes(BTreeMap::new()).await.is_ok())
            {
                break;
            }
            sleep(PAUSE / 2).await;
        }
    }
}
