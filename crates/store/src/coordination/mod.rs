//! All that a cluster adds to the work of one machine: leases, fresh reads and safe removal.
//!
//! The provided methods are the answers of a machine that has no other to agree with.

mod barrier;
mod lease;

use async_trait::async_trait;
use futures::future::BoxFuture;

pub(crate) use self::barrier::DeletionBarrier;
pub(crate) use self::lease::{Held, Hold, Job, Lease, is_valid};
use crate::api::{Status, WorkerState};
use crate::base::{ExtentId, Result, Signal, Worker, component};
use crate::catalog::Catalog;
use crate::disk::Member;

#[async_trait]
pub(crate) trait Coordinator: Send + Sync {
    /// Raised whenever another host may have changed one of these answers.
    fn changed(&self) -> &Signal;

    /// This host's name, which is also its disks' failure domain.
    fn host(&self) -> Option<&str> {
        None
    }

    /// Returns once the catalog shows every write that any host has acknowledged.
    async fn fresh(&self) -> Result<()>;

    /// Fails if this host is cut off from most of the others.
    fn check_reach(&self) -> Result<()> {
        Ok(())
    }

    /// `None` if another host has the job, unless it is to be seized. Afterwards the catalog shows
    /// all that earlier holders did.
    async fn lease(&self, _job: Job, _seize: bool) -> Result<Option<Lease>> {
        Ok(Some(Lease::default()))
    }

    /// The lease on [`Job::Leader`], if this host has it.
    fn leader_lease(&self) -> Option<Lease> {
        Some(Lease::default())
    }

    /// Whether the lease still holds, as far as this host has heard.
    fn holds(&self, _lease: &Lease) -> bool {
        true
    }

    /// Whether work on an extent falls to this host, given what it would cost each.
    fn is_assigned(&self, _extent: ExtentId, _cost: &dyn Fn(&str) -> u64) -> bool {
        true
    }

    /// For a disk that is not online here: whether it may be only out of this host's reach.
    fn is_cut_off_from(&self, _disk: &Member) -> bool {
        false
    }

    /// For another host's disk that is gone: whether that host is still to decide its fate.
    fn awaits(&self, _disk: &Member) -> Option<bool> {
        None
    }

    /// What must pass before garbage files of an extent are removed, if anything. To be called after
    /// a barrier of the catalog.
    fn deletion_barrier(&self, _extent: ExtentId) -> Result<Option<DeletionBarrier>> {
        Ok(None)
    }

    /// Whether the files that the barrier does not name may go, if it stands after another commit.
    fn has_passed(&self, _barrier: &DeletionBarrier) -> bool {
        true
    }

    /// Whether the row of an extent that is empty, and not pinned here, may go.
    async fn may_remove(&self, _extent: ExtentId) -> Result<bool> {
        Ok(true)
    }

    /// Whether every host is configured with this one's classes.
    fn is_agreed_on_classes(&self) -> bool {
        true
    }

    /// Takes the reason why the classes could not be recorded, or that there is none.
    fn set_class_error(&self, _reason: Option<String>) {}

    /// Why no class is recorded yet, if that is because hosts are still to come.
    fn unclassed(&self) -> Option<String> {
        None
    }

    /// Adds its own part to the status that any pool would give.
    fn complete(&self, status: &mut Status, host_tolerance: Option<usize>);

    /// Tells the other hosts that this one is stopping.
    async fn leave(&self) {}
}

impl dyn Coordinator {
    /// Whether other hosts write to the catalog and the disks.
    pub(crate) fn is_shared(&self) -> bool {
        self.host().is_some()
    }

    /// Keeps a worker on standby until this host is the leader.
    pub(crate) async fn leadership(&self, worker: &mut Worker) -> Lease {
        loop {
            let seen = self.changed().count();
            if let Some(lease) = self.leader_lease().filter(|_| self.check_reach().is_ok()) {
                worker.again();
                return lease;
            }
            worker.set_state(WorkerState::Standby);
            self.changed().raised_since(seen).await;
        }
    }

    /// Runs `work`, but cancels it if the lease is seen to have ended, or the host is cut off. Says
    /// whether it finished.
    pub(crate) async fn during(&self, lease: &Lease, mut work: BoxFuture<'_, ()>) -> bool {
        let mut seen = self.changed().count();
        while self.holds(lease) && self.check_reach().is_ok() {
            tokio::select! {
                biased;
                () = &mut work => return true,
                () = self.changed().raised_since(seen) => seen = self.changed().count(),
            }
        }
        false
    }
}

component! {
    /// The coordinator of one machine.
    pub(crate) struct Standalone;
    uses { catalog: Catalog }
    owns { never: Signal }
}

#[async_trait]
impl Coordinator for Standalone {
    fn changed(&self) -> &Signal {
        &self.never
    }

    async fn fresh(&self) -> Result<()> {
        self.catalog.index_replaced().await;
        Ok(())
    }

    fn complete(&self, status: &mut Status, _: Option<usize>) {
        if let crowded @ 1.. = status.extents_crowded {
            status.warnings.push(format!(
                "{crowded} extents would not survive the loss of a failure domain until they have been spread again, which needs disks with room in every domain"
            ));
        }
    }
}
