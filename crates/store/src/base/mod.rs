//! What every layer uses, and which itself touches no disk.

mod backoff;
mod change;
mod error;
mod format;
mod ids;
mod level;
mod meters;
mod names;
mod pauses;
mod signal;
mod throttle;
mod worker;

pub(crate) use self::backoff::Backoff;
pub(crate) use self::change::{Change, after};
pub(crate) use self::error::{Cause, Error, Result, one_line};
pub(crate) use self::format::Format;
pub(crate) use self::ids::{
    CodeId, DiskId, EpochId, ExtentId, FileId, HistoryId, PoolId, SegmentId, SessionId, UploadId,
    parse_hex,
};
pub(crate) use self::level::Level;
pub(crate) use self::meters::{Meter, Meters, Rebuilt, RepairCause, RepairKind};
pub(crate) use self::names::{
    CLUSTER_MARK, EXTENTS_DIR, JOURNAL_DIR, LABEL_FILES, Stamp, TEST_FILE, file_name, file_of_name,
};
pub(crate) use self::pauses::{Pauses, timeout, wait_a_while};
pub(crate) use self::signal::Signal;
pub(crate) use self::throttle::{CONTENDED_BYTES, Throttle};
pub(crate) use self::worker::{PAUSE, Worker, Workers, joined};

/// Declares one part of an open pool: the parts below it that it `uses`, and the state that it
/// `owns`, which starts at its default. The handles are private to the declaring module, so no
/// other layer can reach through one part to another.
macro_rules! component {
    (
        $(#[$doc:meta])* pub(crate) struct $name:ident;
        uses { $($part:ident: $kind:ty),* $(,)? }
        $(owns { $($(#[$about:meta])* $visible:vis $field:ident: $state:ty),* $(,)? })?
    ) => {
        $(#[$doc])*
        pub(crate) struct $name {
            $($part: std::sync::Arc<$kind>,)*
            $($($(#[$about])* $visible $field: $state,)*)?
        }

        impl $name {
            #[allow(clippy::too_many_arguments, reason = "the types differ, so none can be swapped")]
            pub(crate) fn new($($part: &std::sync::Arc<$kind>),*) -> std::sync::Arc<Self> {
                std::sync::Arc::new(Self {
                    $($part: $part.clone(),)*
                    $($($field: Default::default(),)*)?
                })
            }
        }
    };
}
pub(crate) use component;
