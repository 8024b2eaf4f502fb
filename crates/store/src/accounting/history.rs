//! The pool's own record of its disks: how long they have served, and how many have died.
//!
//! The row is written only when a disk's standing changes. The time since then is worked out from
//! the pool's clock, so an idle pool writes nothing.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Accounting, YEAR};
use crate::api::DiskState;
use crate::base::{DiskId, Result, Worker};
use crate::catalog::Key;
use crate::disk::{Member, Members, Role};

/// Dead disks that have left the pool and are still known by their id, in case they return.
const MAX_DEPARTED: usize = 32;

/// The order and types of these fields are the stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct HistoryRow {
    /// When the disks took these standings.
    since_millis: u64,
    /// The service of all disks until then, added up.
    pub(super) service_seconds: u64,
    /// Deaths of disks that are no longer listed.
    earlier_deaths: u64,
    disks: BTreeMap<DiskId, Standing>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Standing {
    Serving,
    /// Being emptied, or emptied: its leaving is no death.
    Leaving,
    /// Until it comes back.
    Dead,
}

fn key() -> Key<HistoryRow> {
    Key::raw(Bytes::from_static(b"mdisk-history"))
}

fn standing(accounting: &Accounting, member: &Member, before: Option<Standing>) -> Standing {
    let was_leaving = before == Some(Standing::Leaving) || member.role() == Role::Draining;
    match member.state(accounting.settings.repair_grace) {
        DiskState::Online => Standing::Serving,
        DiskState::Draining => Standing::Leaving,
        _ if before == Some(Standing::Dead) => Standing::Dead,
        DiskState::Failed if !was_leaving || accounting.placer.depends_on(member.id) => {
            Standing::Dead
        }
        _ if was_leaving => Standing::Leaving,
        _ => Standing::Serving,
    }
}

impl HistoryRow {
    /// The record as of now. A pool that can't read it has none, which leaves the prior.
    pub(super) fn now(accounting: &Accounting, members: &Members) -> Self {
        Self::stored(accounting).unwrap_or_default().advanced(accounting, members)
    }

    fn stored(accounting: &Accounting) -> Result<Self> {
        Ok(accounting.catalog.index()?.get(&key())?.unwrap_or_default())
    }

    fn advanced(&self, accounting: &Accounting, members: &Members) -> Self {
        let (mut known, mut leaving) = (self.clone(), accounting.leaving.lock());
        leaving.retain(|id| self.disks.contains_key(id));
        known.disks.extend(leaving.iter().map(|&id| (id, Standing::Leaving)));
        let mut disks = BTreeMap::new();
        for (&id, member) in members {
            let standing = standing(accounting, member, known.disks.get(&id).copied());
            match standing {
                Standing::Leaving => leaving.insert(id),
                _ => leaving.remove(&id),
            };
            disks.insert(id, standing);
        }
        known.with(disks, accounting.clock.now().service_millis)
    }

    /// `disks` are the pool's members.
    fn with(&self, mut disks: BTreeMap<DiskId, Standing>, now_millis: u64) -> Self {
        let departed = (self.disks.iter().rev())
            .filter(|&(id, &standing)| standing != Standing::Leaving && !disks.contains_key(id));
        let departed: Vec<DiskId> = departed.map(|(&id, _)| id).collect();
        disks.extend(departed.iter().take(MAX_DEPARTED).map(|&id| (id, Standing::Dead)));
        // A row may have its time from a calendar that was wrong, which must not pass for decades
        // of faultless service.
        let seconds = (now_millis.saturating_sub(self.since_millis) / 1000).min(YEAR.as_secs());
        Self {
            since_millis: now_millis,
            service_seconds: self.service_seconds + seconds * self.count(Standing::Serving),
            earlier_deaths: self.earlier_deaths
                + departed.len().saturating_sub(MAX_DEPARTED) as u64,
            disks,
        }
    }

    fn count(&self, standing: Standing) -> u64 {
        self.disks.values().filter(|&&own| own == standing).count() as u64
    }

    pub(super) fn deaths(&self) -> u64 {
        self.earlier_deaths + self.count(Standing::Dead)
    }
}

/// Records each change of standing. One that can't be recorded now is tried again.
pub(super) async fn keep(accounting: &Accounting, worker: &mut Worker) {
    let mut recorded = None;
    loop {
        let seen = Some((
            accounting.disks.changes(),
            accounting.disks.states(accounting.settings.repair_grace),
        ));
        if recorded != seen && accounting.catalog.is_writable() {
            recorded = worker.note(record(accounting).await).and(seen);
        }
        worker.wait().await;
    }
}

async fn record(accounting: &Accounting) -> Result<()> {
    let before = HistoryRow::stored(accounting)?;
    let after = before.advanced(accounting, &accounting.disks.members());
    if after.disks == before.disks {
        return Ok(());
    }
    let commit = accounting.catalog.commit(move |txn| {
        txn.put(&key(), &after);
        Ok(())
    });
    commit.await
}

#[cfg(test)]
mod tests {
    use super::*;

    fn serving(ids: impl IntoIterator<Item = u32>) -> BTreeMap<DiskId, Standing> {
        ids.into_iter().map(|id| (DiskId(id), Standing::Serving)).collect()
    }

    #[test]
    fn row_stays_small_and_forgets_no_death() {
        let mut row = HistoryRow::default();
        for id in 0..=100 {
            row = row.with(serving([id]), u64::from(id) * 1000);
        }
        assert_eq!((row.deaths(), row.service_seconds, row.disks.len()), (100, 100, 33));
        assert_eq!(row.with(serving([99, 100]), 0).deaths(), 99);
    }

    #[test]
    fn clock_that_jumps_adds_at_most_a_year() {
        let row = HistoryRow::default().with(serving(0..2), 5000);
        assert_eq!(row.with(serving(0..2), 0).service_seconds, 0);
        assert_eq!(row.with(serving(0..2), u64::MAX).service_seconds, 2 * YEAR.as_secs());
    }
}
