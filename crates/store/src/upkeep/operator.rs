//! The operator's commands on disks: add, drain and fail.

use std::path::Path;
use std::sync::Arc;

use crate::cluster::snapshot;
use crate::disk::attached::DiskError;
use crate::disk::label::{self, Found};
use crate::disk::table::Member;
use crate::disk::watch;
use crate::journal::manifest::{Enrolment, Role, Roster};
use crate::placement::pattern::Shape;
use crate::pool::{Ledger, Pool};
use crate::tiering::level::Level;
use crate::{DEFAULT_CLASS, DiskOptions, Error};

impl Pool {
    pub(crate) fn find_member(&self, name: &str) -> Result<Member, Error> {
        let members = self.disks.members();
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

pub(crate) async fn add(pool: &Arc<Pool>, mut options: DiskOptions) -> Result<(), Error> {
    if let Some(cluster) = pool.cluster() {
        options.put_on(&cluster.options.host).map_err(Error::Invalid)?;
    }
    if let Ledger::Journal(own) = &pool.ledger
        && !pool.catalog.is_proven()
        && pool.disks.at(&options.path).is_some_and(|disk| own.journal.take_for_stale(&disk))
    {
        // The pool may need this very disk's vote before it can record anything.
        own.restore().await;
        return pool.catalog.barrier().await;
    }
    pool.catalog.barrier().await?;
    let _alone = pool.membership.write().await;
    if let Some(configured) = pool.options.disks.iter().find(|disk| disk.path == options.path) {
        options.inherit(configured);
        options.resets.extend(&configured.resets);
    }
    let (stated, path) = (options.clone(), &options.path.clone());
    let shown = path.display();
    let index_dir = pool.options.index_dir.clone();
    let mut others = pool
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
    let looked = watch::look(&pool.environment, path, pool.options.disk_timeout).await;
    let (disk, found) = looked.map_err(|unopened| Error::Invalid(unopened.into_sentence()))?;
    let id = match found {
        Found::Labelled(label) if label.pool == pool.id => label.disk,
        Found::Blank => pool.reserve_disk_ids(1).await?,
        other => return Err(Error::Invalid(other.complaint(path))),
    };
    let known = pool.disks.with(id, |member| Some(member.clone()));
    // A new disk takes the settings of the last one in its place, as if the path were given them.
    let is_replaced = |member: &Member| member.options.path == *path;
    if let Some(earlier) =
        known.clone().or_else(|| pool.disks.members().into_values().rfind(is_replaced))
    {
        options.inherit(&earlier.options);
    }
    match known.as_ref().and_then(|member| member.readable().map(|disk| (member, disk))) {
        Some((_, other)) if other.path != *path => {
            return Err(Error::Invalid(watch::twins(path, &other.path)));
        }
        Some((member, _)) if member.is_in_service() => {
            return Err(Error::Invalid(format!("disk {shown} is in the pool already")));
        }
        Some((_, disk)) if disk.is_writable() => {
            pool.label(id).raise(disk, &pool.meters.probe).await;
            pool.disks.edit_options(id, |own| *own = options.clone())
        }
        _ => {
            // Whatever was attached at this path has been replaced by the directory just opened.
            if let Some(replaced) = pool.disks.at(path).filter(|replaced| replaced.id != id) {
                replaced.detach("another disk has taken its place".into());
                pool.disks.release(&replaced);
            }
            let disk = pool.disks.prepare(id, path, disk);
            // A blank disk gets its label last, and so is not relabelled on the way.
            disk.set_format(pool.format());
            if let Found::Labelled(label) = found {
                disk.set_format(label.format);
                if let Some(journal) = pool.journal() {
                    journal.readmit(&disk).await?;
                }
            }
            let prepare = async {
                disk.probe(&[]).await?;
                label::make_dirs(&disk).await?;
                if let Some(journal) = pool.journal() {
                    journal.introduce(&disk).await?;
                }
                pool.label(id).write(&disk, &pool.meters.probe).await?;
                match pool.cluster() {
                    Some(_) => snapshot::mark(&disk, &pool.meters.probe).await,
                    None => Ok(()),
                }
            };
            prepare.await.map_err(|error: DiskError| {
                Error::Invalid(format!("disk {shown} can't be written to: {error}"))
            })?;
            pool.disks.attach(disk, &options);
        }
    }
    pool.journal().inspect(|journal| journal.take_back(id));
    if pool.options.rebalance {
        // Recorded first, so that no crash leaves the disk in the pool and empty.
        crate::repair::balance::set_filling(pool, vec![id], true).await?;
    }
    let enrolment = Enrolment::new(id, &options, Role::Active, pool.is_configured(path));
    let enrol = move |roster: &mut Roster| {
        roster.disks.retain(|disk| disk.id != id);
        roster.disks.push(enrolment);
    };
    pool.amend_roster(enrol).await?;
    watch::start(pool, stated);
    // The disk is in the pool by now. If this fails, it is done in the background.
    let _ = super::membership::record_places(pool).await;
    Ok(())
}

pub(crate) async fn drain(pool: &Arc<Pool>, name: &str) -> Result<(), Error> {
    pool.fresh().await?;
    let _alone = pool.membership.write().await;
    let member = pool.find_member(name)?;
    let shown = member.options.path.display();
    if member.online().is_none() {
        return Err(Error::Invalid(format!(
            "disk {shown} is not online, so it can't be drained: bring it back, or run `stripewise disk fail`"
        )));
    }
    let others: Vec<_> = pool
        .candidates(crate::placement::room::Claim::Upkeep)
        .into_iter()
        .filter(|disk| disk.id != member.id)
        .collect();
    let (classes, used_bytes) = {
        let state = pool.catalog.state();
        (state.classes.clone(), state.placed(member.id))
    };
    for class in classes.values().filter(|class| pool.is_in_use(class)) {
        let shape = Shape { disks: others.len(), tolerance: class.row.tolerance };
        if others.len() < class.code.n()
            && pool.patterns.get(class.row.code, &class.code, shape).is_none()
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
    pool.amend_roster(move |roster| roster.set_role(member.id, Role::Draining)).await
}

pub(crate) async fn fail(pool: &Pool, name: &str, force: bool) -> Result<(), Error> {
    pool.fresh().await?;
    let _alone = pool.membership.write().await;
    let member = pool.find_member(name)?;
    let refuse = |why: &str| {
        Err(Error::Invalid(format!(
            "disk {} was not failed, because {why}",
            member.options.path.display()
        )))
    };
    if member.role() == Role::Retired {
        return Ok(());
    }
    if pool.disks.members().values().all(|other| other.id == member.id || other.online().is_none())
    {
        return refuse("no other disk is online");
    }
    if !force && pool.journal().is_some_and(|journal| !journal.histories().is_empty()) {
        return refuse("the pool waits for a history to be chosen: see `stripewise history list`");
    }
    if !force && !pool.catalog.is_proven() {
        return refuse(
            "it may know of writes that the others don't: add --force to give those up for good",
        );
    }
    let needs_it = |stored: &crate::catalog::state::Stored| {
        let (extent, disks) = (&stored.extent, pool.in_place(&stored.extent));
        let without: Vec<usize> = extent
            .positions()
            .filter(|&position| disks[position].is_none_or(|disk| disk == member.id))
            .collect();
        extent.row.files.iter().any(|file| file.disk == member.id)
            && !extent.code.survives(&without)
    };
    if !force && pool.extents_with_data().iter().any(needs_it) {
        return refuse(
            "some data can't be decoded without it: drain it or wait for repair, or add --force",
        );
    }
    let Ledger::Journal(own) = &pool.ledger else {
        return pool.amend_roster(move |roster| roster.set_role(member.id, Role::Retired)).await;
    };
    own.journal.give_up(member.id);
    own.restore().await;
    pool.catalog.barrier().await
}

pub(crate) async fn choose_history(pool: &Pool, name: &str) -> Result<(), Error> {
    let _alone = pool.membership.write().await;
    match &pool.ledger {
        Ledger::Journal(own) => own.choose_history(name).await,
        Ledger::Cluster(_) => Err(Error::Invalid(
            "a cluster's history is its database's: see `stripewise cluster restore`".into(),
        )),
    }
}
