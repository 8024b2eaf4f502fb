//! `stripewise status`.

mod reliability;

use anyhow::Result;
use stripewise_store::{Health, Status};

use super::disk;
use crate::admin::Daemon;
use crate::terminal::{Report, print_json};
use crate::units::{count, ratio, size, time};

pub(super) fn run(daemon: &Daemon, json: bool) -> Result<()> {
    if json {
        return print_json(&daemon.status::<serde_json::Value>()?);
    }
    let status: Status = daemon.status()?;
    let mut report = Report::default();
    summary(&mut report, &status);
    disk::table(&mut report, &status.disks);
    classes(&mut report, &status);
    reliability::explain(&mut report, &status);
    repair(&mut report, &status);
    unreadable(&mut report, &status);
    report.print()
}

fn summary(report: &mut Report, status: &Status) {
    let missing =
        count(status.classes.iter().map(|class| class.fragments_missing).sum(), "fragment");
    let health = match status.health {
        Health::Healthy => "healthy: every fragment is in place".to_owned(),
        Health::Unreadable => format!(
            "damaged: {} can't be read now",
            match status.objects_unreadable {
                0 => "part of its journal or data".to_owned(),
                objects => count(objects, "object"),
            }
        ),
        _ => format!("degraded, with {missing} out of place, but everything can be read"),
    };
    report.line(format!("Pool {} is {health}.", status.pool));
    if let Some(reason) = &status.read_only {
        report.line(format!("It is read-only: {reason}"));
    }
    let scrub = &status.scrub;
    let scrubbed = match scrub.last_finished_unix_seconds {
        _ if scrub.running => {
            format!("under way, at {} of {}", size(scrub.checked_bytes), size(scrub.total_bytes))
        }
        Some(finished) => {
            let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
            let age = time(now.saturating_sub(finished) as f64);
            format!("finished {age} ago, with {}", count(scrub.bad_blocks, "bad block"))
        }
        None => "none yet".to_owned(),
    };
    report.line(format!(
        "Journal copies: {} of {}. Scrub: {scrubbed}. Kernel: {}.",
        status.journal_copies, status.journal_copies_wanted, status.kernel
    ));
}

fn classes(report: &mut Report, status: &Status) {
    let rows = status.classes.iter().map(|class| {
        [
            class.name.clone(),
            class.code.clone(),
            size(class.live_bytes),
            size(class.stored_bytes),
            class.extents.to_string(),
            class.fragments_missing.to_string(),
        ]
    });
    report.table(["CLASS", "CODE", "LIVE", "STORED", "EXTENTS", "FRAGMENTS MISSING"], rows);
}

fn repair(report: &mut Report, status: &Status) {
    let active = status.repair.iter().filter(|row| row.read_bytes + row.written_bytes > 0);
    let rows: Vec<_> = active
        .map(|row| {
            [
                row.class.clone(),
                row.code.clone(),
                row.cause.clone(),
                size(row.read_bytes),
                size(row.written_bytes),
                ratio(row.read_bytes, row.written_bytes),
                ratio(row.predicted_read_bytes, row.written_bytes),
            ]
        })
        .collect();
    if rows.is_empty() {
        report.line("").line("Nothing has been repaired since the daemon started.");
    } else {
        report.table(
            ["REPAIR", "CODE", "CAUSE", "READ", "REBUILT", "READS PER BYTE", "PREDICTED"],
            rows,
        );
    }
}

fn unreadable(report: &mut Report, status: &Status) {
    if status.unreadable.is_empty() {
        return;
    }
    report.table(["UNREADABLE OBJECTS"], status.unreadable.iter().map(|name| [name.clone()]));
    let unlisted = status.objects_unreadable.saturating_sub(status.unreadable.len() as u64);
    if unlisted > 0 {
        report.line(format!("and {unlisted} more"));
    }
}
