//! Finds out what is at each listed path, and attaches the pool's own disks.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;

use super::label::{self, Found};
use super::member_list::MemberRow;
use super::table::Disks;
use crate::api::{DiskOptions, OpenError, Options};
use crate::base::{LABEL_FILES, PoolId, Result, one_line, timeout};
use crate::environment::{Disk, Environment};

/// A listed path, and what is there.
pub(crate) type ProbeResult = (DiskOptions, Result<(Arc<dyn Disk>, Found), String>);

pub(crate) async fn survey(
    environment: &Environment,
    options: &Options,
    disks: &[DiskOptions],
) -> Result<Vec<ProbeResult>, OpenError> {
    let looks =
        join_all(disks.iter().map(|disk| look(environment, &disk.path, options.disk_timeout)))
            .await;
    let (mut probed, mut identities) = (Vec::new(), BTreeMap::new());
    for (listed, look) in disks.iter().zip(looks) {
        match &look {
            Err(Unopened::Held(sentence)) => return Err(OpenError(sentence.clone())),
            Ok((disk, _)) => {
                if let Some(first) = identities.insert(disk.identity(), &listed.path) {
                    return Err(OpenError(twins(first, &listed.path)));
                }
            }
            Err(Unopened::Absent(_)) => {}
        }
        probed.push((listed.clone(), look.map_err(Unopened::into_sentence)));
    }
    Ok(probed)
}

/// The pool that the labels name, if there are any. `last` is the one that the index was last used for.
pub(crate) fn labelled_pool(
    probed: &[ProbeResult],
    last: Option<&str>,
) -> Result<Option<PoolId>, OpenError> {
    let mut pools = BTreeMap::<PoolId, Vec<&Path>>::new();
    for (listed, look) in probed {
        if let Ok((_, Found::Labelled(label) | Found::Newer(label))) = look {
            pools.entry(label.pool).or_default().push(&listed.path);
        }
    }
    let own = own_pool(pools, last)?;
    // The disks of the last pool may be those that are not mounted yet.
    let vacant = probed.iter().find(|(_, look)| matches!(look, Err(_) | Ok((_, Found::Blank))));
    if let (Some(own), Some(last), Some((vacant, _))) = (own, last, vacant)
        && own.to_string() != last
    {
        return Err(OpenError(format!(
            "pool {last} was here before, but the disks that are present belong to pool {own}, and \
             {} is empty or absent: mount the disks, or delete the index directory to open pool {own}",
            vacant.path.display()
        )));
    }
    check_formats(probed, own)?;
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
fn check_formats(probed: &[ProbeResult], pool: Option<PoolId>) -> Result<(), OpenError> {
    probed.iter().try_for_each(|(listed, look)| match look {
        Ok((_, found @ Found::Newer(label))) if Some(label.pool) == pool => {
            Err(OpenError(found.complaint(&listed.path)))
        }
        _ => Ok(()),
    })
}

/// Fails unless every path can be labelled as a new disk.
pub(crate) fn check_blank(probed: &[ProbeResult]) -> Result<(), OpenError> {
    probed.iter().try_for_each(|(listed, look)| match look {
        Err(sentence) => Err(OpenError(sentence.clone())),
        Ok((_, Found::Blank | Found::Labelled(_))) => Ok(()),
        Ok((_, found)) => Err(OpenError(found.complaint(&listed.path))),
    })
}

pub(crate) async fn attach(
    disks: &Disks,
    pool: PoolId,
    probed: Vec<ProbeResult>,
) -> Result<(), OpenError> {
    check_formats(&probed, Some(pool))?;
    let mut attached = Vec::new();
    for (listed, look) in probed {
        let complaint = match look {
            Ok((disk, Found::Labelled(label))) if label.pool == pool => {
                if let Some(other) = disks.with(label.disk, |member| member.readable().cloned()) {
                    return Err(OpenError(twins(&other.path, &listed.path)));
                }
                let disk = disks.prepare(label.disk, &listed.path, disk);
                disk.set_format(label.format);
                disks.attach(disk.clone(), &listed);
                attached.push(disk);
                continue;
            }
            Ok((_, found)) => found.complaint(&listed.path),
            Err(sentence) => sentence,
        };
        tracing::warn!("{}", one_line(&complaint));
        disks.complain(&listed.path, complaint);
    }
    // One that fails this is detached, and the pool opens without it.
    join_all(attached.iter().map(|disk| disk.probe(LABEL_FILES))).await;
    Ok(())
}

/// Looks for those of the `enrolled` disks that were added online and are not listed, and returns them.
pub(crate) async fn attach_added(
    disks: &Disks,
    pool: PoolId,
    environment: &Environment,
    options: &Options,
    enrolled: Vec<MemberRow>,
) -> Result<Vec<DiskOptions>, OpenError> {
    let is_absent =
        |disk: &MemberRow| disks.with(disk.id, |member| member.readable().map(drop)).is_none();
    let added: Vec<_> = (enrolled.into_iter())
        .filter(|disk| !disk.configured && is_absent(disk))
        .map(|disk| disk.options())
        .filter(|disk| options.disks.iter().all(|listed| listed.path != disk.path))
        .collect();
    attach(disks, pool, survey(environment, options, &added).await?).await?;
    Ok(added)
}

/// Why a path could not be looked at.
pub(crate) enum Unopened {
    /// Another process has it.
    Held(String),
    Absent(String),
}

impl Unopened {
    pub(crate) fn into_sentence(self) -> String {
        let (Self::Held(sentence) | Self::Absent(sentence)) = self;
        sentence
    }
}

/// Opens and locks a directory, and finds out what it is. Writes nothing.
pub(crate) async fn look(
    environment: &Environment,
    path: &Path,
    limit: Duration,
) -> Result<(Arc<dyn Disk>, Found), Unopened> {
    let look = async {
        let disk = environment.backend.open(path).await?;
        disk.lock().await?;
        let found = label::inspect(&*disk).await?;
        io::Result::Ok((disk, found))
    };
    let path = path.display();
    let result = timeout(limit, look).await.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()));
    result.map_err(|error| match error.kind() {
        io::ErrorKind::WouldBlock => {
            Unopened::Held(format!("disk {path} is in use by {error}: stop that one first"))
        }
        io::ErrorKind::NotFound => {
            Unopened::Absent(format!("disk {path} does not exist: create or mount it"))
        }
        _ => Unopened::Absent(format!("disk {path} can't be opened: {error}")),
    })
}

pub(crate) fn twins(one: &Path, other: &Path) -> String {
    format!(
        "disks {} and {} are the same disk, or copies of one: list only one of them",
        one.display(),
        other.display()
    )
}
