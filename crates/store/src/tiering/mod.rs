//! The hot level: a mirror above each class's code, with one budget for all classes.
//!
//! An object in it is either modified, and lies nowhere else, or has a copy there beside its coded
//! form. Both are rows of the catalog, which is the only truth: the tiering worker holds just the order
//! in which they are to leave, and can rebuild that at any time.

mod hot;
pub mod landlord;

pub(crate) use self::hot::{Hot, Reservation};
pub(crate) use self::landlord::{Landlord, Notice, Terms};
