//! Writes objects and parts together with what is derived from their spans: each extent's live
//! bytes, and its list of owners. Nothing else changes either, so they can't drift apart.

use std::collections::BTreeMap;

use super::keys::{self, Key};
use super::rows::ContentRow;
use super::txn::Txn;
use crate::base::{Error, ExtentId, Result};

#[derive(Default)]
struct Share {
    old_bytes: u64,
    new_bytes: u64,
}

impl Txn<'_> {
    /// Sets or deletes an object or part, and returns the row that it replaces.
    pub(crate) fn set_content(
        &mut self,
        owner: &Key<ContentRow>,
        new: Option<&ContentRow>,
    ) -> Result<Option<ContentRow>> {
        let old = self.get(owner)?;
        let mut shares = BTreeMap::<ExtentId, Share>::new();
        for span in old.iter().flat_map(|row| &row.spans) {
            shares.entry(span.extent).or_default().old_bytes += span.length;
        }
        for span in new.iter().flat_map(|row| &row.spans) {
            shares.entry(span.extent).or_default().new_bytes += span.length;
        }
        for (extent, share) in
            shares.into_iter().filter(|(_, share)| share.old_bytes != share.new_bytes)
        {
            let inconsistent =
                || Error::Unavailable(format!("the catalog's count for extent {extent} is wrong"));
            let mut usage = self.get(&keys::usage(extent))?.ok_or_else(inconsistent)?;
            let live_bytes = (usage.live_bytes + share.new_bytes).checked_sub(share.old_bytes);
            usage.live_bytes = live_bytes.ok_or_else(inconsistent)?;
            self.put(&keys::usage(extent), &usage);
            match share.new_bytes {
                0 => self.delete(&keys::reference(extent, owner)),
                _ => self.put(&keys::reference(extent, owner), &()),
            }
        }
        match new {
            Some(row) => self.put(owner, row),
            None if old.is_some() => self.delete(owner),
            None => {}
        }
        Ok(old)
    }
}

impl Txn<'_> {
    /// Sets or deletes an object's hot copy, and says whether it had one.
    pub(crate) fn set_copy(
        &mut self,
        object: &Key<ContentRow>,
        new: Option<&ContentRow>,
    ) -> Result<bool> {
        let old = self.set_content(&keys::copy(object), new)?;
        if old.is_none() && new.is_none() {
            return Ok(false);
        }
        let mut copied = self.get(&keys::copied())?.unwrap_or_default();
        if let Some(new) = new {
            *copied.entry(new.class.clone()).or_default() += new.size();
        }
        if let Some(old) = &old {
            let bytes = copied.entry(old.class.clone()).or_default();
            *bytes = bytes.saturating_sub(old.size());
        }
        self.put(&keys::copied(), &copied);
        Ok(old.is_some())
    }
}
