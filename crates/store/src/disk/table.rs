//! The pool's disks, and what is known of each right now.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use tokio::time::Instant;

use super::attached::{Attached, Fault, Observers};
use super::health::{Health, Standing};
use super::pauses::Pauses;
use super::watch::one_line;
use crate::environment::Disk;
use crate::ids::DiskId;
use crate::journal::manifest::{Enrolment, Role};
use crate::{DiskOptions, DiskState};

/// Counts that outlast a disk's comings and goings.
#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) corrupt_blocks: AtomicU64,
    /// Written for fragments that the catalog does not count yet.
    pub(crate) pending_bytes: AtomicU64,
    /// The most that any one extent has had on the disk.
    pub(crate) largest_share_bytes: AtomicU64,
}

#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) id: DiskId,
    /// `None` for a labelled disk that the manifest does not list.
    role: Option<Role>,
    pub(crate) options: DiskOptions,
    attached: Option<Arc<Attached>>,
    /// Why it is not attached, while it is not.
    absence: Fault,
    pub(crate) tally: Arc<Tally>,
    pub(crate) standing: Standing,
    pauses: Arc<Pauses>,
}

impl Member {
    fn new(id: DiskId, options: DiskOptions, disks: &Disks) -> Self {
        let absence = Fault { since: Instant::now(), reason: "it was not found".into() };
        Self {
            id,
            role: None,
            options,
            attached: None,
            absence,
            tally: Arc::default(),
            standing: disks.health(id).standing(),
            pauses: disks.pauses.clone(),
        }
    }

    pub(crate) fn role(&self) -> Role {
        self.role.unwrap_or(Role::Retired)
    }

    /// The disk, if it can be read at all.
    pub(crate) fn readable(&self) -> Option<&Arc<Attached>> {
        self.attached.as_ref().filter(|disk| disk.is_readable())
    }

    /// The disk, if it can be read and is this host's.
    pub(crate) fn own(&self) -> Option<&Arc<Attached>> {
        self.readable().filter(|disk| !disk.is_remote())
    }

    /// The disk, if it can be read and written and has not been given up.
    pub(crate) fn online(&self) -> Option<&Arc<Attached>> {
        self.attached.as_ref().filter(|disk| disk.is_writable() && self.role() != Role::Retired)
    }

    /// Whether what it holds counts as protection while it is online.
    pub(crate) fn is_trusted(&self) -> bool {
        self.standing == Standing::Sound
    }

    /// Whether it is online and not being drained, trusted or not.
    pub(crate) fn is_in_service(&self) -> bool {
        self.online().is_some() && self.role() == Role::Active
    }

    /// The disk, if new files may go on it.
    pub(crate) fn accepting(&self) -> Option<&Arc<Attached>> {
        self.online().filter(|_| self.is_in_service() && self.is_trusted())
    }

    pub(crate) fn fault(&self) -> Option<&Fault> {
        self.attached.as_ref().map_or(Some(&self.absence), |disk| disk.fault())
    }

    pub(crate) fn state(&self, grace: Duration) -> DiskState {
        match (self.role(), self.fault()) {
            (Role::Retired, _) => DiskState::Failed,
            (_, Some(fault)) if self.pauses.running_since(fault.since) >= grace => {
                DiskState::Failed
            }
            (_, Some(_)) => DiskState::Missing,
            (Role::Draining, None) => DiskState::Draining,
            (Role::Active, None) => DiskState::Online,
        }
    }
}

/// The disks that the manifest lists.
pub(crate) type Members = BTreeMap<DiskId, Member>;

pub(crate) struct Disks {
    all: RwLock<BTreeMap<DiskId, Member>>,
    /// Raised whenever a disk comes, goes, or changes its role or its standing.
    changes: Arc<AtomicU64>,
    shortages: Arc<AtomicU64>,
    /// For each path that holds no disk of the pool, why not.
    complaints: RwLock<BTreeMap<PathBuf, String>>,
    limit: Duration,
    /// Kept apart from the members, since a disk can give errors before it is one.
    health: Mutex<BTreeMap<DiskId, Arc<Health>>>,
    /// Held while the disks' records are taken from the catalog or written to it.
    pub(crate) saving_health: tokio::sync::Mutex<()>,
    pub(crate) pauses: Arc<Pauses>,
}

impl Disks {
    pub(crate) fn new(limit: Duration) -> Self {
        Self {
            all: RwLock::default(),
            changes: Arc::default(),
            shortages: Arc::default(),
            complaints: RwLock::default(),
            limit,
            health: Mutex::default(),
            saving_health: Default::default(),
            pauses: Arc::default(),
        }
    }

    pub(crate) fn changes(&self) -> u64 {
        self.changes.load(Relaxed)
    }

    /// How many calls have failed for want of memory or file descriptors.
    pub(crate) fn shortages(&self) -> u64 {
        self.shortages.load(Relaxed)
    }

    pub(crate) fn note_change(&self) {
        self.changes.fetch_add(1, Relaxed);
    }

    pub(crate) fn members(&self) -> Members {
        let all = self.all.read();
        all.values().filter(|member| member.role.is_some()).map(|m| (m.id, m.clone())).collect()
    }

    pub(crate) fn states(&self, grace: Duration) -> Vec<DiskState> {
        self.all.read().values().map(|member| member.state(grace)).collect()
    }

    pub(crate) fn with<T>(&self, id: DiskId, look: impl FnOnce(&Member) -> Option<T>) -> Option<T> {
        self.all.read().get(&id).and_then(look)
    }

    pub(crate) fn online(&self, id: DiskId) -> Option<Arc<Attached>> {
        self.with(id, |member| member.online().cloned())
    }

    /// False for a disk that is ailing or on trial. It gets no new data, and counts as no protection.
    pub(crate) fn is_trusted(&self, id: DiskId) -> bool {
        self.with(id, |member| Some(member.is_trusted())) == Some(true)
    }

    pub(crate) fn health(&self, id: DiskId) -> Arc<Health> {
        self.health.lock().entry(id).or_default().clone()
    }

    /// Brings a disk's standing in line with its health.
    pub(crate) fn review(&self, id: DiskId) {
        let mut all = self.all.write();
        let standing = self.health(id).standing();
        let Some(member) = all.get_mut(&id).filter(|member| member.standing != standing) else {
            return;
        };
        let disk = &member.options.path;
        match (&member.standing, &standing) {
            (Standing::Ailing { .. }, Standing::Ailing { .. }) => {}
            (_, Standing::Ailing { reason, .. }) => {
                tracing::warn!(?disk, reason = one_line(reason), "disk is ailing")
            }
            (_, Standing::OnTrial) => tracing::warn!(?disk, "disk failed a read-back"),
            (_, Standing::Sound) => tracing::info!(?disk, "disk is trusted again"),
        }
        member.standing = standing;
        self.changes.fetch_add(1, Relaxed);
    }

    /// Every disk that can be read, whether or not the manifest lists it.
    pub(crate) fn readable(&self) -> Vec<Arc<Attached>> {
        self.all.read().values().filter_map(|member| member.readable().cloned()).collect()
    }

    /// The disk's latest stay at `path`, even if that has ended.
    pub(crate) fn at(&self, path: &Path) -> Option<Arc<Attached>> {
        self.all.read().values().filter_map(|m| m.attached.clone()).find(|disk| disk.path == path)
    }

    pub(crate) fn count_corrupt(&self, id: DiskId, blocks: u64) {
        self.with(id, |member| Some(member.tally.corrupt_blocks.fetch_add(blocks, Relaxed)));
        self.health(id).note(|news| {
            news.errors.checksum += blocks;
            news.strikes.bad_blocks += blocks;
        });
    }

    /// A stay that nothing uses until it is passed to `attach`.
    pub(crate) fn prepare(&self, id: DiskId, path: &Path, disk: Arc<dyn Disk>) -> Arc<Attached> {
        let (changes, shortages) = (self.changes.clone(), self.shortages.clone());
        let observers = Observers { changes, shortages, health: self.health(id) };
        Attached::new(id, path, disk, self.limit, Arc::new(observers))
    }

    pub(crate) fn attach(&self, disk: Arc<Attached>, options: &DiskOptions) {
        let mut all = self.all.write();
        let member =
            all.entry(disk.id).or_insert_with(|| Member::new(disk.id, options.clone(), self));
        let known = std::mem::replace(&mut member.options, options.clone());
        if !disk.is_remote() {
            member.options.inherit(&known);
        }
        if let Some(old) = member.attached.replace(disk) {
            old.detach("it was attached again".into());
        }
        self.complaints.write().remove(&options.path);
        self.changes.fetch_add(1, Relaxed);
    }

    pub(crate) fn edit_options(&self, id: DiskId, edit: impl FnOnce(&mut DiskOptions)) {
        if let Some(member) = self.all.write().get_mut(&id) {
            let before = member.options.clone();
            edit(&mut member.options);
            self.changes.fetch_add(u64::from(member.options != before), Relaxed);
        }
    }

    /// Starts a new stay for a disk that was set aside, and has turned out to be the pool's own.
    pub(crate) fn reinstate(&self, disk: &Attached) {
        let options = self.with(disk.id, |member| Some(member.options.clone()));
        if let Some(options) = options.filter(|_| disk.is_set_aside()) {
            let stay = self.prepare(disk.id, &disk.path, disk.directory());
            stay.set_format(disk.format());
            stay.set_space(disk.space());
            self.attach(stay, &options);
        }
    }

    /// Lets go of a disk that is gone, so that its device can be released.
    pub(crate) fn release(&self, disk: &Arc<Attached>) {
        if let Some(member) = self.all.write().get_mut(&disk.id)
            && member.attached.take_if(|attached| Arc::ptr_eq(attached, disk)).is_some()
            && let Some(fault) = disk.fault()
        {
            member.absence = fault.clone();
        }
    }

    /// Says why a disk that has never been attached is not.
    pub(crate) fn explain_absence(&self, id: DiskId, reason: &str) {
        if let Some(member) = self.all.write().get_mut(&id) {
            member.absence.reason = reason.into();
        }
    }

    /// Takes the list of disks, and their roles, from a manifest.
    pub(crate) fn enrol(&self, enrolments: &[Enrolment]) {
        let mut all = self.all.write();
        let roles = |all: &Members| all.values().map(|m| (m.id, m.role)).collect::<Vec<_>>();
        let before = roles(&all);
        all.values_mut().for_each(|member| member.role = None);
        for enrolment in enrolments {
            let member = all.entry(enrolment.id);
            let member =
                member.or_insert_with(|| Member::new(enrolment.id, enrolment.options(), self));
            member.role = Some(enrolment.role);
            if member.own().is_some() {
                member.options.inherit(&enrolment.options());
            }
        }
        all.retain(|_, member| {
            member.role.is_some() || member.attached.as_ref().is_some_and(|disk| !disk.is_remote())
        });
        if roles(&all) != before {
            self.changes.fetch_add(1, Relaxed);
        }
    }

    /// Records why `path` holds no disk, and says whether that is news.
    pub(crate) fn complain(&self, path: &Path, complaint: String) -> bool {
        self.complaints.write().insert(path.into(), complaint.clone()) != Some(complaint)
    }

    pub(crate) fn withdraw_complaint(&self, path: &Path) {
        self.complaints.write().remove(path);
    }

    pub(crate) fn complaints(&self) -> Vec<String> {
        let all = self.all.read();
        let strangers = all.values().filter(|member| member.role.is_none() && member.attached.as_ref().is_none_or(|disk| !disk.is_remote() && !disk.is_set_aside())).map(|member| {
            let path = member.options.path.display();
            format!(
                "disk {path} has left the pool: run `stripewise disk add {path}` to use it again"
            )
        });
        self.complaints.read().values().cloned().chain(strangers).collect()
    }

    pub(crate) fn close(&self) {
        for disk in self.all.write().values_mut().filter_map(|member| member.attached.take()) {
            disk.detach("the pool is closed".into());
            disk.unlock();
        }
    }
}
