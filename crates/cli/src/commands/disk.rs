//! `stripewise disk`.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::json;
use stripewise_store::{DiskStatus, Status};

use crate::admin::Daemon;
use crate::arguments::Disk;
use crate::config::absolute;
use crate::terminal::{Report, say};
use crate::units::size;

pub(super) fn run(daemon: &Daemon, action: Disk) -> Result<()> {
    match action {
        Disk::List => {
            let mut report = Report::default();
            table(&mut report, &daemon.status::<Status>()?.disks);
            report.print()
        }
        Disk::Add { path, domain, capacity } => {
            let path = for_daemon(&path)?;
            let capacity_bytes = capacity.map(|size| size.0);
            daemon.post(
                "disks/add",
                json!({ "path": path, "domain": domain, "capacity_bytes": capacity_bytes }),
            )?;
            say(format!("Disk {path} is in the pool."))
        }
        Disk::Drain { path } => {
            let disk = path_or_id(&path)?;
            daemon.post("disks/drain", json!({ "disk": disk }))?;
            say(format!(
                "Disk {disk} is draining. `stripewise disk list` says when it can be removed."
            ))
        }
        Disk::Fail { path, force } => {
            let disk = path_or_id(&path)?;
            daemon.post("disks/fail", json!({ "disk": disk, "force": force }))?;
            say(format!("Disk {disk} is marked failed. `stripewise status` follows the repair."))
        }
    }
}

pub(super) fn table(report: &mut Report, disks: &[DiskStatus]) {
    let rows = disks.iter().map(|disk| {
        [
            disk.id.to_string(),
            disk.path.clone(),
            disk.state.as_str().to_owned(),
            disk.domain.clone().unwrap_or_else(|| "-".into()),
            size(disk.used_bytes),
            size(disk.free_bytes),
            disk.corrupt_blocks.to_string(),
            disk.detail.clone().unwrap_or_default(),
        ]
    });
    report.table(["DISK", "PATH", "STATE", "DOMAIN", "USED", "FREE", "BAD BLOCKS", ""], rows);
}

/// The daemon has another working directory.
fn for_daemon(path: &Path) -> Result<String> {
    let text = absolute(path)?.into_os_string().into_string().ok();
    text.with_context(|| format!("the path {} is not UTF-8", path.display()))
}

fn path_or_id(path: &Path) -> Result<String> {
    match path.to_str().and_then(|text| text.parse::<u32>().ok()) {
        Some(id) => Ok(id.to_string()),
        None => for_daemon(path),
    }
}
