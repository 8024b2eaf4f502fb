//! Which disk holds which fragment. Every placement is checked with the code's own planner.

pub(crate) mod capacity;
pub(crate) mod choose;
pub(crate) mod complete;
pub(crate) mod crowding;
pub(crate) mod domains;
pub(crate) mod pattern;
pub(crate) mod room;
mod shares;
pub(crate) mod survival;
