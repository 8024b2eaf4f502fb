//! Finds an index, makes a new one, and puts either in service.

use std::sync::Arc;
use std::time::Duration;

use super::index::{Index, Marker};
use super::state::State;
use super::{Catalog, Numbered};
use crate::base::{Change, Result, one_line};
use crate::environment::{IndexError, MemoryTree};

/// How long a read waits for a new index. Most clients give up soon after.
const MAX_WAIT: Duration = Duration::from_secs(25);

/// An index, and the state that it holds.
pub(super) type Loaded = (Numbered, State);

pub(super) fn with_state(index: Numbered) -> Result<Loaded, IndexError> {
    let state = State::load(&index.1)?;
    Ok((index, state))
}

impl Catalog {
    /// The index in service or, with none, the one that an earlier run left. One of another pool is
    /// set aside.
    pub(super) fn usable_index(&self) -> Option<Numbered> {
        let (open, held) = (self.index.read().clone(), self.held.lock().take());
        let is_sound = |(_, index): &Numbered| index.failure().is_none();
        match open {
            Ok(open) => Some(open).filter(is_sound),
            Err(_) => held.filter(is_sound).or_else(|| self.index_on_drive()),
        }
    }

    /// Keeps an index on its drive open for the next try. It may be all that shows the disks to be
    /// old, and if it once failed to open again they would be taken for the newest.
    pub(super) fn hold(&self, index: Option<Numbered>) {
        *self.held.lock() = index.filter(|(number, _)| number.is_some());
    }

    pub(super) fn index_on_drive(&self) -> Option<Numbered> {
        let (number, index) = self.index_dir()?.find()?;
        if index.marker().pool == self.pool {
            return Some((Some(number), Arc::new(index)));
        }
        self.set_aside((Some(number), Arc::new(index)));
        None
    }

    /// Keeps an index that knows what the disks don't from being used or removed. It must not be in
    /// service.
    pub(super) fn set_aside(&self, (number, index): Numbered) {
        drop(index);
        if let (Some(index_dir), Some(number)) = (self.index_dir(), number)
            && let Err(error) = index_dir.set_aside(number)
        {
            tracing::warn!(%error, "an index of another history could not be set aside");
        }
    }

    /// An empty index, beside the one in service. It is in memory if its drive can't take it.
    pub(super) fn new_index(&self) -> (Option<u64>, Index) {
        match self.index_dir().map(|index_dir| index_dir.create(self.pool)) {
            Some(Ok((number, index))) => (Some(number), index),
            Some(Err(error)) => self.index_in_memory(error),
            None => (None, Index::new(Box::<MemoryTree>::default(), self.pool)),
        }
    }

    pub(super) fn index_in_memory(&self, why: IndexError) -> (Option<u64>, Index) {
        if self.drive_failure.lock().replace(why).is_none() {
            self.index_warning().iter().for_each(|it| tracing::error!("{}", one_line(it)));
        }
        (None, Index::new(Box::<MemoryTree>::default(), self.pool))
    }

    /// Says so if the index's drive is full or has failed.
    pub(crate) fn index_warning(&self) -> Option<String> {
        let unwritten = self.index().ok().and_then(|index| index.trouble());
        let why = self.drive_failure.lock().clone().or(unwritten)?;
        Some(format!(
            "index_dir {} is on a drive that is full or failing ({why}), so the index is kept in \
             memory. No data is at risk, but memory grows with the number of objects: make room \
             on that drive, or replace it",
            self.index_dir()?.path.display()
        ))
    }

    pub(super) fn abandon(&self, number: Option<u64>, index: Index) {
        drop(index);
        self.index_dir()
            .iter()
            .for_each(|index_dir| index_dir.remove(|other| Some(other) == number));
    }

    pub(super) fn install(&self, loaded: Result<Loaded>, keep_others: bool) -> Result<()> {
        let (new, keep) = match loaded {
            Ok((index, state)) => (Some(state), Ok(index)),
            Err(error) => (None, Err(error)),
        };
        // Dropped after the locks, since closing a database waits for its drive.
        let replaced = {
            let mut state = self.state.write();
            if let Some(mut new) = new {
                (new.changes, new.layout_changes) = (state.changes + 1, state.layout_changes + 1);
                *state = new;
            }
            std::mem::replace(&mut *self.index.write(), keep.clone())
        };
        self.installed.notify_waiters();
        self.changed.raise();
        drop(replaced);
        if let (Some(keep), Some(index_dir)) = (keep?.0, self.index_dir()) {
            *self.drive_failure.lock() = None;
            if !keep_others {
                index_dir.remove(|number| number != keep);
            }
        }
        Ok(())
    }

    /// Waits while an index that has failed is being replaced, so that a read is late and not refused.
    pub(crate) async fn index_replaced(&self) {
        let installed = self.installed.notified();
        if self.index.read().as_ref().is_ok_and(|(_, index)| index.failure().is_some()) {
            let _ = tokio::time::timeout(MAX_WAIT, installed).await;
        }
    }

    /// Shows durable changes, in key order, in the index and the state at once.
    pub(super) fn apply(
        &self,
        index: &Index,
        changes: &[Change],
        marker: Marker,
    ) -> Result<(), IndexError> {
        let mut state = self.state.write();
        // Whoever this wakes sees the change, since it must first wait for the state.
        self.changed.raise();
        index.apply_marked(changes, marker)?;
        index.note(
            changes.iter().try_for_each(|change| state.apply(&change.key, change.value.as_deref())),
        )
    }

    /// Lets a later start tell disks that are not mounted from new ones.
    pub(crate) fn remember_pool(&self) {
        if let Some(Err(error)) = self.index_dir().map(|index_dir| index_dir.remember(self.pool)) {
            tracing::warn!(%error, "the index directory can't be written to");
        }
    }
}
