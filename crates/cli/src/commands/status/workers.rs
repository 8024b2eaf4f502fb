//! The lines of `stripewise status` on the background workers.

use stripewise_store::{WorkerState, WorkerStatus};

use crate::terminal::Report;

/// A worker gets a row if there is something to say of it. The others are only named.
pub(super) fn describe(report: &mut Report, workers: &[WorkerStatus]) {
    let is_quiet = |worker: &&WorkerStatus| {
        worker.state == WorkerState::Idle && worker.total == 0 && worker.last_error.is_none()
    };
    let (quiet, others): (Vec<_>, Vec<_>) = workers.iter().partition(is_quiet);
    let row = |worker: &&WorkerStatus| {
        let progress = (worker.total > 0).then(|| format!("{} of {}", worker.done, worker.total));
        [
            worker.name.clone(),
            worker.state.as_str().into(),
            progress.unwrap_or_default(),
            worker.errors.to_string(),
            worker.last_error.clone().unwrap_or_default(),
        ]
    };
    if !others.is_empty() {
        report
            .table(["WORKER", "STATE", "PROGRESS", "ERRORS", "LAST ERROR"], others.iter().map(row));
    }
    for (number, line) in quiet.chunks(8).enumerate() {
        let names = Vec::from_iter(line.iter().map(|worker| &worker.name[..])).join(" ");
        report.line(format!("{:13} {names}", if number == 0 { "Idle workers:" } else { "" }));
    }
}
