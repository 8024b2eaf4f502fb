//! The pool's own time, which no step of the calendar moves.
//!
//! It starts at the calendar's reading when the pool first keeps it, so that the times in older rows
//! keep their meaning. From then on it follows the monotonic clock, and a row carries it from one run
//! to the next and from host to host. The row is written only when the disks are at work anyway, and
//! at a stop, so a crash may lose some idle time.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::rows::ClockRow;
use super::txn::Txn;
use super::{Catalog, keys};
use crate::environment::Environment;

/// The calendar has stepped if it has gained or lost this much.
const STEP_MILLIS: u64 = 2_000;

#[derive(Clone, Copy)]
pub(crate) struct Time {
    /// Advances only while the pool runs. Whatever deletes, moves data or earns credit uses this.
    pub(crate) service_millis: u64,
    /// Also advances by what the calendar gains while the pool is stopped, since data rots then too.
    /// That can't be told from a step, so only scrubbing uses this, where too much time is safe.
    pub(crate) age_millis: u64,
}

pub(crate) struct Clock {
    catalog: Arc<Catalog>,
    environment: Arc<Environment>,
    /// Tells this run's rows from those of other runs and hosts.
    run: u64,
    anchor: Mutex<Anchor>,
}

struct Anchor {
    instant: Instant,
    time: Time,
    /// The last row that was taken up or written.
    row: Option<ClockRow>,
}

fn calendar_lead(calendar_millis: u64, age_millis: u64) -> i64 {
    calendar_millis.wrapping_sub(age_millis) as i64
}

impl Clock {
    pub(crate) fn new(catalog: &Arc<Catalog>, environment: &Arc<Environment>) -> Arc<Self> {
        let run = environment.unix_millis();
        let time = Time { service_millis: run, age_millis: run };
        let anchor = Mutex::new(Anchor { instant: Instant::now(), time, row: None });
        Arc::new(Self { catalog: catalog.clone(), environment: environment.clone(), run, anchor })
    }

    /// It takes the catalog's state, so the caller must not hold that.
    pub(crate) fn now(&self) -> Time {
        let state = self.catalog.state();
        let mut anchor = self.anchor.lock();
        let is_news =
            |row: &ClockRow| anchor.row.is_none_or(|known| known != *row && row.run != self.run);
        if let Some(row) = state.clock.filter(is_news) {
            let stopped = match anchor.row {
                None => self.environment.unix_millis().saturating_sub(row.calendar_millis),
                Some(_) => 0,
            };
            let age_millis = row.age_millis.saturating_add(stopped);
            let time = Time { service_millis: row.service_millis, age_millis };
            *anchor = Anchor { instant: Instant::now(), time, row: Some(row) };
        }
        let elapsed = anchor.instant.elapsed().as_millis() as u64;
        // The last scrub is never in the future, whichever clock it was recorded by.
        let scrubbed = state.scrub.started_millis.max(state.scrub.finished_millis.unwrap_or(0));
        anchor.time.age_millis = anchor.time.age_millis.max(scrubbed.saturating_sub(elapsed));
        Time {
            service_millis: anchor.time.service_millis + elapsed,
            age_millis: anchor.time.age_millis + elapsed,
        }
    }

    /// Records the time, and returns it.
    pub(crate) fn record_time(&self, txn: &mut Txn) -> Time {
        let now @ Time { service_millis, age_millis } = self.now();
        let calendar_millis = self.environment.unix_millis();
        let row = ClockRow { run: self.run, service_millis, age_millis, calendar_millis };
        self.anchor.lock().row.get_or_insert(row);
        txn.put(&keys::clock(), &row);
        now
    }

    /// How far the calendar is ahead of the pool's age, and whether the catalog has that right.
    pub(crate) fn calendar_lead_millis(&self) -> (i64, bool) {
        let lead = calendar_lead(self.environment.unix_millis(), self.now().age_millis);
        let row = self.catalog.state().clock;
        let recorded = row.map(|row| calendar_lead(row.calendar_millis, row.age_millis));
        // The recorded one is preferred, since it does not flicker from one reading to the next.
        recorded
            .filter(|recorded| recorded.abs_diff(lead) < STEP_MILLIS)
            .map_or((lead, false), |recorded| (recorded, true))
    }
}
