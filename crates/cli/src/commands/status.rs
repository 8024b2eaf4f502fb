//! `stripewise status`.

use anyhow::Result;
use stripewise_store::{Durability, Health, Input, ModelInputs, Status};

use super::disk;
use crate::admin::Daemon;
use crate::terminal::{Report, print_json};
use crate::units::{count, figure, ratio, size, time};

pub(super) fn run(daemon: &Daemon, json: bool) -> Result<()> {
    if json {
        return print_json(&daemon.status::<serde_json::Value>()?);
    }
    let status: Status = daemon.status()?;
    let mut report = Report::default();
    summary(&mut report, &status);
    disk::table(&mut report, &status.disks);
    classes(&mut report, &status);
    durability(&mut report, &status);
    inputs(&mut report, &status.inputs);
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

/// The warnings follow the figures, since most of them qualify those.
fn durability(report: &mut Report, status: &Status) {
    let row = |name: &str, figures: &Durability| {
        [
            name.to_owned(),
            figures
                .disk_tolerance
                .map_or("unreadable now".into(), |disks| count(disks as u64, "disk")),
            time(figures.mttdl_current_seconds),
            time(figures.mttdl_repaired_seconds),
            figure(figures.loss_probability_24h),
            figure(figures.loss_probability_1y),
            if figures.exact { "exact" } else { "estimated" }.to_owned(),
        ]
    };
    let rows = status.classes.iter().map(|class| row(&class.name, &class.durability));
    report.table(
        [
            "DURABILITY",
            "CAN LOSE",
            "MTTDL NOW",
            "MTTDL REPAIRED",
            "LOSS IN 24H",
            "LOSS IN 1Y",
            "COUNT",
        ],
        rows.chain([row("whole pool", &status.durability)]),
    );
    for warning in &status.warnings {
        report.line(format!("Warning: {warning}"));
    }
}

fn inputs(report: &mut Report, inputs: &ModelInputs) {
    let row = |name: &str, input: Input, show: fn(f64) -> String| {
        [name.to_owned(), show(input.value), input.source.as_str().to_owned()]
    };
    report.table(
        ["MODEL INPUT", "VALUE", "SOURCE"],
        [
            row("disk MTTF", inputs.disk_mttf_seconds, time),
            row("unreadable bit rate", inputs.unreadable_bit_rate, figure),
            row("repair time", inputs.repair_time_seconds, time),
            row("  detection", inputs.detection_seconds, time),
            row("  grace", inputs.grace_seconds, time),
            row("  bytes to rebuild", inputs.rebuild_bytes, |bytes| size(bytes as u64)),
            row("  repair speed", inputs.repair_bytes_per_second, |bytes| {
                size(bytes as u64) + "/s"
            }),
            row("  wait for a new disk", inputs.replacement_wait_seconds, time),
        ],
    );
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
