//! The part of a report on where data lies and how it is moving: room, levels and progress.

use serde::{Deserialize, Serialize};

/// The room in the pool, in bytes of objects.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Capacity {
    /// What all classes hold, plus `free_bytes`.
    pub usable_bytes: u64,
    /// What can still be written in the default class.
    pub free_bytes: u64,
    /// Whether the others could take what the largest disk holds now, at full tolerance.
    pub can_rebuild_largest_disk: bool,
}

/// The hot level, which all classes share.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HotStatus {
    /// The room that it may take.
    pub budget_bytes: u64,
    /// The room that its objects take, with every copy counted.
    pub used_bytes: u64,
    /// Reads that it has served since the pool was opened.
    pub hits: u64,
    /// Other reads in classes that have a hot level.
    pub misses: u64,
    /// Objects and parts that have been encoded into their class's code, and have left it.
    pub destaged: u64,
    /// Objects that have been copied into it because they were read.
    pub promoted: u64,
    /// Copies that have been dropped from it to make room.
    pub demoted: u64,
}

/// One level of a class.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LevelStatus {
    /// `hot`, `main`, or `cold1` to `cold4`.
    pub name: String,
    /// The code that it writes.
    pub code: String,
    /// Bytes of objects and parts in it. An object can be in the hot level and one other at once.
    pub live_bytes: u64,
    /// Bytes of its fragments.
    pub stored_bytes: u64,
}

/// A class's durability target.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TargetStatus {
    /// The highest acceptable chance of any loss within a year.
    pub loss_probability_1y: f64,
    /// Whether the class's own chance, from the present state, is no higher.
    pub met: bool,
}

/// How far re-coding or rebalancing has come.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress {
    /// Bytes still to move: of objects when re-coding, of fragments when rebalancing.
    pub bytes_left: u64,
    /// Bytes moved since the pool was opened.
    pub bytes_moved: u64,
    /// The time left at the recent speed. `None` if idle, held up, or not yet timed.
    pub seconds_left: Option<f64>,
    /// Why it can't go on now, if it can't.
    pub held_up: Option<String>,
}
