//! Extents: append-only runs of stripes with one code and one placement.
//!
//! Every fragment of an extent is a chain of blocks with the same boundaries, and the blocks at one
//! offset form a stripe. A stripe is as small as its data allows, so a small write costs no more
//! than its code's overhead. Only the run that opened an extent appends to it, one writer at a
//! time, and nothing in it is ever overwritten.
//!
//! A code that repairs from parts of fragments keeps each part as a chain of its own: a piece.
//! Placement and accounting go by fragment position, and reading and writing by piece. For most
//! codes the two are the same.

mod activity;
mod allocator;
mod appender;
mod checkpoint;
mod damage;
mod fetch;
mod garbage;
mod growth;
mod held;
mod listing;
mod open;
mod packer;
mod pins;
mod plans;
mod prefetch;
mod reach;
mod staged;
mod stripe;
mod walk;

use parking_lot::Mutex;

use self::activity::Activity;
pub(crate) use self::appender::Appender;
use self::damage::Damage;
pub(crate) use self::damage::Hole;
pub(crate) use self::fetch::{Account, FETCH_BYTES, first_fetch, unreadable};
use self::garbage::Garbage;
pub(crate) use self::garbage::{FileKey, GarbageCandidate, TRIM_BYTES};
pub(crate) use self::growth::Placed;
pub(crate) use self::held::Held;
use self::listing::Listed;
use self::open::OpenExtent;
pub(crate) use self::packer::{Packer, PackerQueue};
pub(crate) use self::pins::{Pin, Pins, Use};
use self::plans::Plans;
pub(crate) use self::reach::Reach;
pub(crate) use self::walk::Walk;
use crate::api::DiskState;
use crate::base::{ExtentId, Meters, Workers, component};
use crate::catalog::{Catalog, CatalogBackend, Stored};
use crate::coordination::Coordinator;
use crate::disk::Disks;
use crate::environment::Environment;
use crate::placement::Placer;
use crate::settings::Settings;

component! {
    /// The extents of a pool, and what is known of them beside their rows.
    pub(crate) struct Extents;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, meters: Meters, pins: Pins,
        settings: Settings, workers: Workers, coordinator: dyn Coordinator, placer: Placer,
        backend: dyn CatalogBackend,
    }
    owns {
        pub(crate) plans: Plans,
        pub(crate) damage: Damage,
        pub(crate) garbage: Garbage,
        pub(crate) listed: Listed,
        pub(crate) activity: Activity,
        /// Open extents that no writer has.
        idle: Mutex<Vec<OpenExtent>>,
    }
}

/// Differs from an earlier one if a disk or a fragment may have changed for better or worse.
#[derive(PartialEq, Eq)]
pub(crate) struct RiskChanges {
    disks: u64,
    damage: u64,
    /// The end of a grace period changes no count.
    states: Vec<DiskState>,
}

impl Extents {
    pub(crate) fn risk_changes(&self) -> RiskChanges {
        RiskChanges {
            disks: self.disks.changes(),
            damage: self.damage.changes(),
            states: self.disks.states(self.settings.repair_grace),
        }
    }

    /// The longest object that is laid down one piece, and not along the stripes.
    pub(crate) fn max_packed_bytes(&self) -> u64 {
        self.environment.max_packed_bytes as u64
    }

    /// An extent as it is now, whose files stay for as long as the pin is held.
    pub(crate) fn pinned(&self, id: ExtentId, purpose: Use) -> Option<(Stored, Pin)> {
        let state = self.catalog.state();
        Some((state.extents.get(&id)?.clone(), self.pins.pin(id, purpose)))
    }

    /// The extents whose loss would lose something.
    pub(crate) fn with_data(&self) -> Vec<Stored> {
        let matters = |stored: &&Stored| {
            stored.usage.live_bytes > 0
                || (stored.usage.length > 0 && self.pins.is_written(stored.extent.id))
        };
        self.catalog.state().extents.values().filter(matters).cloned().collect()
    }
}
