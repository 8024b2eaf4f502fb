//! The hold on the catalog's state.
//!
//! Taking it twice on one thread deadlocks, but only if a commit comes between. So builds with
//! debug assertions refuse the second taking every time, which the simulator then finds at once.

use std::cell::Cell;
use std::ops::Deref;

use parking_lot::{RwLock, RwLockReadGuard};

use super::state::State;

thread_local!(static IS_HELD: Cell<bool> = const { Cell::new(false) });

pub(crate) struct Guard<'a>(RwLockReadGuard<'a, State>);

impl<'a> Guard<'a> {
    pub(super) fn new(state: &'a RwLock<State>) -> Self {
        debug_assert!(!IS_HELD.replace(true), "the catalog's state was taken twice at once");
        Self(state.read())
    }
}

impl Deref for Guard<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.0
    }
}

impl Drop for Guard<'_> {
    fn drop(&mut self) {
        if cfg!(debug_assertions) {
            IS_HELD.set(false);
        }
    }
}
