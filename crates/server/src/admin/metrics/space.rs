//! The series on where data lies and how it is moving: room, levels, targets and progress.

use stripewise_store::{HotStatus, Status};

use super::Page;

pub(super) fn export(page: &Page, status: &Status) {
    let capacity = &status.capacity;
    page.single(
        "usable_bytes",
        "Bytes of objects that the pool holds, or can still take in the default class.",
        capacity.usable_bytes as f64,
    );
    page.single(
        "can_rebuild_largest_disk",
        "1 if the other disks could take what the largest holds.",
        capacity.can_rebuild_largest_disk.into(),
    );
    classes(page, status);
    moves(page, status);
    if let Some(status) = &status.hot {
        hot(page, status);
    }
}

fn classes(page: &Page, status: &Status) {
    let free = page.gauge("class_free_bytes", ["class"], "Bytes of objects that would still fit.");
    let live = page.gauge("level_live_bytes", ["class", "level"], "Bytes of objects in a level.");
    let stored = page.gauge("level_stored_bytes", ["class", "level"], "Bytes of its fragments.");
    let target =
        page.gauge("durability_target", ["class"], "The highest acceptable chance of loss a year.");
    let met = page.gauge(
        "durability_target_met",
        ["class"],
        "1 if the chance is no higher, now or when full.",
    );
    for class in &status.classes {
        free([&class.name], class.free_bytes as f64);
        for level in &class.levels {
            live([&class.name, &level.name], level.live_bytes as f64);
            stored([&class.name, &level.name], level.stored_bytes as f64);
        }
        if let Some(goal) = &class.target {
            target([&class.name], goal.loss_probability_1y);
            met([&class.name], goal.met.into());
        }
    }
}

fn moves(page: &Page, status: &Status) {
    let left = page.gauge("move_left_bytes", ["kind"], "Bytes still to move.");
    let moved = page.counter("moved_bytes_total", ["kind"], "Bytes moved.");
    let seconds = page.gauge("move_left_seconds", ["kind"], "The time left at the recent speed.");
    for (kind, progress) in [("recoding", &status.recoding), ("rebalancing", &status.rebalancing)] {
        left([kind], progress.bytes_left as f64);
        moved([kind], progress.bytes_moved as f64);
        if let Some(time) = progress.seconds_left {
            seconds([kind], time);
        }
    }
}

fn hot(page: &Page, hot: &HotStatus) {
    page.single("hot_budget_bytes", "Room that the hot level may take.", hot.budget_bytes as f64);
    page.single("hot_used_bytes", "Room that it takes, with every copy.", hot.used_bytes as f64);
    let reads = page.counter("hot_reads_total", ["result"], "Reads in classes with a hot level.");
    reads(["hit"], hot.hits as f64);
    reads(["miss"], hot.misses as f64);
    let moves = page.counter("hot_moves_total", ["kind"], "Objects moved into or out of it.");
    moves(["destage"], hot.destaged as f64);
    moves(["promotion"], hot.promoted as f64);
    moves(["demotion"], hot.demoted as f64);
}
