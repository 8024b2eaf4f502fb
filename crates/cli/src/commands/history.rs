//! `stripewise history`.

use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use stripewise_store::{History, Status};

use super::disk::for_daemon;
use crate::admin::Daemon;
use crate::terminal::{Report, print_json, say};

/// The name of a history that only the index holds.
const INDEX: &str = "index";

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Show the histories that the pool can't decide between, and what it has set aside
    List {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Go on with one history, and give up the writes that only another one holds
    Choose {
        /// The directory of one of its disks, or `index`, from `history list`
        name: PathBuf,
    },
}

pub(super) fn run(daemon: &Daemon, action: Action) -> Result<()> {
    match action {
        Action::List { json } => {
            let Status { histories, set_aside, .. } = daemon.status()?;
            if json {
                return print_json(&json!({ "histories": histories, "set_aside": set_aside }));
            }
            let mut report = Report::default();
            if histories.is_empty() {
                report.line("There is no history to choose.");
            }
            table(&mut report, &histories);
            if !set_aside.is_empty() {
                let rows = set_aside.into_iter().map(|it| [it.path, it.reason]);
                report.table(["SET ASIDE", "WHY"], rows);
            }
            report.print()
        }
        Action::Choose { name } => {
            let name = if name.as_os_str() == INDEX { INDEX.into() } else { for_daemon(&name)? };
            daemon.post("history/choose", json!({ "name": name }))?;
            say(format!(
                "The pool goes on with the history of {name}. `stripewise status` says what is set aside."
            ))
        }
    }
}

/// Adds nothing unless there is a choice to make.
pub(super) fn table(report: &mut Report, histories: &[History]) {
    if histories.is_empty() {
        return;
    }
    let date =
        |seconds| humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds));
    let rows = histories.iter().map(|history| {
        // A date past the year 9999 can't be written, and is from a clock that was wrong.
        let opened = history.opened_unix_seconds.filter(|&seconds| seconds < 253_402_300_800);
        [
            history.name.clone(),
            opened.map_or("unknown".into(), |seconds| date(seconds).to_string()),
            if history.has_index { "yes" } else { "no" }.into(),
            if history.disks.is_empty() { "-".into() } else { history.disks.join(", ") },
        ]
    });
    report
        .table(["HISTORY", "LAST OPENED", "HAS THE INDEX", "DISKS"], rows)
        .line("")
        .line("`stripewise history choose HISTORY` goes on with one, and gives up what only another holds.");
}
