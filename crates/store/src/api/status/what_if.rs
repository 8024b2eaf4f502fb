//! The answer to "what if these disks failed now?".

use serde::{Deserialize, Serialize};

/// The pool as it would be if some disks failed at once, on top of its present damage.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WhatIf {
    /// Whether every part of the journal would still have a copy.
    pub journal_survives: bool,
    /// Whether more than half of the disks would be left, without which the pool is read-only.
    pub has_majority: bool,
    /// Every class that holds data.
    pub classes: Vec<ClassWhatIf>,
}

/// What would become of one class, with all of its levels.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClassWhatIf {
    /// Its name.
    pub name: String,
    /// Extents that could not be decoded.
    pub extents_lost: u64,
    /// The live bytes in those. Ranges on the remaining disks could still be read.
    pub live_bytes_at_risk: u64,
    /// Bytes of fragments that would be out of place in the other extents.
    pub rebuild_bytes: u64,
    /// How many more disks could then be lost, whichever they are. Never overstated. `None` if an
    /// extent or the journal would be lost.
    pub disk_tolerance: Option<usize>,
}
