//! The accidents that only some runs have, one kind to a file, each with what it demands.

pub(crate) mod copies;
pub(crate) mod domains;
pub(crate) mod flaws;
pub(crate) mod full;
pub(crate) mod miscoding;
pub(crate) mod shortages;
pub(crate) mod time;
pub(crate) mod upgrade;
