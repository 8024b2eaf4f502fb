//! The pool's disks, and what is known of each right now.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use tokio::time::Instant;

use super::attached::{Attached, Fault, Observers};
use super::health::{Health, Trust};
use super::member_list::{MemberRow, Role};
use crate::api::{DiskOptions, DiskState};
use crate::base::{DiskId, Error, Pauses, Result, Signal, one_line};
use crate::environment::Disk;

/// How often each disk is probed.
pub(crate) const PROBE_PERIOD: Duration = Duration::from_millis(500);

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
    pub(crate) trust: Trust,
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
            trust: disks.health(id).trust(),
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
        self.trust == Trust::Sound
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

#[derive(Default)]
pub(crate) struct Disks {
    all: RwLock<BTreeMap<DiskId, Member>>,
    /// Raised whenever a disk comes, goes, or changes its role or its standing.
    pub(crate) changed: Signal,
    /// Raised by what changes with time alone: free space, and the end of a grace period.
    pub(crate) drift: Signal,
    /// Raised when a disk has got something wrong.
    pub(crate) errors: Signal,
    /// How many calls have failed for want of memory or file descriptors.
    pub(crate) shortages: Arc<AtomicU64>,
    /// Held for writing by the operator's commands, and for reading by what they must not race.
    pub(crate) membership_lock: tokio::sync::RwLock<()>,
    /// For each path that holds no disk of the pool, why not.
    complaints: RwLock<BTreeMap<PathBuf, String>>,
    limit: Duration,
    /// Kept apart from the members, since a disk can give errors before it is one.
    health: Mutex<BTreeMap<DiskId, Arc<Health>>>,

    pub(crate) pauses: Arc<Pauses>,
}

impl Disks {
    pub(crate) fn new(limit: Duration) -> Self {
        Self { limit, ..Self::default() }
    }

    pub(crate) fn changes(&self) -> u64 {
        self.changed.count()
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
        let new = || Arc::new(Health::new(self.errors.clone()));
        self.health.lock().entry(id).or_insert_with(new).clone()
    }

    /// Brings a disk's standing in line with its health.
    pub(crate) fn review(&self, id: DiskId) {
        let mut all = self.all.write();
        let trust = self.health(id).trust();
        let Some(member) = all.get_mut(&id).filter(|member| member.trust != trust) else {
            return;
        };
        let disk = &member.options.path;
        match (&member.trust, &trust) {
            (Trust::Ailing { .. }, Trust::Ailing { .. }) => {}
            (_, Trust::Ailing { reason, .. }) => {
                tracing::warn!(?disk, reason = one_line(reason), "disk is ailing")
            }
            (_, Trust::OnTrial) => tracing::warn!(?disk, "disk failed a read-back"),
            (_, Trust::Sound) => tracing::info!(?disk, "disk is trusted again"),
        }
        member.trust = trust;
        self.changed.raise();
    }

    /// Every disk that can be read, whether or not the manifest lists it.
    pub(crate) fn readable(&self) -> Vec<Arc<Attached>> {
        self.all.read().values().filter_map(|member| member.readable().cloned()).collect()
    }

    /// This host's disks that are online.
    pub(crate) fn own_online(&self) -> Vec<Arc<Attached>> {
        let members = self.members();
        members.values().filter_map(|member| member.online().and(member.own()).cloned()).collect()
    }

    /// How long until the next missing disk counts as failed, if the process is not paused meanwhile.
    pub(crate) fn next_grace_end(&self, grace: Duration) -> Option<Duration> {
        let away = |member: &Member| Some(self.pauses.running_since(member.fault()?.since));
        self.all.read().values().filter_map(|member| grace.checked_sub(away(member)?)).min()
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
        let (changed, drift) = (self.changed.clone(), self.drift.clone());
        let observers = Observers {
            changed,
            drift,
            shortages: self.shortages.clone(),
            health: self.health(id),
        };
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
        self.changed.raise();
    }

    pub(crate) fn edit_options(&self, id: DiskId, edit: impl FnOnce(&mut DiskOptions)) {
        if let Some(member) = self.all.write().get_mut(&id) {
            let before = member.options.clone();
            edit(&mut member.options);
            if member.options != before {
                self.changed.raise();
            }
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
    pub(crate) fn enrol(&self, rows: &[MemberRow]) {
        let mut all = self.all.write();
        let roles = |all: &Members| all.values().map(|m| (m.id, m.role)).collect::<Vec<_>>();
        let before = roles(&all);
        all.values_mut().for_each(|member| member.role = None);
        for row in rows {
            let member = all.entry(row.id);
            let member = member.or_insert_with(|| Member::new(row.id, row.options(), self));
            member.role = Some(row.role);
            if member.own().is_some() {
                member.options.inherit(&row.options());
            }
        }
        all.retain(|_, member| {
            member.role.is_some() || member.attached.as_ref().is_some_and(|disk| !disk.is_remote())
        });
        if roles(&all) != before {
            self.changed.raise();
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

impl Disks {
    /// The disk with this id or path.
    pub(crate) fn find(&self, name: &str) -> Result<Member> {
        let members = self.members();
        let at_path = |member: &&Member| member.options.path == Path::new(name);
        let mut named: Vec<_> = members
            .values()
            .filter(|member| member.id.to_string() == name || at_path(member))
            .collect();
        if named.iter().any(|member| member.role() != Role::Retired) {
            named.retain(|member| member.role() != Role::Retired);
        }
        match named[..] {
            [member] => Ok(member.clone()),
            [] => Err(Error::Invalid(format!(
                "{name} is not a disk of this pool: see `stripewise disk list`"
            ))),
            _ => Err(Error::Invalid(format!(
                "several disks have been at {name}: name one by its id, from `stripewise disk list`"
            ))),
        }
    }
}
