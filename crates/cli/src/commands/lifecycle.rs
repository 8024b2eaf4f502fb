//! `stripewise lifecycle`.

use anyhow::Result;
use clap::Subcommand;
use serde::Deserialize;
use serde_json::json;

use crate::admin::Daemon;
use crate::terminal::{Report, print_json};
use crate::units::{count, size, time};

/// A smaller lag is not worth a line.
const NOTABLE_SECONDS: u64 = 3600;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Show what a bucket's rules would do, the disabled ones included
    DryRun {
        /// The bucket's name
        bucket: String,
        /// Look this many days ahead
        #[arg(long, value_name = "DAYS", default_value_t = 0)]
        in_days: u32,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
}

#[derive(Deserialize)]
struct Outcome {
    behind_seconds: u64,
    count: u64,
    deleted_bytes: u64,
    steps: Vec<Step>,
}

#[derive(Deserialize)]
struct Step {
    action: String,
    key: String,
    id: String,
    bytes: u64,
    rule: String,
}

pub(super) fn run(daemon: &Daemon, Action::DryRun { bucket, in_days, json }: Action) -> Result<()> {
    let answer =
        daemon.post("lifecycle/dry-run", json!({ "bucket": bucket, "in_days": in_days }))?;
    if json {
        return print_json(&answer);
    }
    let (outcome, mut report) = (Outcome::deserialize(answer)?, Report::default());
    let shown = outcome.steps.len() as u64;
    if shown > 0 {
        let row = |step: Step| [step.action, size(step.bytes), step.rule, step.id, step.key];
        report.table(["ACTION", "SIZE", "RULE", "ID", "KEY"], outcome.steps.into_iter().map(row));
    }
    if outcome.count > shown {
        report.line(format!("These are the first {shown}."));
    }
    let (steps, bytes) = (count(outcome.count, "step"), size(outcome.deleted_bytes));
    report.line(format!("The rules would take {steps}, and delete {bytes} for good."));
    if outcome.behind_seconds >= NOTABLE_SECONDS {
        report.line(format!(
            "They are {} behind the calendar, since they count only running time. If the calendar \
             is right, set them again to catch up.",
            time(outcome.behind_seconds as f64)
        ));
    }
    report.print()
}
