//! The background work. Each worker keeps its own state, and nothing below this layer knows of it.

mod clock;
mod compaction;
mod gc;
mod health;
mod journal;
mod membership;
mod recode;
mod repair;
mod scrub;
mod targets;
mod tiering;

pub(crate) use self::clock::Timekeeper;
pub(crate) use self::compaction::Compaction;
pub(crate) use self::gc::Collector;
pub(crate) use self::health::DiskHealth;
pub(crate) use self::journal::JournalUpkeep;
pub(crate) use self::membership::MembershipUpkeep;
pub(crate) use self::recode::Recoding;
pub(crate) use self::repair::Repair;
pub(crate) use self::scrub::Scrub;
pub(crate) use self::targets::Targets;
pub(crate) use self::tiering::Tiering;
