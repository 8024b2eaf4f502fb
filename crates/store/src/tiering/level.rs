//! The levels of a class. Each is recorded as a class of its own, under a name that no class can
//! be given, so that packing, placement, repair and scrub need know nothing of them.

use std::fmt;
use std::sync::Arc;

use crate::Options;
use crate::catalog::state::{Class, State};
use crate::pool::Pool;
use crate::settings::Settings;

/// Hotter ones sort first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    Hot,
    Main,
    /// Numbered from one.
    Cold(usize),
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Hot => f.write_str("hot"),
            Self::Main => f.write_str("main"),
            Self::Cold(number) => write!(f, "cold{number}"),
        }
    }
}

impl Level {
    /// The name that this level of a class is recorded under.
    pub(crate) fn of_class(self, class: &str) -> String {
        match self {
            Self::Main => class.into(),
            _ => format!("{class}/{self}").to_ascii_uppercase(),
        }
    }

    /// The class and the level that a recorded name stands for.
    pub(crate) fn split(name: &str) -> (&str, Self) {
        let number = |level: &str| level.strip_prefix("COLD")?.parse().ok();
        match name.split_once('/') {
            None => (name, Self::Main),
            Some((class, "HOT")) => (class, Self::Hot),
            // One that is not understood is never in use, so its data goes back to the main level.
            Some((class, level)) => (class, Self::Cold(number(level).unwrap_or(0))),
        }
    }

    fn is_configured(self, options: &Options, class: &str) -> bool {
        match (self, options.classes.get(class)) {
            (Self::Main, _) => true,
            (_, None) => false,
            (Self::Hot, Some(class)) => class.hot,
            (Self::Cold(number), Some(class)) => (1..=class.colder.len()).contains(&number),
        }
    }
}

impl State {
    /// A level that data may be put in: one that is configured, and as tolerant as its class.
    pub(crate) fn level(
        &self,
        settings: &Settings,
        class: &str,
        level: Level,
    ) -> Option<&Arc<Class>> {
        if !level.is_configured(settings.follow(self), class) {
            return None;
        }
        let tolerance = self.classes.get(class)?.row.tolerance;
        self.classes.get(&level.of_class(class)).filter(|level| level.row.tolerance >= tolerance)
    }
}

impl Pool {
    pub(crate) fn level(&self, class: &str, level: Level) -> Option<Arc<Class>> {
        self.catalog.state().level(&self.options, class, level).cloned()
    }

    /// Whether a recorded class or level takes data or holds any.
    pub(crate) fn is_in_use(&self, recorded: &Class) -> bool {
        let (class, level) = Level::split(&recorded.name);
        self.level(class, level).is_some()
            || self
                .extents_with_data()
                .iter()
                .any(|stored| stored.extent.row.class == recorded.name)
    }

    pub(crate) fn has_hot_level(&self, class: &str) -> bool {
        Level::Hot.is_configured(&self.options, class)
    }
}
