//! The types that callers see. Nothing here is written to disk: stored forms are in `catalog`.

pub(crate) mod classes;
pub(crate) mod error;
pub(crate) mod objects;
pub(crate) mod options;
pub(crate) mod status;
