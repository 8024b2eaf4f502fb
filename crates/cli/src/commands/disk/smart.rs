//! `stripewise disk smart`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use serde_json::{Value, json};
use stripewise_devices::Topology;
use stripewise_store::{DiskState, DiskStatus, Status};

use super::id_of;
use crate::admin::Daemon;
use crate::smartctl::Round;
use crate::terminal::{Report, print_json};
use crate::text::{self, MAX_BYTES};
use crate::units::{YEAR_SECONDS, figure, time};

#[derive(Args)]
pub(crate) struct Arguments {
    /// Only this disk: its directory, or its id from `disk list`
    path: Option<PathBuf>,
    /// First feed in this output of `smartctl --json --all`, or - for standard input
    #[arg(long, value_name = "FILE", requires = "path")]
    from: Option<PathBuf>,
    /// First run smartctl on this host's disks, which as a rule needs root
    #[arg(long, conflicts_with = "from")]
    refresh: bool,
    /// Print one JSON array
    #[arg(long)]
    json: bool,
}

pub(super) fn run(daemon: &Daemon, arguments: Arguments) -> Result<()> {
    let status: Status = daemon.status()?;
    let only = arguments.path.map(|path| id_of(&status, &path)).transpose()?;
    let is_chosen = |disk: &DiskStatus| only.is_none_or(|id| id == disk.id);
    let feed = |id: u32, report: String| {
        daemon.post("disks/smart", json!({ "disk": id.to_string(), "report": report }))
    };
    if let Some((id, file)) = only.zip(arguments.from) {
        feed(id, read_report(&file)?)?;
    }
    let mut round = Round::default();
    let is_present =
        |disk: &DiskStatus| matches!(disk.state, DiskState::Online | DiskState::Draining);
    for disk in
        status.disks.iter().filter(|disk| arguments.refresh && is_chosen(disk) && is_present(disk))
    {
        // Root must not open whatever device an unprivileged daemon names.
        let devices = Vec::from_iter(Topology::system().devices_of(Path::new(&disk.path)));
        let found = round.worst(&devices).context("cannot run smartctl: install smartmontools")?;
        if let Some((output, _)) = found {
            feed(disk.id, output)?;
        }
    }

    let mut disks = daemon.status::<Status>()?.disks;
    disks.retain(is_chosen);
    if arguments.json {
        return print_json(&disks.iter().map(entry).collect::<Value>());
    }
    let titles = ["DISK", "PATH", "DEVICE", "SERIAL", "SMART", "AGE", "FAILS A YEAR", ""];
    Report::default().table(titles, disks.iter().map(row)).print()
}

/// One that is not text is still a report, which the daemon finds broken.
fn read_report(file: &Path) -> Result<String> {
    let file = if file == Path::new("-") { Path::new("/dev/stdin") } else { file };
    let bytes = text::read_bytes(file, MAX_BYTES)?;
    Ok(text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned()))
}

fn entry(disk: &DiskStatus) -> Value {
    let DiskStatus { id, path, devices, smart, ailing, mttf_seconds, .. } = disk;
    json!({
        "id": id, "path": path, "devices": devices, "smart": smart, "ailing": ailing,
        "mttf_seconds": mttf_seconds,
    })
}

fn row(disk: &DiskStatus) -> [String; 8] {
    let or_dash = |text: String| if text.is_empty() { "-".into() } else { text };
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let [serial, verdict, age, findings] = match &disk.smart {
        Some(smart) => [
            smart.serial.clone().unwrap_or_default(),
            format!("{}{}", smart.verdict.as_str(), if smart.stale { ", stale" } else { "" }),
            time(now.saturating_sub(smart.taken_unix_seconds) as f64),
            smart.findings.join("; "),
        ],
        None => {
            ["", "unknown", "", "no report yet: run this as root with --refresh"].map(Into::into)
        }
    };
    [
        disk.id.to_string(),
        disk.path.clone(),
        or_dash(disk.devices.join(" ")),
        or_dash(serial),
        verdict,
        or_dash(age),
        format!("{}%", figure(100.0 * YEAR_SECONDS / disk.mttf_seconds.value)),
        findings,
    ]
}
