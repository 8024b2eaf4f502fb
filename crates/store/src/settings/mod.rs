//! The options in force: those that the pool was opened with, and for each one that they leave
//! unsaid, what the catalog records.
//!
//! The catalog is loaded after the pool is put together, and in a cluster other hosts change it. So
//! the options in force can change, though seldom: at a start, and when a class is removed.

pub(crate) mod disks;
mod merge;

use std::ops::Deref;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use tokio::sync::Notify;

pub(crate) use self::merge::{Merged, forget_class, merge};
use crate::catalog::rows::SettingsRow;
use crate::catalog::state::State;
use crate::{Options, Setting};

/// Dereferences to the options in force, as of the last call to [`Settings::follow`].
pub(crate) struct Settings {
    pub(crate) given: Options,
    /// Whether `given` has been recorded. That is done once in a run, so that two hosts that are
    /// configured differently don't keep undoing each other's record.
    pub(crate) is_recorded: AtomicBool,
    first: Version,
    changed: Notify,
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
        Self { given, is_recorded: AtomicBool::new(false), first, changed: Notify::new() }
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
        self.changed.notify_waiters();
        &next.options
    }

    /// The settings in force that come from the catalog alone.
    pub(crate) fn kept(&self) -> &[Setting] {
        &self.latest().kept
    }

    /// Returns once the options in force meet a condition.
    pub(crate) async fn until(&self, is_met: impl Fn(&Options) -> bool) {
        loop {
            let changed = self.changed.notified();
            if is_met(self) {
                return;
            }
            changed.await;
        }
    }
}

impl Deref for Settings {
    type Target = Options;

    fn deref(&self) -> &Options {
        &self.latest().options
    }
}
