//! Keeps the record of the disks and the classes up with the disks as they are, and forgets disks
//! that have left.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::classes;
use crate::catalog::keys;
use crate::catalog::rows::SettingsRow;
use crate::disk::table::Member;
use crate::ids::DiskId;
use crate::journal::manifest::{Enrolment, Role, Roster};
use crate::pool::{Pool, TICK};
use crate::{DiskState, Error, settings};

const RETRY: Duration = Duration::from_secs(5);

/// Takes up what is recorded of the disks, and records what their options change.
pub(crate) async fn start(pool: &Pool) {
    recall_settings(pool);
    if pool.catalog.refusal().is_none() {
        // If it fails, it is done in the background.
        let _ = record_places(pool).await;
    }
}

/// Puts the recorded settings in force, for the pool and for each disk.
pub(crate) fn recall_settings(pool: &Pool) {
    let row = {
        let state = pool.catalog.state();
        pool.options.follow(&state);
        state.settings.clone()
    };
    // Another host says itself what its disks have.
    let is_remote = |member: &Member| member.readable().is_some_and(|disk| disk.is_remote());
    for member in pool.disks.members().values().filter(|member| !is_remote(member)) {
        pool.disks.edit_options(member.id, |own| settings::disks::recall(&row, member.id, own));
    }
}

pub(crate) async fn run(pool: Arc<Pool>) {
    let (mut settled_at, mut recalled_at, mut not_before) = (None, None, Instant::now());
    loop {
        sleep(TICK).await;
        let now = Some((pool.disks.changes(), pool.catalog.state().settings.clone()));
        if recalled_at != now {
            recall_settings(&pool);
            recalled_at = now;
        }
        if pool.catalog.refusal().is_some() || Instant::now() < not_before {
            continue;
        }
        let changes = (pool.disks.changes(), pool.classifier().is_some());
        let mut outcome = forget_one(&pool).await;
        if settled_at != Some(changes) {
            outcome = outcome
                .and(record_places(&pool).await)
                .and(classes::settle(&pool, Default::default()).await);
        }
        if let Some(cluster) = pool.cluster().filter(|_| settled_at != Some(changes)) {
            *cluster.class_trouble.lock() = match &outcome {
                Err(Error::Invalid(sentence)) => Some(sentence.clone()),
                _ => None,
            };
            if changes.1 && outcome.is_ok() {
                outcome = crate::accounting::probe_speed(&pool).await;
            }
        }
        match outcome {
            Ok(()) => settled_at = Some(changes),
            Err(Error::Invalid(sentence)) => {
                tracing::error!("{sentence}");
                settled_at = Some(changes);
            }
            Err(_) => not_before = Instant::now() + RETRY,
        }
    }
}

impl Pool {
    pub(super) fn is_configured(&self, path: &Path) -> bool {
        self.options.disks.iter().any(|disk| disk.path == path)
    }

    /// Whether any fragment or any part of the journal is placed on the disk.
    pub(crate) fn depends_on(&self, disk: DiskId) -> bool {
        let holds_journal = self.journal().is_some_and(|journal| {
            journal.manifest().segments.iter().any(|segment| segment.holders.contains(&disk))
        });
        holds_journal || self.catalog.state().placed(disk) > 0
    }
}

/// Keeps the record of where each of this host's disks is, and of its settings.
pub(super) async fn record_places(pool: &Pool) -> Result<(), Error> {
    recall_settings(pool);
    let own = pool.disks.members().into_values().filter(|member| member.own().is_some());
    let places: Vec<_> =
        own.map(|member| (pool.is_configured(&member.options.path), member)).collect();
    let noted = places.clone();
    let note = move |row: &mut SettingsRow| {
        noted.iter().for_each(|(_, member)| settings::disks::note(row, member.id, &member.options));
    };
    amend_settings(pool, note).await?;
    let update = move |roster: &mut Roster| {
        for enrolment in &mut roster.disks {
            if let Some((configured, member)) =
                places.iter().find(|(_, member)| member.id == enrolment.id)
            {
                *enrolment =
                    Enrolment::new(member.id, &member.options, enrolment.role, *configured);
            }
        }
    };
    let (before, mut after) = (pool.roster(), pool.roster());
    update(&mut after);
    if before == after { Ok(()) } else { pool.amend_roster(update).await }
}

/// Commits nothing if the edit changes nothing, so that idle disks stay idle.
async fn amend_settings(
    pool: &Pool,
    edit: impl Fn(&mut SettingsRow) + Send + 'static,
) -> Result<(), Error> {
    let before = pool.catalog.state().settings.clone();
    let mut after = SettingsRow::clone(&before);
    edit(&mut after);
    if after == *before {
        return Ok(());
    }
    let amend = pool.catalog.commit(move |txn| {
        let mut row = txn.get(&keys::settings())?.unwrap_or_default();
        edit(&mut row);
        txn.put(&keys::settings(), &row);
        Ok(())
    });
    amend.await
}

/// Drops a disk that is gone, holds nothing, and is no longer expected back.
async fn forget_one(pool: &Pool) -> Result<(), Error> {
    let _no_disk_being_added = pool.membership.read().await;
    let members = pool.disks.members();
    let is_taken = |path: &PathBuf| {
        members.values().any(|other| other.readable().is_some() && other.options.path == *path)
    };
    // Disks swap paths, so one may come back wherever there is a vacancy.
    let has_vacancy = !pool.watched.lock().keys().all(is_taken);
    let finished = |member: &&Member| {
        let path = &member.options.path;
        // Another host's disks are its own to forget, unless it is gone and they were failed or drained.
        let host = member.options.domain.as_ref().filter(|_| {
            pool.cluster().is_some_and(|cluster| {
                member.options.domain.as_ref() != Some(&cluster.options.host)
            })
        });
        let expected = match member.role() {
            role if let Some(host) = host => {
                role == Role::Active
                    || pool.catalog.state().hosts.get(host).is_some_and(|row| row.tenure.is_some())
            }
            Role::Active => {
                has_vacancy || member.state(pool.options.repair_grace) != DiskState::Failed
            }
            Role::Retired => pool.is_configured(path) && !is_taken(path),
            Role::Draining => false,
        };
        member.readable().is_none() && !expected && !pool.depends_on(member.id)
    };
    let Some(member) = members.values().find(finished) else { return Ok(()) };
    let id = member.id;
    amend_settings(pool, move |row| settings::disks::forget(row, id)).await?;
    pool.amend_roster(move |roster| roster.disks.retain(|disk| disk.id != id)).await?;
    let path = &member.options.path;
    if !pool.is_configured(path)
        && pool.disks.members().values().all(|other| other.options.path != *path)
    {
        pool.watched.lock().remove(path);
        pool.disks.withdraw_complaint(path);
    }
    tracing::info!(disk = ?path, id = %member.id, "disk has left the pool");
    Ok(())
}
