//! `stripewise lost`.

use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use clap::Args;
use serde::{Deserialize, Serialize};
use serde_json::json;
use stripewise_store::LostObject;

use crate::admin::Daemon;
use crate::terminal::{Report, print_json, say};
use crate::units::{count, size};

#[derive(Args)]
pub(crate) struct Arguments {
    /// Forget them, once they have been restored or written off
    #[arg(long, conflicts_with = "json")]
    clear: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Field names are those of `--json`.
#[derive(Serialize, Deserialize)]
struct Losses {
    count: u64,
    objects: Vec<LostObject>,
}

pub(super) fn run(daemon: &Daemon, arguments: Arguments) -> Result<()> {
    if arguments.clear {
        let cleared = daemon.post("lost/clear", json!({}))?["count"].as_u64().unwrap_or(0);
        return say(format!("Forgot {}.", count(cleared, "lost object")));
    }
    let losses: Losses = daemon.get("lost")?;
    if arguments.json {
        return print_json(&losses);
    }
    if losses.count == 0 {
        return say(
            "No lost object is on record. `stripewise status` lists any that can't be read now.",
        );
    }
    let row = |object: &LostObject| {
        let removed = UNIX_EPOCH + Duration::from_secs(object.removed_unix_seconds);
        [humantime::format_rfc3339(removed).to_string(), size(object.size), object.name.clone()]
    };
    let mut report = Report::default();
    report.table(["DELETED OR REPLACED", "SIZE", "OBJECT"], losses.objects.iter().map(row));
    if let unlisted @ 1.. = losses.count.saturating_sub(losses.objects.len() as u64) {
        report.line(format!("and {unlisted} more"));
    }
    report.print()
}
