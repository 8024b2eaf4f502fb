//! `stripewise disk`.

mod smart;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bytesize::ByteSize;
use clap::Subcommand;
use serde_json::{Value, json};
use stripewise_store::{DiskState, DiskStatus, Status, WhatIf};

use super::wait;
use crate::admin::Daemon;
use crate::config::absolute;
use crate::terminal::{Report, print_json, say};
use crate::units::{self, count, size};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Show every disk with its state and fill
    List {
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Take an empty directory into the pool, or return a failed or draining disk to service
    Add {
        /// The directory, which must exist
        path: PathBuf,
        /// Its failure domain, such as a shelf
        #[arg(long, value_name = "NAME", value_parser = units::parse_domain)]
        domain: Option<String>,
        /// The most to store there, such as 4TB
        #[arg(long, value_name = "SIZE", value_parser = units::parse_positive_size)]
        capacity: Option<ByteSize>,
        /// Return only when every fragment is in place
        #[arg(long)]
        wait: bool,
    },
    /// Move everything off a disk, so that it can be removed
    Drain {
        /// The disk's directory, or its id from `disk list`
        path: PathBuf,
        /// Return only when the disk can be removed
        #[arg(long)]
        wait: bool,
    },
    /// Give a disk up for dead, and rebuild its fragments now
    Fail {
        /// The disk's directory, or its id from `disk list`
        path: PathBuf,
        /// Do it even if that leaves objects unreadable
        #[arg(long)]
        force: bool,
        /// Return only when every fragment is in place
        #[arg(long)]
        wait: bool,
    },
    /// Trust an ailing disk again, once the cause of its errors is mended
    Clear {
        /// The disk's directory, or its id from `disk list`
        path: PathBuf,
    },
    /// Show what the disks say of their own health, or feed in a report of smartctl
    Smart(smart::Arguments),
    /// Show what would be lost if these disks failed now, and change nothing
    WhatIf {
        /// The disks' directories, or their ids from `disk list`
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<PathBuf>,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
}

pub(super) fn run(daemon: &Daemon, action: Action) -> Result<()> {
    let repaired = || wait::for_repair(daemon).and_then(|()| say("Every fragment is in place."));
    match action {
        Action::List { json: true } => print_json(&daemon.status::<Value>()?["disks"]),
        Action::List { json: false } => {
            let mut report = Report::default();
            table(&mut report, &daemon.status::<Status>()?.disks);
            report.print()
        }
        Action::Add { path, domain, capacity, wait } => {
            let path = for_daemon(&path)?;
            let capacity_bytes = capacity.map(|size| size.0);
            daemon.post(
                "disks/add",
                json!({ "path": path, "domain": domain, "capacity_bytes": capacity_bytes }),
            )?;
            say(format!("Disk {path} is in the pool."))?;
            if wait { repaired() } else { Ok(()) }
        }
        Action::Drain { path, wait } => {
            let disk = path_or_id(&path)?;
            daemon.post("disks/drain", json!({ "disk": disk }))?;
            if !wait {
                return say(format!(
                    "Disk {disk} is draining. `stripewise disk list` says when it can be removed."
                ));
            }
            wait::for_drain(daemon, id_of(&daemon.status()?, &path)?)?;
            say(format!("Disk {disk} is empty, and can be removed."))
        }
        Action::Fail { path, force, wait } => {
            let disk = path_or_id(&path)?;
            daemon.post("disks/fail", json!({ "disk": disk, "force": force }))?;
            if !wait {
                return say(format!(
                    "Disk {disk} is marked failed. `stripewise status --wait` follows the repair."
                ));
            }
            say(format!("Disk {disk} is marked failed."))?;
            repaired()
        }
        Action::Clear { path } => {
            let disk = path_or_id(&path)?;
            daemon.post("disks/clear", json!({ "disk": disk }))?;
            say(format!("Disk {disk} is trusted again. `stripewise scrub --wait` checks it."))
        }
        Action::Smart(arguments) => smart::run(daemon, arguments),
        Action::WhatIf { paths, json } => {
            let status = daemon.status()?;
            let ids = paths.iter().map(|path| Ok(id_of(&status, path)?.to_string()));
            let route = format!("what-if?disks={}", ids.collect::<Result<Vec<_>>>()?.join(","));
            if json {
                print_json(&daemon.get::<Value>(&route)?)
            } else {
                suppose(daemon.get(&route)?)
            }
        }
    }
}

fn suppose(answer: WhatIf) -> Result<()> {
    let lost = size(answer.classes.iter().map(|class| class.live_bytes_at_risk).sum());
    let verdict = if !answer.journal_survives {
        "Part of the journal would be lost, and any object with it.".to_owned()
    } else if answer.classes.iter().any(|class| class.extents_lost > 0) {
        format!("Up to {lost} of data would be lost.")
    } else if answer.has_majority {
        "Nothing would be lost.".to_owned()
    } else {
        "Nothing would be lost, but the pool would turn read-only.".to_owned()
    };
    let rows = answer.classes.iter().map(|class| {
        [
            class.name.clone(),
            class.disk_tolerance.map_or("-".into(), |disks| count(disks as u64, "disk")),
            size(class.rebuild_bytes),
            size(class.live_bytes_at_risk),
        ]
    });
    let titles = ["CLASS", "COULD STILL LOSE", "TO REBUILD", "LOST"];
    Report::default().line(verdict).table(titles, rows).print()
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
            disk.errors.by_kind().map(|(_, count)| count).sum::<u64>().to_string(),
            disk.detail.clone().unwrap_or_default(),
        ]
    });
    let titles = ["DISK", "PATH", "STATE", "DOMAIN", "USED", "FREE", "BAD BLOCKS", "ERRORS", ""];
    report.table(titles, rows);
}

/// The daemon has another working directory.
pub(super) fn for_daemon(path: &Path) -> Result<String> {
    let text = absolute(path)?.into_os_string().into_string().ok();
    text.with_context(|| format!("the path {} is not UTF-8", path.display()))
}

fn path_or_id(path: &Path) -> Result<String> {
    match path.to_str().and_then(|text| text.parse::<u32>().ok()) {
        Some(id) => Ok(id.to_string()),
        // Another host's, as `disk list` shows it.
        None if let Some(name) = path.to_str()
            && name.split_once(":/").is_some_and(|(host, _)| !host.contains('/'))
            && !path.exists() =>
        {
            Ok(name.trim_end_matches('/').into())
        }
        None => for_daemon(path),
    }
}

/// A path means the disk that is there now, and not the one that it replaced.
fn id_of(status: &Status, path: &Path) -> Result<u32> {
    let name = path_or_id(path)?;
    let named = status.disks.iter().filter(|disk| disk.path == name || disk.id.to_string() == name);
    let disk =
        named.max_by_key(|disk| matches!(disk.state, DiskState::Online | DiskState::Draining));
    Ok(disk.with_context(|| format!("the pool has no disk {name}: see `stripewise disk list`"))?.id)
}
