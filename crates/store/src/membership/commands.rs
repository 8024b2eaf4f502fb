//! The operator's commands on disks: add, drain and fail, and choosing a history or upgrading.

use std::sync::Arc;

use super::Membership;
use super::record::record_places;
use crate::api::{DEFAULT_CLASS, DiskOptions};
use crate::base::{Error, Level, Result};
use crate::catalog::{Class, Stored};
use crate::disk::{DiskError, Found, Member, MemberList, MemberRow, Role, label, look, twins};
use crate::placement::{Claim, Shape};

pub(crate) async fn add(membership: &Arc<Membership>, mut options: DiskOptions) -> Result<()> {
    if let Some(host) = membership.coordinator.host() {
        options.put_on(host).map_err(Error::Invalid)?;
    }
    if let Some(own) = membership.backend.journalled()
        && !membership.catalog.is_proven()
        && membership.disks.at(&options.path).is_some_and(|disk| own.journal.take_for_stale(&disk))
    {
        // The pool may need this very disk's vote before it can record anything.
        own.restore().await;
        return membership.catalog.barrier().await;
    }
    membership.catalog.barrier().await?;
    let _alone = membership.disks.membership_lock.write().await;
    if let Some(configured) =
        membership.settings.disks.iter().find(|disk| disk.path == options.path)
    {
        options.inherit(configured);
        options.resets.extend(&configured.resets);
    }
    let (stated, path) = (options.clone(), &options.path.clone());
    let shown = path.display();
    let index_dir = membership.settings.index_dir.clone();
    let mut others = membership
        .watched
        .lock()
        .keys()
        .filter(|other| *other != path)
        .cloned()
        .chain(index_dir)
        .collect::<Vec<_>>()
        .into_iter();
    if let Some(other) = others.find(|other| other.starts_with(path) || path.starts_with(other)) {
        return Err(Error::Invalid(format!(
            "disk {shown} overlaps {}, which the pool uses",
            other.display()
        )));
    }
    let looked = look(&membership.environment, path, membership.settings.disk_timeout).await;
    let (disk, found) = looked.map_err(|unopened| Error::Invalid(unopened.into_sentence()))?;
    let id = match found {
        Found::Labelled(label) if label.pool == membership.catalog.pool => label.disk,
        Found::Blank => membership.backend.reserve_disk_ids(1).await?,
        other => return Err(Error::Invalid(other.complaint(path))),
    };
    let known = membership.disks.with(id, |member| Some(member.clone()));
    // A new disk takes the settings of the last one in its place, as if the path were given them.
    let is_replaced = |member: &Member| member.options.path == *path;
    if let Some(earlier) =
        known.clone().or_else(|| membership.disks.members().into_values().rfind(is_replaced))
    {
        options.inherit(&earlier.options);
    }
    match known.as_ref().and_then(|member| member.readable().map(|disk| (member, disk))) {
        Some((_, other)) if other.path != *path => {
            return Err(Error::Invalid(twins(path, &other.path)));
        }
        Some((member, _)) if member.is_in_service() => {
            return Err(Error::Invalid(format!("disk {shown} is in the pool already")));
        }
        Some((_, disk)) if disk.is_writable() => {
            membership.backend.label(id).raise(disk, &membership.meters.probe).await;
            membership.disks.edit_options(id, |own| *own = options.clone())
        }
        _ => {
            // Whatever was attached at this path has been replaced by the directory just opened.
            if let Some(replaced) = membership.disks.at(path).filter(|replaced| replaced.id != id) {
                replaced.detach("another disk has taken its place".into());
                membership.disks.release(&replaced);
            }
            let disk = membership.disks.prepare(id, path, disk);
            // A blank disk gets its label last, and so is not relabelled on the way.
            disk.set_format(membership.backend.format());
            if let Found::Labelled(label) = found {
                disk.set_format(label.format);
                if let Some(journal) = membership.backend.journal() {
                    journal.readmit(&disk).await?;
                }
            }
            let prepare = async {
                disk.probe(&[]).await?;
                label::make_dirs(&disk).await?;
                membership.backend.enlist(&disk).await
            };
            prepare.await.map_err(|error: DiskError| {
                Error::invalid(format!("disk {shown} can't be written to: "), error)
            })?;
            membership.disks.attach(disk, &options);
        }
    }
    membership.backend.journal().inspect(|journal| journal.take_back(id));
    if membership.settings.rebalance {
        // Recorded first, so that no crash leaves the disk in the pool and empty.
        membership.catalog.set_filling(vec![id], true).await?;
    }
    let row = MemberRow::new(id, &options, Role::Active, membership.settings.lists_disk(path));
    let enrol = move |member_list: &mut MemberList| {
        member_list.disks.retain(|disk| disk.id != id);
        member_list.disks.push(row);
    };
    membership.backend.amend_member_list(Box::new(enrol)).await?;
    membership.watch(stated);
    // The disk is in the pool by now. If this fails, it is done in the background.
    let _ = record_places(membership).await;
    Ok(())
}

pub(crate) async fn drain(membership: &Arc<Membership>, name: &str) -> Result<()> {
    membership.coordinator.fresh().await?;
    let _alone = membership.disks.membership_lock.write().await;
    let member = membership.disks.find(name)?;
    let shown = member.options.path.display();
    if member.online().is_none() {
        return Err(Error::Invalid(format!(
            "disk {shown} is not online, so it can't be drained: bring it back, or run `stripewise disk fail`"
        )));
    }
    let others: Vec<_> = membership
        .placer
        .candidates(Claim::Upkeep)
        .into_iter()
        .filter(|disk| disk.id != member.id)
        .collect();
    let (classes, used_bytes) = {
        let state = membership.catalog.state();
        (state.classes.clone(), state.placed(member.id))
    };
    let stored = membership.extents.with_data();
    let is_in_use = |recorded: &&Arc<Class>| {
        let (class, level) = Level::split(&recorded.name);
        membership.classes.level(class, level).is_some()
            || stored.iter().any(|it| it.extent.row.class == recorded.name)
    };
    for class in classes.values().filter(is_in_use) {
        let shape = Shape { disks: others.len(), tolerance: class.row.tolerance };
        if others.len() < class.code.n()
            && membership.placer.patterns.get(class.row.code, &class.code, shape).is_none()
        {
            let (name, _) = Level::split(&class.name);
            let or_remove = match name {
                DEFAULT_CLASS => String::new(),
                _ => format!(", or run `stripewise class remove {name}` if it is unused"),
            };
            return Err(Error::Invalid(format!(
                "without disk {shown}, too few disks would be left to protect class {} ({}): add a disk first{or_remove}",
                class.name,
                class.code.name()
            )));
        }
    }
    if others.iter().map(|disk| disk.free_bytes).sum::<u64>() < used_bytes {
        return Err(Error::Invalid(format!(
            "the other disks have no room for what disk {shown} holds: add a disk first"
        )));
    }
    let drain = move |list: &mut MemberList| list.set_role(member.id, Role::Draining);
    membership.backend.amend_member_list(Box::new(drain)).await.map(drop)
}

pub(crate) async fn fail(membership: &Membership, name: &str, force: bool) -> Result<()> {
    membership.coordinator.fresh().await?;
    let _alone = membership.disks.membership_lock.write().await;
    let member = membership.disks.find(name)?;
    let refuse = |why: &str| {
        Err(Error::Invalid(format!(
            "disk {} was not failed, because {why}",
            member.options.path.display()
        )))
    };
    if member.role() == Role::Retired {
        return Ok(());
    }
    if membership
        .disks
        .members()
        .values()
        .all(|other| other.id == member.id || other.online().is_none())
    {
        return refuse("no other disk is online");
    }
    if !force && membership.backend.journal().is_some_and(|journal| !journal.histories().is_empty())
    {
        return refuse("the pool waits for a history to be chosen: see `stripewise history list`");
    }
    if !force && !membership.catalog.is_proven() {
        return refuse(
            "it may know of writes that the others don't: add --force to give those up for good",
        );
    }
    let needs_it = |stored: &Stored| {
        let (extent, disks) = (&stored.extent, membership.extents.in_place(&stored.extent));
        let without: Vec<usize> = extent
            .positions()
            .filter(|&position| disks[position].is_none_or(|disk| disk == member.id))
            .collect();
        extent.row.files.iter().any(|file| file.disk == member.id)
            && !extent.code.survives(&without)
    };
    if !force && membership.extents.with_data().iter().any(needs_it) {
        return refuse(
            "some data can't be decoded without it: drain it or wait for repair, or add --force",
        );
    }
    membership.backend.retire(member.id).await
}

pub(crate) async fn choose_history(membership: &Membership, name: &str) -> Result<()> {
    let _alone = membership.disks.membership_lock.write().await;
    match membership.backend.journalled() {
        Some(own) => own.choose_history(name).await,
        None => Err(Error::Invalid(
            "a cluster's history is its database's: see `stripewise cluster restore`".into(),
        )),
    }
}

/// Moves the pool to the newest format.
pub(crate) async fn upgrade(membership: &Arc<Membership>) -> Result<()> {
    membership.catalog.barrier().await?;
    membership.backend.upgrade().await?;
    // An earlier try may have reached only one copy of a label.
    for disk in membership.disks.own_online() {
        let damaged = membership.backend.label(disk.id).mend(&disk, &membership.meters.probe).await;
        membership.disks.count_corrupt(disk.id, damaged.unwrap_or(0));
    }
    Ok(())
}
