//! Following the daemon's background work to its end.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use stripewise_store::{DiskState, Health, Status};

use crate::admin::Daemon;
use crate::exit::Exit;
use crate::progress::Progress;
use crate::units::size;

pub(super) const POLL: Duration = Duration::from_millis(250);
/// The pool takes a moment to notice that an obstacle is gone, and works around one while it can.
const PATIENCE: Duration = Duration::from_secs(5);
const NO_ROOM: &str = "some fragments have no disk to go to: add one with `stripewise disk add`";
const NO_SPREAD: &str =
    "some data can't be spread over the failure domains: bring back or add disks with room in each";

/// Fails, with the status that says how, unless the pool is healthy.
pub(super) fn require_health(status: &Status) -> Result<()> {
    match status.health {
        Health::Healthy => Ok(()),
        _ if !status.histories.is_empty() => Err(Exit::Unreadable
            .because("the pool's history is not settled: see `stripewise history list`")),
        Health::Unreadable if status.cluster.iter().any(|cluster| !cluster.catalog_reachable) => {
            Err(Exit::Unreadable.because("the catalog can't be used: `stripewise status` says why"))
        }
        Health::Unreadable => {
            Err(Exit::Unreadable.because("some data can't be read: `stripewise status` names it"))
        }
        _ => Err(Exit::Degraded.because("the pool is degraded: `stripewise status` says why")),
    }
}

/// Returns once every fragment is in place, and fails if that needs the operator.
pub(super) fn for_repair(daemon: &Daemon) -> Result<()> {
    follow(daemon, "Rebuilt", |status| {
        Ok((status.health != Health::Healthy).then_some(status.rebuild_backlog_bytes))
    })
}

/// Returns once the disk can be removed.
pub(super) fn for_drain(daemon: &Daemon, id: u32) -> Result<()> {
    follow(daemon, "Moved", |status| match status.disks.iter().find(|disk| disk.id == id) {
        Some(disk) if disk.state == DiskState::Online => bail!("the disk is back in service"),
        disk => Ok(disk
            .filter(|disk| !disk.detail.iter().any(|words| words.ends_with("can be removed")))
            .map(|disk| disk.used_bytes)),
    })
}

/// `bytes_left` gives `None` at the end.
fn follow(
    daemon: &Daemon,
    verb: &'static str,
    bytes_left: impl Fn(&Status) -> Result<Option<u64>>,
) -> Result<()> {
    let progress = Progress::new(verb, size, None);
    let (mut total, mut activity, mut unhindered) = (0, None, Instant::now());
    loop {
        let status: Status = daemon.status()?;
        let Some(left) = bytes_left(&status)? else { return Ok(()) };
        total = total.max(left);
        let repaired: u64 = status.repair.iter().map(|row| row.written_bytes).sum();
        let moves = status.traffic.iter().filter(|row| row.purpose == "rebalance");
        let now = Some((left, repaired + moves.map(|row| row.written_bytes).sum::<u64>()));
        let has_moved = std::mem::replace(&mut activity, now) != now;
        match obstacle(&status).filter(|_| !has_moved) {
            Some(obstacle) if unhindered.elapsed() >= PATIENCE => return Err(obstacle),
            Some(_) => {}
            None => unhindered = Instant::now(),
        }
        let is_away = status.disks.iter().any(|disk| disk.state == DiskState::Missing);
        progress.set(total - left, total, is_away.then_some("a missing disk may yet return"));
        sleep(POLL);
    }
}

fn obstacle(status: &Status) -> Option<anyhow::Error> {
    match &status.read_only {
        _ if status.health == Health::Unreadable => require_health(status).err(),
        Some(reason) => Some(Exit::Degraded.because(format!("the pool is read-only: {reason}"))),
        None if status.extents_without_room > 0 => Some(Exit::Degraded.because(NO_ROOM)),
        None if status.rebuild_backlog_bytes > 0 => None,
        None if status.objects_in_doubt > 0 => require_health(status).err(),
        None if status.extents_crowded > 0
            && status.disks.iter().any(|disk| disk.free_bytes == 0) =>
        {
            Some(Exit::Degraded.because(NO_SPREAD))
        }
        None => None,
    }
}
