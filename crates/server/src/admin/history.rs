//! What the pool's figures have been since the daemon started: for the status page, and the log.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, UNIX_EPOCH};

use serde::Serialize;
use stripewise_store::{Health, Status, Store};

use super::metrics::mttdl_by_basis;

const INTERVAL: Duration = Duration::from_secs(1);
const MOST_POINTS: usize = 1000;
/// A figure that moves by less than this factor gets no new point. The chart spans decades.
const STEP: f64 = 1.1;

#[derive(Default)]
pub(crate) struct History(Mutex<Record>);

#[derive(Default, Clone, Serialize)]
pub(super) struct Record {
    /// Oldest first. Each holds until the next.
    points: VecDeque<Point>,
    /// The most that has awaited rebuilding since nothing did.
    peak_backlog_bytes: u64,
}

#[derive(Clone, Serialize)]
struct Point {
    /// The calendar may have stepped since, so `unix_seconds` is worked out from this when shown.
    #[serde(skip)]
    taken: Instant,
    unix_seconds: f64,
    /// Each class's, `current` and then `repaired`.
    mttdl_seconds: BTreeMap<String, [f64; 2]>,
    disk_mttf_seconds: f64,
    repair_time_seconds: f64,
}

pub(super) fn unix_seconds() -> f64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

impl History {
    /// Never returns.
    pub(crate) async fn follow(&self, store: &Store) {
        let mut health = Health::Healthy;
        loop {
            let status = store.status();
            if std::mem::replace(&mut health, status.health) != status.health {
                log_health(&status);
            }
            self.lock().add(Point::of(&status), status.rebuild_backlog_bytes);
            tokio::time::sleep(INTERVAL).await;
        }
    }

    pub(super) fn record(&self) -> Record {
        let (mut record, now) = (self.lock().clone(), unix_seconds());
        for point in &mut record.points {
            point.unix_seconds = now - point.taken.elapsed().as_secs_f64();
        }
        record
    }

    fn lock(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn log_health(status: &Status) {
    let fragments_missing: u64 = status.classes.iter().map(|class| class.fragments_missing).sum();
    let (objects, disk_tolerance) = (status.objects_unreadable, status.durability.disk_tolerance);
    match status.health {
        Health::Healthy => tracing::info!(disk_tolerance, "the pool is healthy"),
        // The store has said why.
        Health::Unreadable if status.cluster.iter().any(|cluster| !cluster.catalog_reachable) => {}
        Health::Unreadable => tracing::error!(objects, "some data can't be read"),
        _ => tracing::warn!(fragments_missing, disk_tolerance, "the pool is degraded"),
    }
}

impl Record {
    fn add(&mut self, point: Point, backlog_bytes: u64) {
        self.peak_backlog_bytes =
            if backlog_bytes == 0 { 0 } else { self.peak_backlog_bytes.max(backlog_bytes) };
        if self.points.back().is_some_and(|last| last.is_like(&point)) {
            return;
        }
        if self.points.len() == MOST_POINTS {
            self.points.pop_front();
        }
        self.points.push_back(point);
    }
}

impl Point {
    fn of(status: &Status) -> Self {
        let classes = status.classes.iter().map(|class| {
            (class.name.clone(), mttdl_by_basis(&class.durability).map(|(_, seconds)| seconds))
        });
        Self {
            taken: Instant::now(),
            unix_seconds: unix_seconds(),
            mttdl_seconds: classes.collect(),
            disk_mttf_seconds: status.inputs.disk_mttf_seconds.value,
            repair_time_seconds: status.inputs.repair_time_seconds.value,
        }
    }

    fn is_like(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|point| point.mttdl_seconds.values().flatten());
        self.mttdl_seconds.keys().eq(other.mttdl_seconds.keys())
            && ours.zip(theirs).all(|(a, b)| a.max(*b) <= STEP * a.min(*b))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn point(time: usize, current: f64) -> Point {
        Point {
            taken: Instant::now(),
            unix_seconds: time as f64,
            mttdl_seconds: [("STANDARD".to_owned(), [current, 1e9])].into(),
            disk_mttf_seconds: 1.0,
            repair_time_seconds: 1.0,
        }
    }

    #[test]
    fn only_changes_are_kept_and_only_the_newest() {
        let mut record = Record::default();
        for (time, current) in [1e9, 1.05e9, 1e6, 0.0, 0.0, 1e9].into_iter().enumerate() {
            record.add(point(time, current), 0);
        }
        let times: Vec<_> = record.points.iter().map(|point| point.unix_seconds).collect();
        assert_eq!(times, [0.0, 2.0, 3.0, 5.0]);
        (6..5000).for_each(|time| record.add(point(time, (time % 2) as f64), 0));
        assert_eq!((record.points.len(), record.points[0].unix_seconds), (MOST_POINTS, 4000.0));
    }

    #[test]
    fn each_repair_has_its_own_peak() {
        let mut record = Record::default();
        let peaks = [5, 9, 3, 0, 2].map(|backlog| {
            record.add(point(0, 1.0), backlog);
            record.peak_backlog_bytes
        });
        assert_eq!(peaks, [5, 9, 9, 0, 2]);
    }
}
