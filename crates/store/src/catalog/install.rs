//! Finds an index, makes a new one, and puts either in service.

use std::sync::Arc;

use super::index::{Index, IndexError, Marker, MemoryTree};
use super::state::State;
use super::{Catalog, Numbered};
use crate::Error;
use crate::journal::frame::Change;

/// An index, and the state that it holds.
pub(super) type Loaded = (Numbered, State);

pub(super) fn with_state(index: Numbered) -> Result<Loaded, IndexError> {
    let state = State::load(&index.1)?;
    Ok((index, state))
}

impl Catalog {
    pub(super) fn usable_index(&self) -> Option<Numbered> {
        let found = match self.index.read().clone() {
            Ok(open) => Some(open).filter(|(_, index)| index.failure().is_none()),
            Err(_) => self
                .home
                .lock()
                .as_ref()?
                .find()
                .map(|(number, index)| (Some(number), Arc::new(index))),
        };
        found.filter(|(_, index)| index.marker().pool == self.pool)
    }

    /// An empty index, beside the one in service.
    pub(super) fn new_index(&self) -> Result<(Option<u64>, Index), IndexError> {
        Ok(match &*self.home.lock() {
            Some(home) => home.create(self.pool).map(|(number, index)| (Some(number), index))?,
            None => (None, Index::new(Box::<MemoryTree>::default(), self.pool)),
        })
    }

    pub(super) fn abandon(&self, number: Option<u64>, index: Index) {
        drop(index);
        self.home.lock().iter().for_each(|home| home.remove(|other| Some(other) == number));
    }

    pub(super) fn install(
        &self,
        loaded: Result<Loaded, Error>,
        keep_others: bool,
    ) -> Result<(), Error> {
        let (index, mut new) =
            loaded.inspect_err(|error| *self.index.write() = Err(error.clone()))?;
        let keep = index.0;
        {
            let mut state = self.state.write();
            (new.changes, new.layout_changes) = (state.changes + 1, state.layout_changes + 1);
            (*state, *self.index.write()) = (new, Ok(index));
        }
        if let (Some(home), Some(keep), false) = (&*self.home.lock(), keep, keep_others) {
            home.remove(|number| number != keep);
        }
        Ok(())
    }

    /// Shows durable changes, in key order, in the index and the state at once.
    pub(super) fn apply(
        &self,
        index: &Index,
        changes: &[Change],
        marker: Marker,
    ) -> Result<(), IndexError> {
        let mut state = self.state.write();
        index.apply_marked(changes, marker)?;
        index.note(
            changes.iter().try_for_each(|change| state.apply(&change.key, change.value.as_deref())),
        )
    }

    /// Lets a later start tell disks that are not mounted from new ones.
    pub(crate) fn remember_pool(&self) {
        if let Some(Err(error)) = self.home.lock().as_ref().map(|home| home.remember(self.pool)) {
            tracing::warn!(%error, "the index directory can't be written to");
        }
    }
}
