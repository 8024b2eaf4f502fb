//! Finds out what is at each listed path, and attaches the pool's own disks.

use std::collections::BTreeMap;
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
            Ok((_, found @ Found::Newer { .. })) => {
                return Err(OpenError(found.complaint(&listed.path)));
            }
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

/// The pool that the labels name, if there are any.
pub(crate) fn labelled_pool(sightings: &[Sighting]) -> Result<Option<PoolId>, OpenError> {
    let mut labels = sightings.iter().filter_map(|(listed, look)| match look {
        Ok((_, Found::Labelled(label))) => Some((label.pool, listed.path.display())),
        _ => None,
    });
    let Some((pool, first)) = labels.next() else { return Ok(None) };
    match labels.find(|(other, _)| *other != pool) {
        Some((_, other)) => Err(OpenError(format!(
            "disks {first} and {other} belong to different pools: list only those of one"
        ))),
        None => Ok(Some(pool)),
    }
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
                pool.disks.attach(disk.clone(), &listed);
                attached.push(disk);
                continue;
            }
            Ok((_, found)) => found.complaint(&listed.path),
            Err(sentence) => sentence,
        };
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
