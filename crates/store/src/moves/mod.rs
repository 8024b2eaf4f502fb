//! Moves objects between codes, classes and levels while the pool serves them.
//!
//! Every move is the same: copy spans into new extents, sync them, then repoint their owners in
//! one commit. The old bytes are dead only after that, so one complete form always exists. What is
//! left to move can be read off the catalog, so a restart takes up where the last run stopped.

mod evacuate;
mod mover;
mod progress;
pub(crate) mod reclass;

use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

pub(crate) use self::evacuate::evacuate;
pub(crate) use self::mover::{MoveKind, MoveTask, Mover};
pub(crate) use self::progress::Tracker;
use crate::base::{ExtentId, component};
use crate::catalog::Catalog;
use crate::classes::Classes;
use crate::extent::Extents;
use crate::settings::Settings;

component! {
    /// What the movers share.
    pub(crate) struct Moves;
    uses { catalog: Catalog, settings: Settings, classes: Classes, extents: Extents }
    owns {
        pub(crate) recoding: Tracker,
        /// The bytes that are due for a colder level.
        pub(crate) cooling_bytes: AtomicU64,
        /// The extent that re-coding is emptying, which compaction would otherwise race it for.
        pub(crate) in_hand: Mutex<Option<ExtentId>>,
    }
}
