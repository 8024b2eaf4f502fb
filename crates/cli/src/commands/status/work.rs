//! The lines of `stripewise status` on room, and on work under way.

use stripewise_store::{DiskState, Health, Progress, Status};

use crate::terminal::Report;
use crate::units::{figure, size, time};

pub(super) fn describe(report: &mut Report, status: &Status) {
    let capacity = &status.capacity;
    report.line(format!(
        "Capacity: {} free of {} usable. There is {}room to rebuild {}.",
        size(capacity.free_bytes),
        size(capacity.usable_bytes),
        if capacity.can_rebuild_largest_disk { "" } else { "no " },
        if status.rebuild_backlog_bytes > 0 { "a further disk" } else { "the largest disk" }
    ));
    if let Some(hot) = &status.hot {
        let hits = match hot.hits + hot.misses {
            0 => "no reads yet".to_owned(),
            reads => format!("{}% of reads hit", figure(100.0 * hot.hits as f64 / reads as f64)),
        };
        let (used, budget) = (size(hot.used_bytes), size(hot.budget_bytes));
        report.line(format!("Hot level: {used} of {budget}; {hits}."));
    }
    if let left @ 1.. = status.rebuild_backlog_bytes {
        report.line(format!("Repair: {} left; {}.", size(left), repair_outlook(status)));
    }
    for (name, progress) in [("Re-coding", &status.recoding), ("Rebalancing", &status.rebalancing)]
    {
        if let left @ 1.. = progress.bytes_left {
            report.line(format!("{name}: {} left{}.", size(left), move_outlook(progress)));
        }
    }
}

fn repair_outlook(status: &Status) -> String {
    let inputs = &status.inputs;
    if status.read_only.is_some() {
        "stopped while the pool is read-only".into()
    } else if status.extents_without_room > 0 {
        "waiting for a disk with room".into()
    } else if status.health == Health::Unreadable {
        "some of it needs disks that are out".into()
    } else if status.disks.iter().any(|disk| disk.state == DiskState::Missing) {
        format!("a missing disk gets {} to return", time(inputs.grace_seconds.value))
    } else {
        let seconds = status.rebuild_backlog_bytes as f64 / inputs.repair_bytes_per_second.value;
        format!("about {}", time(seconds.ceil()))
    }
}

fn move_outlook(progress: &Progress) -> String {
    match (&progress.held_up, progress.seconds_left) {
        (Some(reason), _) => format!("; held up: {reason}"),
        (None, Some(seconds)) => format!("; about {}", time(seconds.ceil())),
        (None, None) => String::new(),
    }
}
