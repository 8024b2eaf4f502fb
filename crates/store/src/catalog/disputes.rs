//! Stripes whose data and parity disagree, where the code can't tell which is wrong.
//!
//! Both are kept: nothing rewrites such a stripe, or moves an object out of it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::keys::Key;
use super::rows::ExtentRow;
use super::span::Span;
use crate::base::{ExtentId, FileId};

/// With more stripes than this, the rest of the extent is taken to be as bad.
const MAX_STRIPES: usize = 64;

pub(crate) type Disputes = BTreeMap<ExtentId, Dispute>;

pub(crate) fn key() -> Key<Disputes> {
    Key::raw(Bytes::from_static(b"mdisputes"))
}

/// The order and types of these fields are the stored format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Dispute {
    /// The extent's files when the first was found.
    files: BTreeSet<FileId>,
    /// Where each starts and ends in a fragment.
    stripes: BTreeMap<u64, u64>,
}

impl Dispute {
    pub(crate) fn new(row: &ExtentRow) -> Self {
        Self { files: row.files.iter().map(|file| file.id).collect(), stripes: BTreeMap::new() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.stripes.is_empty()
    }

    pub(crate) fn covers(&self, range: &Range<u64>) -> bool {
        self.stripes.range(..range.end).next_back().is_some_and(|(_, &end)| end > range.start)
    }

    pub(crate) fn touches(&self, span: &Span, k: usize) -> bool {
        self.covers(&(span.offset..span.end(k)))
    }

    /// Whether a fragment has been rebuilt since. It would side with the blocks that it was made
    /// from, right or wrong, so the stripe's blocks no longer prove anything.
    pub(crate) fn is_outdated(&self, row: &ExtentRow) -> bool {
        row.files.iter().any(|file| !self.files.contains(&file.id))
    }

    pub(crate) fn add(&mut self, stripe: Range<u64>) {
        if !self.covers(&stripe) {
            self.stripes.insert(stripe.start, stripe.end);
        }
        if self.stripes.len() > MAX_STRIPES {
            self.stripes.pop_last();
            self.stripes.last_entry().into_iter().for_each(|mut last| *last.get_mut() = u64::MAX);
        }
    }

    pub(crate) fn settle(&mut self, stripe: &Range<u64>) {
        if self.stripes.get(&stripe.start) == Some(&stripe.end) {
            self.stripes.remove(&stripe.start);
        }
    }
}
