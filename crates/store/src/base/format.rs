//! The version of what a pool writes to its disks, and the features that a release must know to open it.

use serde::{Deserialize, Serialize};

/// The required features that this release knows, a bit each. A later addition that an older release
/// would misread takes the next bit, and needs no new version.
const KNOWN_FEATURES: u16 = 0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Format {
    pub(crate) version: u16,
    /// Always zero in format 1.
    pub(crate) features: u16,
}

/// Whatever does not record a format is in the first.
impl Default for Format {
    fn default() -> Self {
        Self::FIRST
    }
}

impl Format {
    pub(crate) const FIRST: Self = Self { version: 1, features: 0 };
    pub(crate) const NEWEST: Self = Self { version: 2, features: KNOWN_FEATURES };

    /// Whether every release that knows this format also knows `other`.
    pub(crate) fn covers(self, other: Self) -> bool {
        self.version >= other.version && other.features & !self.features == 0
    }

    /// Whether spans may run down one piece, and the journal may carry stripes and end in zeros.
    pub(crate) fn has_packed_layouts(self) -> bool {
        self.version >= 2
    }

    /// Why this release can't open it, and the way out. It follows "disk … " or "the pool ".
    pub(crate) fn complaint(self) -> String {
        let (version, newest) = (self.version, Self::NEWEST.version);
        if version > newest {
            format!(
                "is in format {version}, and this release knows formats up to {newest}: run a \
                 newer release"
            )
        } else {
            let unknown = self.features & !KNOWN_FEATURES;
            format!(
                "requires features of format {version} that this release lacks ({unknown:#x}): \
                 run a newer release"
            )
        }
    }
}
