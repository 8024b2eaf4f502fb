//! Storage classes: what the configured ones come to on this pool, and their record in the catalog.

mod record;
mod remove;
pub(crate) mod resolve;

use std::sync::Arc;

pub(crate) use self::resolve::{Situation, journal_copies, resolve};
use crate::base::{Error, Level, Result, component};
use crate::catalog::{Catalog, CatalogBackend, Class, Clock};
use crate::coordination::{Coordinator, Lease};
use crate::disk::Disks;
use crate::environment::Environment;
use crate::settings::Settings;

component! {
    /// The classes's classes and their levels.
    pub(crate) struct Classes;
    uses {
        catalog: Catalog, disks: Disks, environment: Environment, settings: Settings,
        backend: dyn CatalogBackend, coordinator: dyn Coordinator, clock: Clock,
    }
    owns {
        /// Held from reading the classes to recording changed ones, since both number new codes.
        lock: tokio::sync::Mutex<()>,
    }
}

impl Classes {
    /// A class by its name, in any letter case.
    pub(crate) fn get(&self, name: &str) -> Result<Arc<Class>> {
        let class = self.catalog.state().classes.get(&name.to_ascii_uppercase()).cloned();
        class.filter(|class| Level::split(&class.name).1 == Level::Main).ok_or_else(|| {
            let unclassed = self.coordinator.unclassed().map(Error::Unavailable);
            self.catalog
                .read_only_reason()
                .or(unclassed)
                .unwrap_or_else(|| Error::NoSuchClass(name.into()))
        })
    }

    /// A level that data may be put in.
    pub(crate) fn level(&self, class: &str, level: Level) -> Option<Arc<Class>> {
        self.settings.level(&self.catalog.state(), class, level)
    }

    /// The right to record classes. A cluster's change only once all of its hosts are configured alike.
    pub(crate) fn lease(&self) -> Option<Lease> {
        self.coordinator.leader_lease().filter(|_| self.coordinator.is_agreed_on_classes())
    }
}
