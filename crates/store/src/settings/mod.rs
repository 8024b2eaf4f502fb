//! The options in force: those that the pool was opened with, and for each one that they leave
//! unsaid, what the catalog records.
//!
//! The catalog is loaded after the pool is put together, and in a cluster other hosts change it. So
//! the options in force can change, though seldom: at a start, and when a class is removed.

mod disks;
mod merge;

use std::ops::Deref;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

pub(crate) use self::disks::{forget_disk, note_disk};
use self::merge::Merged;
pub(crate) use self::merge::{forget_class, merge};
use crate::api::{Options, Setting};
use crate::base::{Level, Signal};
use crate::catalog::{Catalog, Class, SettingsRow, State};
use crate::disk::{Disks, Member};

/// Dereferences to the options in force, as of the last call to [`Settings::follow`].
pub(crate) struct Settings {
    pub(crate) given: Options,
    /// Whether `given` has been recorded. That is done once in a run, so that two hosts that are
    /// configured differently don't keep undoing each other's record.
    pub(crate) is_recorded: AtomicBool,
    first: Version,
    pub(crate) changed: Signal,
}

/// Old versions are kept, since `Store::default_class` lends a name for as long as the store lives.
struct Version {
    recorded: Arc<SettingsRow>,
    options: Options,
    kept: Vec<Setting>,
    next: OnceLock<Box<Version>>,
}

impl Version {
    fn new(given: &Options, recorded: Arc<SettingsRow>) -> Self {
        let Merged { options, kept, .. } = merge(given, &recorded);
        Self { recorded, options, kept, next: OnceLock::new() }
    }
}

impl Settings {
    pub(crate) fn new(given: Options) -> Self {
        let first = Version::new(&given, Arc::default());
        Self { given, is_recorded: AtomicBool::new(false), first, changed: Signal::default() }
    }

    fn latest(&self) -> &Version {
        let mut version = &self.first;
        while let Some(next) = version.next.get() {
            version = next;
        }
        version
    }

    /// The options that go with this state of the catalog.
    pub(crate) fn follow(&self, state: &State) -> &Options {
        let latest = self.latest();
        if latest.recorded == state.settings {
            return &latest.options;
        }
        // Callers that race here hold the same state, so either's version will do.
        let next =
            latest.next.get_or_init(|| Box::new(Version::new(&self.given, state.settings.clone())));
        self.changed.raise();
        &next.options
    }

    /// Puts the recorded settings in force, for the pool and for each disk.
    pub(crate) fn recall(&self, catalog: &Catalog, disks: &Disks) {
        let row = {
            let state = catalog.state();
            self.follow(&state);
            state.settings.clone()
        };
        // Another host says itself what its disks have.
        let is_remote = |member: &Member| member.readable().is_some_and(|disk| disk.is_remote());
        for member in disks.members().values().filter(|member| !is_remote(member)) {
            disks.edit_options(member.id, |own| disks::recall(&row, member.id, own));
        }
    }

    /// A level that data may be put in: one that is configured, and as tolerant as its class.
    pub(crate) fn level(&self, state: &State, class: &str, level: Level) -> Option<Arc<Class>> {
        let is_configured = match (level, self.follow(state).classes.get(class)) {
            (Level::Main, _) => true,
            (_, None) => false,
            (Level::Hot, Some(class)) => class.hot,
            (Level::Cold(number), Some(class)) => (1..=class.colder.len()).contains(&number),
        };
        let tolerance = state.classes.get(class).filter(|_| is_configured)?.row.tolerance;
        state
            .classes
            .get(&level.of_class(class))
            .filter(|it| it.row.tolerance >= tolerance)
            .cloned()
    }

    pub(crate) fn has_hot_level(&self, class: &str) -> bool {
        self.classes.get(class).is_some_and(|class| class.hot)
    }

    pub(crate) fn is_tiered(&self) -> bool {
        self.classes.values().any(|class| class.hot)
    }

    pub(crate) fn lists_disk(&self, path: &Path) -> bool {
        self.disks.iter().any(|disk| disk.path == path)
    }

    /// The settings in force that come from the catalog alone.
    pub(crate) fn kept(&self) -> &[Setting] {
        &self.latest().kept
    }
}

impl Deref for Settings {
    type Target = Options;

    fn deref(&self) -> &Options {
        &self.latest().options
    }
}
