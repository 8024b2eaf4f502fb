//! The levels of a class. Each is recorded as a class of its own, under a name that no class can
//! be given, so that packing, placement, repair and scrub need know nothing of them.

use std::fmt;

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
}
