//! The hot level: a mirror above each class's code, with one budget for all classes.
//!
//! An object in it is either modified, and lies nowhere else, or has a copy there beside its coded
//! form. Both are rows of the catalog, which is the only truth: the [`keeper`] holds just the order
//! in which they are to leave, and can rebuild that at any time.

pub(crate) mod hot;
pub(crate) mod keeper;
pub mod landlord;
pub(crate) mod level;
mod tenants;
