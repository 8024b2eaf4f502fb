//! Names for the things that a pool is made of.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! id {
    ($(#[$doc:meta])* $name:ident($inner:ty), $format:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub(crate) struct $name(pub(crate) $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, $format, self.0)
            }
        }
    };
}

id!(
    /// Random, and fixed when the pool is created.
    PoolId(u128), "{:032x}"
);
id!(
    /// Counted up, and never reused.
    DiskId(u32), "{}"
);
id!(
    /// Counted up, and committed before any file carries it, so never reused.
    ExtentId(u64), "{:016x}"
);
id!(
    /// Random, so that a rebuilt fragment never takes the name of a file that awaits removal.
    FileId(u64), "{:016x}"
);
id!(
    /// Random, so that an attempt cut short by a crash can't be confused with a later one.
    SegmentId(u64), "{:016x}"
);
id!(
    /// Counted up. Names a stored code definition.
    CodeId(u32), "{}"
);
id!(
    /// The start time in the high half and random bits in the low, so that ids sort by age.
    UploadId(u128), "{:032x}"
);

id!(
    /// Random. Names one spell of a host in its cluster.
    #[derive(Default)]
    SessionId(u64),
    "{:016x}"
);
id!(
    /// Names one unbroken run of a cluster's commits. Each restore starts another, with a higher id.
    HistoryId(u64),
    "{:016x}"
);

id!(
    /// Random. Names one opening of a pool for writing, on one machine.
    #[derive(Default)]
    EpochId(u64),
    "{:016x}"
);

/// Reads exactly the 16 digits that an id is written with.
pub(crate) fn parse_hex(text: &str) -> Option<u64> {
    let value = u64::from_str_radix(text, 16).ok()?;
    (format!("{value:016x}") == text).then_some(value)
}
