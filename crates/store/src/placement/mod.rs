//! Which disk holds which fragment. Every placement is checked with the code's own planner.

pub(crate) mod capacity;
pub(crate) mod choose;
mod complete;
mod concurrency;
mod crowding;
mod domains;
pub(crate) mod pattern;
mod place;
mod shares;
mod space;
mod survival;
mod wear;

pub(crate) use self::choose::{Candidate, Draw, with_room};
pub(crate) use self::complete::{Offer, complete};
pub(crate) use self::concurrency::rebuilds_at_once;
pub(crate) use self::crowding::{
    Domain, Domains, Spans, by_domain, crowded_extents, fatal_domains,
};
pub(crate) use self::domains::can_span;
pub(crate) use self::pattern::{Patterns, Shape};
pub(crate) use self::place::{Need, too_few_disks};
pub(crate) use self::space::{Charge, Claim, DiskSpace, min_reserve};
pub(crate) use self::survival::Spread;
use crate::base::component;
use crate::catalog::{Catalog, CatalogBackend};
use crate::coordination::Coordinator;
use crate::disk::Disks;
use crate::environment::Environment;
use crate::settings::Settings;

component! {
    /// Knows how much room each disk has, and chooses disks.
    pub(crate) struct Placer;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, settings: Settings,
        backend: dyn CatalogBackend, coordinator: dyn Coordinator,
    }
    owns { pub(crate) patterns: Patterns }
}
