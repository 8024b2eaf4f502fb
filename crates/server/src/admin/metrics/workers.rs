//! The background workers' series.

use stripewise_store::{Status, WorkerState};

use super::Page;

/// A label is stored with every sample, so a long error is cut short. `status` has all of it.
const MAX_ERROR_CHARS: usize = 200;

pub(super) fn export(page: &Page, status: &Status) {
    let in_state =
        page.gauge("worker_state", ["worker", "state"], "1 if a worker is in this state.");
    let turns =
        page.counter("worker_turns_total", ["worker"], "How often a worker has been woken.");
    let done = page.gauge(
        "worker_items_done",
        ["worker"],
        "Items that a worker's latest pass has covered.",
    );
    let total = page.gauge("worker_items", ["worker"], "Items that this pass has in all.");
    let errors = page.counter("worker_errors_total", ["worker"], "How often a worker has failed.");
    let last_error = page.gauge(
        "worker_last_error",
        ["worker", "error"],
        "Always 1: the label has a worker's last error.",
    );
    for worker in &status.workers {
        let name = &worker.name[..];
        for &state in WorkerState::ALL {
            in_state([name, state.as_str()], (worker.state == state).into());
        }
        turns([name], worker.turns as f64);
        done([name], worker.done as f64);
        total([name], worker.total as f64);
        errors([name], worker.errors as f64);
        if let Some(error) = &worker.last_error {
            last_error([name, &String::from_iter(error.chars().take(MAX_ERROR_CHARS))], 1.0);
        }
    }
}
