//! Finds the extents that have lain unused for long enough to go to a colder level.
//!
//! Use is recorded by the extent, and only now and then, so that reads cause few writes.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::Instant;

use super::Recoding;
use crate::base::{Level, Result};
use crate::catalog::{Extent, Stored, UsedRow, keys};

/// The extents are looked at this many times within the shortest wait, and at least hourly.
const LOOKS: u32 = 8;
const MAX_PERIOD: Duration = Duration::from_secs(3600);
const MAX_RECORDED: usize = 4096;

#[derive(Default)]
pub(super) struct Cooling {
    looked: Option<Instant>,
}

/// The next level in use below an extent's, and how long data waits for it.
fn next_level(recoding: &Recoding, extent: &Extent) -> Option<(Level, Duration)> {
    let (class, own) = (extent.class(), extent.level());
    let colder = (1..).map(Level::Cold).zip(&recoding.settings.classes.get(class)?.colder);
    let mut below = colder.filter(|&(level, _)| own != Level::Hot && level > own);
    below.find_map(|(level, options)| {
        recoding.classes.level(class, level).map(|_| (level, options.after))
    })
}

/// `None` if no class has a colder level.
fn period(recoding: &Recoding) -> Option<Duration> {
    let levels = recoding.settings.classes.values().flat_map(|class| &class.colder);
    levels.map(|level| MAX_PERIOD.min(level.after / LOOKS)).min()
}

impl Cooling {
    pub(super) fn look_again(&mut self) {
        self.looked = None;
    }

    pub(super) fn next_look(&self, recoding: &Recoding) -> Option<Duration> {
        Some(period(recoding)?.saturating_sub(self.looked?.elapsed()))
    }

    /// Records what has been used since the last look, and returns what is due, each with its level.
    pub(super) async fn due(&mut self, recoding: &Recoding) -> Result<Vec<(Stored, Level)>> {
        if period(recoding).is_none_or(|period| self.looked.is_some_and(|at| at.elapsed() < period))
        {
            return Ok(Vec::new());
        }
        self.looked = Some(Instant::now());
        let (index, millis) = (recoding.catalog.index()?, recoding.clock.now().service_millis);
        let read = std::mem::take(&mut *recoding.extents.activity.read_extents.lock());
        let (mut due, mut used) = (Vec::new(), Vec::new());
        for stored in recoding.extents.with_data() {
            let Some((level, after)) = next_level(recoding, &stored.extent) else { continue };
            let (id, length) = (stored.extent.id, stored.usage.length);
            match index.get(&keys::used(id))? {
                // A time in the future is from before a crash, or from the calendar, and is recorded anew.
                Some(row)
                    if row.length == length && row.millis <= millis && !read.contains(&id) =>
                {
                    if Duration::from_millis(millis - row.millis) >= after {
                        due.push((stored, level));
                    }
                }
                _ => used.push((id, UsedRow { millis, length })),
            }
            tokio::task::consume_budget().await;
        }
        for used in used.chunks(MAX_RECORDED).map(<[_]>::to_vec) {
            let record = recoding.catalog.commit(move |txn| {
                for (id, row) in used {
                    if txn.get(&keys::usage(id))?.is_some() {
                        txn.put(&keys::used(id), &row);
                    }
                }
                Ok(())
            });
            record
                .await
                .inspect_err(|_| recoding.extents.activity.read_extents.lock().extend(&read))?;
        }
        let bytes = due.iter().map(|(stored, _)| stored.usage.live_bytes).sum();
        recoding.moves.cooling_bytes.store(bytes, Relaxed);
        Ok(due)
    }
}
