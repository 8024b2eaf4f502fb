//! How a storage class is protected, and the levels that its data moves through.

use std::time::Duration;

use stripewise_codes::CodeName;

/// The most levels that may follow a class's own code.
const MAX_COLDER_LEVELS: usize = 4;

/// One storage class.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClassOptions {
    /// Its code. If the pool has recorded another, stored objects are re-coded in the background.
    /// It is ignored in a class made by [`ClassOptions::for_target`].
    pub code: CodeName,
    /// The fewest lost disks that the class must survive on this pool, or opening fails. The
    /// default is 1, or 2 for a mirror or RS code of up to 32 fragments that survives two losses.
    pub min_tolerance: Option<usize>,
    /// The durability that the status holds the class to.
    pub target: Option<Target>,
    /// Whether writes land in the hot level and reads promote to it. That level is a mirror with
    /// the class's tolerance, and needs [`Options::hot_budget`](crate::Options::hot_budget).
    pub hot: bool,
    /// Up to four levels for data that has gone unused, the warmest first.
    pub colder: Vec<ColderLevel>,
    pub(crate) is_planned: bool,
}

/// The highest acceptable chance of losing any of a class's data within a year.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Target(f64);

// It is never NaN.
impl Eq for Target {}

impl Target {
    /// `None` unless the chance is above 0 and below 1. Eleven nines are `1e-11`.
    pub fn new(loss_probability_1y: f64) -> Option<Self> {
        (loss_probability_1y > 0.0 && loss_probability_1y < 1.0)
            .then_some(Self(loss_probability_1y))
    }

    /// The chance.
    pub fn loss_probability_1y(self) -> f64 {
        self.0
    }
}

/// A level below a class's own code.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColderLevel {
    /// Its code, which must survive as many lost disks as the class's own, or opening fails.
    pub code: CodeName,
    /// How long an extent of the level above goes unread and unwritten before it moves here.
    pub after: Duration,
}

impl ColderLevel {
    /// A level with this code, for data that has lain unused in the level above for this long.
    pub fn new(code: CodeName, after: Duration) -> Self {
        Self { code, after }
    }
}

impl ClassOptions {
    /// A class with this code.
    pub fn new(code: CodeName) -> Self {
        Self {
            code,
            min_tolerance: None,
            target: None,
            hot: false,
            colder: Vec::new(),
            is_planned: false,
        }
    }

    /// A class for which the pool picks the cheapest code that meets the target on its disks.
    pub fn for_target(target: Target) -> Self {
        Self { target: Some(target), ..Self::planned() }
    }

    /// The same, with its target still to be set.
    pub(crate) fn planned() -> Self {
        let unused = "mirror:2".parse().expect("this name is valid");
        Self { is_planned: true, ..Self::new(unused) }
    }

    pub(super) fn check(&self, name: &str) -> Result<(), String> {
        let fault = if self.colder.len() > MAX_COLDER_LEVELS {
            format!("may have up to {MAX_COLDER_LEVELS} colder levels")
        } else if self.colder.iter().any(|level| level.after < Duration::from_secs(1)) {
            "must wait at least 1 s before each colder level".into()
        } else {
            return Ok(());
        };
        Err(format!("class {name} {fault}"))
    }
}
