//! The objects that were deleted or replaced while they could not be decoded.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::keys::Key;
use super::{Catalog, Txn};
use crate::api::LostObject;
use crate::base::Result;

/// Further ones are only counted, which bounds both the list and the commit that clears it.
const MAX_LISTED: u64 = 10_000;

pub(super) fn count_key() -> Key<u64> {
    Key::raw(Bytes::from_static(b"mlost"))
}

fn key(number: u64) -> Key<LostRow> {
    Key::raw([&b"mlost/"[..], &number.to_be_bytes()].concat().into())
}

/// The order and types of these fields are the stored format.
#[derive(Serialize, Deserialize)]
struct LostRow {
    name: String,
    size: u64,
    removed_unix_seconds: u64,
}

impl Txn<'_> {
    pub(crate) fn record_loss(&mut self, object: LostObject) -> Result<()> {
        let LostObject { name, size, removed_unix_seconds } = object;
        let count = self.get(&count_key())?.unwrap_or(0);
        if count < MAX_LISTED {
            self.put(&key(count), &LostRow { name, size, removed_unix_seconds });
        }
        self.put(&count_key(), &(count + 1));
        Ok(())
    }

    /// Returns how many there were.
    pub(crate) fn clear_losses(&mut self) -> Result<u64> {
        let count = self.get(&count_key())?.unwrap_or(0);
        (0..count.min(MAX_LISTED)).for_each(|number| self.delete(&key(number)));
        self.put(&count_key(), &0);
        Ok(count)
    }
}

impl Catalog {
    /// The oldest first.
    pub(crate) fn lost_objects(&self) -> Result<Vec<LostObject>> {
        let (index, mut objects) = (self.index()?, Vec::new());
        while let Some(row) = index.get(&key(objects.len() as u64))? {
            let LostRow { name, size, removed_unix_seconds } = row;
            objects.push(LostObject { name, size, removed_unix_seconds });
        }
        Ok(objects)
    }
}
