//! Finds out what is at each listed path, and attaches the pool's own disks.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use futures::future::join_all;

use crate::disk::label::{self, Found};
use crate::disk::watch::{self, Unopened};
use crate::environment::{Disk, Environment};
use crate::ids::PoolId;
use crate::journal::manifest::Enrolment;
use crate::pool::Pool;
use crate::{DiskOptions, OpenError, Options};

/// A listed path, and what is there.
pub(crate) type Sighting = (DiskOptions, Result<(Arc<dyn Disk>, Found), String>);

pub(crate) async fn survey(
    environment: &Environment,
    options: &Options,
    disks: &[DiskOptions],
) -> Result<Vec<Sighting>, OpenError> {
    let looks = join_all(
        disks.iter().map(|disk| watch::look(environment, &disk.path, options.disk_timeout)),
    )
    .await;
    let (mut sightings, mut identities) = (Vec::new(), BTreeMap::new());
    for (listed, look) in disks.iter().zip(looks) {
        match &look {
            Err(Unopened::Held(sentence)) => return Err(OpenError(sentence.clone())),
            Ok((disk, _)) => {
                if let Some(first) = identities.insert(disk.identity(), &listed.path) {
                    return Err(OpenError(watch::twins(first, &listed.path)));
                }
            }
            Err(Unopened::Absent(_)) => {}
        }
        sightings.push((listed.clone(), look.map_err(Unopened::into_sentence)));
    }
    Ok(sightings)
}

/// The pool that the labels name, if there are any. `last` is the one that the index was last used for.
pub(crate) fn labelled_pool(
    sightings: &[Sighting],
    last: Option<&str>,
) -> Result<Option<PoolId>, OpenError> {
    let mut pools = BTreeMap::<PoolId, Vec<&Path>>::new();
    for (listed, look) in sightings {
        if let Ok((_, Found::Labelled(label) | Found::Newer(label))) = look {
            pools.entry(label.pool).or_default().push(&listed.path);
        }
    }
    let own = own_pool(pools, last)?;
    // The disks of the last pool may be those that are not mounted yet.
    let vacant = sightings.iter().find(|(_, look)| matches!(look, Err(_) | Ok((_, Found::Blank))));
    if let (Some(own), Some(last), Some((vacant, _))) = (own, last, vacant)
        && own.to_string() != last
    {
        return Err(OpenError(format!(
            "pool {last} was here before, but the disks that are present belong to pool {own}, and \
             {} is empty or absent: mount the disks, or delete the index directory to open pool {own}",
            vacant.path.display()
        )));
    }
    check_formats(sightings, own)?;
    Ok(own)
}

/// Of the pools that some disks belong to, the one that was last opened here, or else the one with
/// most of the disks.
pub(crate) fn own_pool(
    pools: BTreeMap<PoolId, Vec<&Path>>,
    last: Option<&str>,
) -> Result<Option<PoolId>, OpenError> {
    let all: usize = pools.values().map(Vec::len).sum();
    let own = pools.keys().find(|pool| Some(&pool.to_string()[..]) == last);
    let most = || pools.iter().find(|(_, disks)| 2 * disks.len() > all).map(|(pool, _)| pool);
    match own.or_else(most) {
        None if all > 0 => {
            let shown = |disks: &Vec<&Path>| {
                Vec::from_iter(disks.iter().map(|path| path.display().to_string())).join(", ")
            };
            Err(OpenError(format!(
                "the disks belong to different pools ({}), and none has most of them: list only \
                 those of one",
                Vec::from_iter(pools.values().map(shown)).join(" against ")
            )))
        }
        own => Ok(own.copied()),
    }
}

/// Fails if any disk of the pool is too new for this release.
fn check_formats(sightings: &[Sighting], pool: Option<PoolId>) -> Result<(), OpenError> {
    sightings.iter().try_for_each(|(listed, look)| match look {
        Ok((_, found @ Found::Newer(label))) if Some(label.pool) == pool => {
            Err(OpenError(found.complaint(&listed.path)))
        }
        _ => Ok(()),
    })
}

/// Fails unless every path can be labelled as a new disk.
pub(crate) fn check_blank(sightings: &[Sighting]) -> Result<(), OpenError> {
    sightings.iter().try_for_each(|(listed, look)| match look {
        Err(sentence) => Err(OpenError(sentence.clone())),
        Ok((_, Found::Blank | Found::Labelled(_))) => Ok(()),
        Ok((_, found)) => Err(OpenError(found.complaint(&listed.path))),
    })
}

pub(crate) async fn attach(pool: &Pool, sightings: Vec<Sighting>) -> Result<(), OpenError> {
    check_formats(&sightings, Some(pool.id))?;
    let mut attached = Vec::new();
    for (listed, look) in sightings {
        let complaint = match look {
            Ok((disk, Found::Labelled(label))) if label.pool == pool.id => {
                if let Some(other) =
                    pool.disks.with(label.disk, |member| member.readable().cloned())
                {
                    return Err(OpenError(watch::twins(&other.path, &listed.path)));
                }
                let disk = pool.disks.prepare(label.disk, &listed.path, disk);
                disk.set_format(label.format);
                pool.disks.attach(disk.clone(), &listed);
                attached.push(disk);
                continue;
            }
            Ok((_, found)) => found.complaint(&listed.path),
            Err(sentence) => sentence,
        };
        tracing::warn!("{}", watch::one_line(&complaint));
        pool.disks.complain(&listed.path, complaint);
    }
    // One that fails this is detached, and the pool opens without it.
    join_all(attached.iter().map(|disk| disk.probe(label::FILES))).await;
    Ok(())
}

/// Looks for those of the `enrolled` disks that were added online and are not listed, and returns them.
pub(crate) async fn attach_added(
    pool: &Pool,
    enrolled: Vec<Enrolment>,
) -> Result<Vec<DiskOptions>, OpenError> {
    let is_absent =
        |disk: &Enrolment| pool.disks.with(disk.id, |member| member.readable().map(drop)).is_none();
    let added: Vec<_> = (enrolled.into_iter())
        .filter(|disk| !disk.configured && is_absent(disk))
        .map(|disk| disk.options())
        .filter(|disk| pool.options.disks.iter().all(|listed| listed.path != disk.path))
        .collect();
    attach(pool, survey(&pool.environment, &pool.options, &added).await?).await?;
    Ok(added)
}
