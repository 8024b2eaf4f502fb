//! A cluster as the layers below it see it.

use std::sync::Arc;

use async_trait::async_trait;

use super::{Cluster, snapshot};
use crate::api::Status;
use crate::base::{DiskId, ExtentId, Format, Result, Signal};
use crate::catalog::{CatalogBackend, Journalled, MemberEdit, keys};
use crate::coordination::{Coordinator, DeletionBarrier, Job, Lease};
use crate::disk::{Attached, DiskError, Label, Member, MemberList, Role};

#[async_trait]
impl Coordinator for Cluster {
    fn changed(&self) -> &Signal {
        &self.beat
    }

    fn host(&self) -> Option<&str> {
        Some(&self.options.host)
    }

    async fn fresh(&self) -> Result<()> {
        self.replica.fresh().await
    }

    fn check_reach(&self) -> Result<()> {
        self.check_hosts_reached()
    }

    async fn lease(&self, job: Job, seize: bool) -> Result<Option<Lease>> {
        self.take_job(job, seize).await
    }

    fn leader_lease(&self) -> Option<Lease> {
        self.leader_lease.lock().clone().filter(|lease| self.holds(lease))
    }

    fn holds(&self, Lease(lease): &Lease) -> bool {
        lease.as_ref().is_none_or(|(hold, row)| self.catalog.state().holder(&hold.job) == Some(row))
    }

    /// Every host comes to the same answer: of the cheapest, the one that a hash picks.
    fn is_assigned(&self, extent: ExtentId, cost: &dyn Fn(&str) -> u64) -> bool {
        let draw = |host| *blake3::hash(format!("{extent} {host}").as_bytes()).as_bytes();
        let live = self.live_hosts();
        live.workers().min_by_key(|&host| (cost(host), draw(host))) == Some(&self.options.host)
    }

    fn is_cut_off_from(&self, disk: &Member) -> bool {
        self.is_in_service_elsewhere(disk)
    }

    /// A host's disks are its own to forget, unless it is gone and they were failed or drained.
    fn awaits(&self, disk: &Member) -> Option<bool> {
        let host = disk.options.domain.as_ref().filter(|host| **host != self.options.host)?;
        let is_live = self.catalog.state().hosts.get(host).is_some_and(|row| row.session.is_some());
        Some(is_live || disk.role() == Role::Active)
    }

    fn deletion_barrier(&self, extent: ExtentId) -> Result<Option<DeletionBarrier>> {
        self.set_barrier(extent).map(Some)
    }

    fn has_passed(&self, barrier: &DeletionBarrier) -> bool {
        self.is_heard(barrier, true)
    }

    async fn may_remove(&self, extent: ExtentId) -> Result<bool> {
        self.may_remove_row(extent).await
    }

    fn is_agreed_on_classes(&self) -> bool {
        self.all_share_classes()
    }

    fn set_class_error(&self, reason: Option<String>) {
        *self.class_error.lock() = reason;
    }

    fn unclassed(&self) -> Option<String> {
        self.catalog.state().classes.is_empty().then(|| self.why_unclassed())
    }

    fn complete(&self, status: &mut Status, host_tolerance: Option<usize>) {
        self.complete_status(status, host_tolerance);
    }

    async fn leave(&self) {
        // If this fails, the others wait out the lease.
        let _ = self.end_own_session().await;
    }
}

/// A cluster's disks and format are rows of its catalog.
#[async_trait]
impl CatalogBackend for Cluster {
    fn journalled(&self) -> Option<&Journalled> {
        None
    }

    fn changed(&self) -> &Signal {
        &self.catalog.changed
    }

    fn bytes_on(&self, disk: DiskId) -> u64 {
        self.snapshots.bytes_on(disk)
    }

    fn label(&self, disk: DiskId) -> Label {
        Label { pool: self.catalog.pool, disk, format: self.format() }
    }

    fn format(&self) -> Format {
        self.catalog.state().format
    }

    async fn upgrade(&self) -> Result<()> {
        self.upgrade_hosts().await
    }

    fn member_list(&self) -> MemberList {
        self.catalog.state().member_list.clone()
    }

    async fn amend_member_list(&self, edit: MemberEdit) -> Result<MemberList> {
        let amend = self.catalog.commit(|txn| {
            let mut list = txn.get(&keys::member_list())?.unwrap_or_default();
            edit(&mut list);
            txn.put(&keys::member_list(), &list);
            Ok(list)
        });
        amend.await
    }

    async fn enlist(&self, disk: &Arc<Attached>) -> Result<(), DiskError> {
        self.label(disk.id).write(disk, &self.meters.probe).await?;
        snapshot::mark(disk, &self.meters.probe).await
    }

    async fn retire(&self, disk: DiskId) -> Result<()> {
        self.amend_member_list(Box::new(move |list| list.set_role(disk, Role::Retired)))
            .await
            .map(drop)
    }

    async fn close(&self) {
        self.replica.database.close();
    }
}
