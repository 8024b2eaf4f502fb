//! A self-repairing object store over a set of disks.
//!
//! [`Store::open`] takes some directories, and gives buckets of objects that are erasure-coded
//! across them. It notices a lost disk, rebuilds what the disk held, and says in its [`Status`]
//! what that cost and how likely the pool is to lose data. See `examples/lose_a_disk.rs`.
//!
//! The modules are layers, listed here from the bottom up. Each imports only from earlier paragraphs,
//! and a test keeps it so.

mod api;

mod base;

#[doc(hidden)]
pub mod environment;

mod disk;

mod journal;

mod catalog;

mod coordination;
mod settings;

mod placement;

mod classes;
mod extent;

mod membership;
mod moves;
mod tiering;

mod accounting;
mod cluster;
mod objects;

mod workers;

#[cfg(fuzzing)]
pub mod fuzz;
mod store;

pub use accounting::candidates::candidate_codes;
pub use accounting::{Choice, Chooser};
pub use api::*;
pub use classes::resolve::default_code;
pub use objects::{plain::ByteStream, read::Reader, write::Writer};
pub use store::Store;
#[doc(hidden)]
pub use tiering::landlord;
