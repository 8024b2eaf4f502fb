//! The types that callers see. Nothing here is written to disk: stored forms are in `catalog`.

mod catalog;
mod classes;
mod error;
mod objects;
mod options;
mod status;

pub use self::{catalog::*, classes::*, error::*, objects::*, options::*, status::*};
