//! The types that callers see. Nothing here is written to disk: stored forms are in `catalog`.

mod catalog;
mod classes;
mod encryption;
mod error;
mod objects;
mod options;
mod status;
mod versions;

pub use self::{
    catalog::*, classes::*, encryption::*, error::*, objects::*, options::*, status::*, versions::*,
};
