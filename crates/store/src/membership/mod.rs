//! Which disks make up the pool: watching their paths, recording them, and the operator's commands.

pub(crate) mod commands;
mod record;
mod watch;

use std::collections::BTreeMap;
use std::path::PathBuf;

use parking_lot::Mutex;

pub(crate) use self::record::{forget_one, record_places};
use crate::api::DiskOptions;
use crate::base::{Meters, Workers, component};
use crate::catalog::{Catalog, CatalogBackend};
use crate::classes::Classes;
use crate::coordination::Coordinator;
use crate::disk::Disks;
use crate::environment::Environment;
use crate::extent::Extents;
use crate::placement::Placer;
use crate::settings::Settings;

component! {
    /// The membership's disks as they come and go.
    pub(crate) struct Membership;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, meters: Meters,
        settings: Settings, workers: Workers, backend: dyn CatalogBackend,
        coordinator: dyn Coordinator, classes: Classes, placer: Placer, extents: Extents,
    }
    owns {
        /// The paths that are watched, each with the options that it was given.
        watched: Mutex<BTreeMap<PathBuf, DiskOptions>>,
    }
}
