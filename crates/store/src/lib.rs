//! A self-repairing object store over a set of disks.
//!
//! [`Store::open`] takes some directories, and gives buckets of objects that are erasure-coded
//! across them. It notices a lost disk, rebuilds what the disk held, and says in its [`Status`]
//! what that cost and how likely the pool is to lose data. See `examples/lose_a_disk.rs`.

mod accounting;
mod api;
mod catalog;
mod clock;
mod cluster;
mod disk;
#[doc(hidden)]
pub mod environment;
mod extent;
#[cfg(fuzzing)]
pub mod fuzz;
mod ids;
mod journal;
mod moves;
mod objects;
mod open;
mod placement;
mod pool;
mod repair;
mod settings;
mod store;
mod throttle;
mod tiering;
mod traffic;
mod upkeep;

pub use accounting::candidates::candidate_codes;
pub use api::classes::{ClassInfo, ColderInfo};
pub use api::error::{Error, OpenError};
pub use api::objects::{
    Attributes, BucketInfo, ListQuery, Listing, ObjectInfo, PartInfo, Precondition, UploadInfo,
};
pub use api::options::*;
pub use api::status::*;
pub use cluster::migrate::Migrated;
pub use cluster::restore::Restored;
pub use objects::read::Reader;
pub use objects::stream::ByteStream;
pub use objects::write::Writer;
pub use store::Store;
#[doc(hidden)]
pub use tiering::landlord;
pub use upkeep::classes::default_code;
