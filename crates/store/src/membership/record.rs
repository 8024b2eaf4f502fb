//! Keeps the record of the disks up with the disks as they are, and forgets disks
//! that have left.

use std::path::PathBuf;

use super::Membership;
use crate::api::DiskState;
use crate::base::Result;
use crate::catalog::{SettingsRow, keys};
use crate::disk::{Member, MemberList, MemberRow, Role};
use crate::settings::{forget_disk, note_disk};

/// Keeps the record of where each of this host's disks is, and of its settings.
pub(crate) async fn record_places(membership: &Membership) -> Result<()> {
    membership.settings.recall(&membership.catalog, &membership.disks);
    let own = membership.disks.members().into_values().filter(|member| member.own().is_some());
    let places: Vec<_> =
        own.map(|member| (membership.settings.lists_disk(&member.options.path), member)).collect();
    let noted = places.clone();
    let note = move |row: &mut SettingsRow| {
        noted.iter().for_each(|(_, member)| note_disk(row, member.id, &member.options));
    };
    amend_settings(membership, note).await?;
    let update = move |member_list: &mut MemberList| {
        for row in &mut member_list.disks {
            if let Some((configured, member)) =
                places.iter().find(|(_, member)| member.id == row.id)
            {
                *row = MemberRow::new(member.id, &member.options, row.role, *configured);
            }
        }
    };
    let (before, mut after) = (membership.backend.member_list(), membership.backend.member_list());
    update(&mut after);
    if before == after {
        Ok(())
    } else {
        membership.backend.amend_member_list(Box::new(update)).await.map(drop)
    }
}

/// Commits nothing if the edit changes nothing, so that idle disks stay idle.
async fn amend_settings(
    membership: &Membership,
    edit: impl Fn(&mut SettingsRow) + Send + 'static,
) -> Result<()> {
    let before = membership.catalog.state().settings.clone();
    let mut after = SettingsRow::clone(&before);
    edit(&mut after);
    if after == *before {
        return Ok(());
    }
    let amend = membership.catalog.commit(move |txn| {
        let mut row = txn.get(&keys::settings())?.unwrap_or_default();
        edit(&mut row);
        txn.put(&keys::settings(), &row);
        Ok(())
    });
    amend.await
}

/// Drops a disk that is gone, holds nothing, and is no longer expected back.
pub(crate) async fn forget_one(membership: &Membership) -> Result<()> {
    let _no_disk_being_added = membership.disks.membership_lock.read().await;
    let members = membership.disks.members();
    let is_taken = |path: &PathBuf| {
        members.values().any(|other| other.readable().is_some() && other.options.path == *path)
    };
    // Disks swap paths, so one may come back wherever there is a vacancy.
    let has_vacancy = !membership.watched.lock().keys().all(is_taken);
    let finished = |member: &&Member| {
        let path = &member.options.path;
        let expected = match member.role() {
            _ if let Some(is_awaited) = membership.coordinator.awaits(member) => is_awaited,
            Role::Active => {
                has_vacancy || member.state(membership.settings.repair_grace) != DiskState::Failed
            }
            Role::Retired => membership.settings.lists_disk(path) && !is_taken(path),
            Role::Draining => false,
        };
        member.readable().is_none() && !expected && !membership.placer.depends_on(member.id)
    };
    let Some(member) = members.values().find(finished) else { return Ok(()) };
    let id = member.id;
    amend_settings(membership, move |row| forget_disk(row, id)).await?;
    membership
        .backend
        .amend_member_list(Box::new(move |list| list.disks.retain(|disk| disk.id != id)))
        .await?;
    let path = &member.options.path;
    if !membership.settings.lists_disk(path)
        && membership.disks.members().values().all(|other| other.options.path != *path)
    {
        membership.watched.lock().remove(path);
        membership.disks.withdraw_complaint(path);
    }
    tracing::info!(disk = ?path, id = %member.id, "disk has left the pool");
    Ok(())
}
