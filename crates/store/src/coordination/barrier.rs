//! What a host notes of an extent before it asks whether the others are done with it.

use crate::base::ExtentId;
use crate::catalog::{State, Stored};

/// An extent as it stood at a serial.
#[derive(Clone)]
pub(crate) struct DeletionBarrier {
    pub(crate) extent: ExtentId,
    pub(crate) serial: u64,
    pub(crate) stored: Option<Stored>,
}

impl DeletionBarrier {
    /// Whether the extent's files and length are as they were. If not, a new barrier is needed.
    pub(crate) fn stands(&self, state: &State) -> bool {
        match (&self.stored, state.extents.get(&self.extent)) {
            (Some(then), Some(now)) => {
                then.extent.row == now.extent.row && then.usage.length == now.usage.length
            }
            (then, now) => then.is_none() && now.is_none(),
        }
    }
}
