//! `stripewise status`.

mod cluster;
mod reliability;
mod work;
mod workers;

use anyhow::Result;
use clap::Args;
use serde::Deserialize;
use serde_json::Value;
use stripewise_store::{Health, Status};

use super::{disk, history, wait};
use crate::admin::Daemon;
use crate::arguments::Pool;
use crate::terminal::{Report, print_json};
use crate::units::{count, ratio, size, time};

#[derive(Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    pool: Pool,
    /// Exit with 3 if the pool is degraded, and with 4 if some data can't be read
    #[arg(long)]
    check: bool,
    /// First follow repair until it ends, or can't go on without you
    #[arg(long)]
    wait: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(Arguments { pool, check, wait, json }: Arguments) -> Result<()> {
    let daemon = Daemon::find(&pool)?;
    let waited = if wait { wait::for_repair(&daemon) } else { Ok(()) };
    // A newer daemon's further keys are passed on.
    let whole: Value = daemon.status()?;
    let status = Status::deserialize(&whole)?;
    let mut report = describe(&status);
    super::bucket::describe_public(&mut report, &whole);
    if json { print_json(&whole) } else { report.print() }?;
    if check { waited.and(wait::require_health(&status)) } else { waited }
}

fn describe(status: &Status) -> Report {
    let mut report = Report::default();
    summary(&mut report, status);
    work::describe(&mut report, status);
    history::table(&mut report, &status.histories);
    status.cluster.iter().for_each(|cluster| cluster::describe(&mut report, cluster));
    disk::table(&mut report, &status.disks);
    classes(&mut report, status);
    reliability::explain(&mut report, status);
    repair(&mut report, status);
    workers::describe(&mut report, &status.workers);
    objects(&mut report, "UNREADABLE OBJECTS", &status.unreadable, status.objects_unreadable);
    objects(&mut report, "OBJECTS IN DOUBT", &status.in_doubt, status.objects_in_doubt);
    report
}

fn summary(report: &mut Report, status: &Status) {
    let missing =
        count(status.classes.iter().map(|class| class.fragments_missing).sum(), "fragment");
    let health = match status.health {
        _ if !status.histories.is_empty() => "out of service until its history is settled".into(),
        Health::Healthy => "healthy: every fragment is in place".to_owned(),
        Health::Unreadable if status.cluster.iter().any(|cluster| !cluster.catalog_reachable) => {
            "out of service until its catalog is back".to_owned()
        }
        Health::Unreadable => format!(
            "damaged: {} can't be read now",
            match status.objects_unreadable {
                0 => "part of its journal or data".to_owned(),
                objects => count(objects, "object"),
            }
        ),
        _ if status.objects_in_doubt > 0 => format!(
            "degraded: the data and the parity of {} disagree",
            count(status.objects_in_doubt, "object")
        ),
        _ if status.extents_crowded > 0 && status.rebuild_backlog_bytes == 0 => format!(
            "degraded, with {} crowded into too few failure domains, but everything can be read",
            count(status.extents_crowded, "extent")
        ),
        _ => format!("degraded, with {missing} out of place, but everything can be read"),
    };
    report.line(format!("Pool {} is {health}.", status.pool));
    if status.objects_lost > 0 {
        let lost = count(status.objects_lost, "object");
        report.line(format!("It has lost {lost}: see `stripewise lost`."));
    }
    report.line(reliability::headline(status));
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
    let journal = match status.cluster {
        Some(_) => String::new(),
        None => format!(
            "Journal copies: {} of {}. ",
            status.journal_copies, status.journal_copies_wanted
        ),
    };
    report.line(format!(
        "{journal}Scrub: {scrubbed}. Format: {}. Kernel: {}.",
        status.format, status.kernel
    ));
    if let Some(advice) = &status.upgrade {
        report.line(format!("Upgrade: {advice}."));
    }
}

fn classes(report: &mut Report, status: &Status) {
    let mut rows = Vec::new();
    for class in &status.classes {
        let [live, stored, free] =
            [class.live_bytes, class.stored_bytes, class.free_bytes].map(size);
        let [extents, missing] = [class.extents, class.fragments_missing].map(|n| n.to_string());
        rows.push([class.name.clone(), class.code.clone(), live, stored, free, extents, missing]);
        for level in class.levels.iter().filter(|_| class.levels.len() > 1) {
            let [live, stored] = [level.live_bytes, level.stored_bytes].map(size);
            let (name, none) = (format!("  {}", level.name), String::new);
            rows.push([name, level.code.clone(), live, stored, none(), none(), none()]);
        }
    }
    report.table(["CLASS", "CODE", "LIVE", "STORED", "FREE", "EXTENTS", "FRAGMENTS MISSING"], rows);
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
                ratio(row.predicted_read_bytes, row.finished_bytes),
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

fn objects(report: &mut Report, title: &'static str, names: &[String], total: u64) {
    if names.is_empty() {
        return;
    }
    report.table([title], names.iter().map(|name| [name.clone()]));
    let unlisted = total.saturating_sub(names.len() as u64);
    if unlisted > 0 {
        report.line(format!("and {unlisted} more"));
    }
}
