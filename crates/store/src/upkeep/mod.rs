//! The background work other than repair.

mod class_commands;
pub(crate) mod classes;
pub(crate) mod compact;
pub(crate) mod journal;
pub(crate) mod membership;
pub(crate) mod operator;
mod roster;
pub(crate) mod scrub;
pub(crate) mod sweep;
pub(crate) mod targets;
pub(crate) mod upgrade;
