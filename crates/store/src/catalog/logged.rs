//! Stripes whose data the catalog holds until their fragments have been synced.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::keys::Key;
use super::rows;
use super::state::Stored;
use crate::base::{ExtentId, Result};
use crate::disk::HEADER_BYTES;
use crate::environment::IndexError;

pub(super) const TABLE: u8 = b'd';

/// The order and types of these fields are the stored format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct StripeRow {
    pub(crate) block_bytes: u64,
    /// The payloads of its data blocks, without the zeros that fill them up.
    pub(crate) data: Bytes,
}

impl StripeRow {
    pub(crate) fn key(extent: ExtentId, offset: u64) -> Key<Self> {
        Key::raw([&[TABLE][..], &extent.0.to_be_bytes(), &offset.to_be_bytes()].concat().into())
    }
}

/// One extent's logged stripes, by offset.
pub(crate) type Stripes = Arc<BTreeMap<u64, StripeRow>>;

#[derive(Default)]
pub(crate) struct Logged {
    pub(crate) extents: BTreeMap<ExtentId, Stripes>,
    /// Their data, all together.
    pub(crate) bytes: u64,
}

impl Logged {
    pub(crate) fn of(&self, extent: ExtentId) -> Option<Stripes> {
        self.extents.get(&extent).cloned()
    }

    /// How much of each piece must be on its disk, even after a power cut.
    pub(crate) fn synced_length(&self, stored: &Stored) -> u64 {
        let mut length = stored.usage.length;
        let stripes = self.extents.get(&stored.extent.id).into_iter();
        for (&offset, stripe) in stripes.flat_map(|stripes| stripes.iter().rev()) {
            if offset + HEADER_BYTES as u64 + stripe.block_bytes == length {
                length = offset;
            }
        }
        length
    }

    pub(super) fn apply(&mut self, name: &[u8], value: Option<&[u8]>) -> Result<(), IndexError> {
        let (&[extent, offset], []) = name.as_chunks() else {
            return Err("a key is malformed".into());
        };
        let (extent, offset) = (ExtentId(u64::from_be_bytes(extent)), u64::from_be_bytes(offset));
        let new = value.map(rows::decode::<StripeRow>).transpose()?;
        let stripes = Arc::make_mut(self.extents.entry(extent).or_default());
        self.bytes += new.as_ref().map_or(0, |new| new.data.len() as u64);
        let old = match new {
            Some(new) => stripes.insert(offset, new),
            None => stripes.remove(&offset),
        };
        self.bytes -= old.map_or(0, |old| old.data.len() as u64);
        if stripes.is_empty() {
            self.extents.remove(&extent);
        }
        Ok(())
    }
}
