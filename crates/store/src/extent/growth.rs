//! Records synced data in the catalog, if it is protected well enough to be acknowledged.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::Extents;
use super::pins::Pin;
use crate::base::{Error, ExtentId, FileId, Result};
use crate::catalog::{Condition, Extent, Span, StripeRow, Txn, keys};
use crate::placement::{Charge, Spread, too_few_disks};

/// Says that these files of an extent are durable up to `length`, but for the `logged` stripes.
pub(crate) struct Growth {
    pub(super) extent: ExtentId,
    pub(super) length: u64,
    pub(super) synced: Vec<FileId>,
    /// By offset. The commit makes them durable.
    pub(super) logged: Vec<(u64, StripeRow)>,
    pub(super) charges: Mutex<Vec<Charge>>,
    pub(super) pin: Pin,
}

/// Bytes that are durable in extents, and that nothing names yet.
#[derive(Clone, Default)]
pub(crate) struct Placed {
    pub(crate) spans: Vec<Span>,
    pub(super) growths: Vec<Arc<Growth>>,
    /// Tells the packer, by being dropped, that the write has been committed or given up.
    pub(super) round: Option<mpsc::Sender<()>>,
}

fn gone(extent: ExtentId) -> Error {
    Error::Unavailable(format!("extent {extent} is no longer in the catalog"))
}

impl Growth {
    /// Fails, and so changes nothing, unless the extent then survives `margin` more lost disks.
    pub(super) fn commit(&self, extents: &Extents, txn: &mut Txn, margin: usize) -> Result<()> {
        let id = self.extent;
        self.charges.lock().clear();
        if !self.pin.holds() {
            let sentence = "this host lost its lease during the write, which must be sent again";
            return Err(Error::Unavailable(sentence.into()));
        }
        let mut row = txn.get(&keys::extent(id))?.ok_or_else(|| gone(id))?;
        let mut usage = txn.get(&keys::usage(id))?.ok_or_else(|| gone(id))?;
        if self.length > usage.length {
            for (offset, stripe) in self.logged.iter().filter(|(at, _)| *at >= usage.length) {
                txn.put(&StripeRow::key(id, *offset), stripe);
            }
            usage.length = self.length;
            txn.put(&keys::usage(id), &usage);
            // This takes in a file that repair made meanwhile, which ends where the extent did.
            let mut short = false;
            for file in row.files.iter_mut().filter(|file| !self.synced.contains(&file.id)) {
                if file.condition == Condition::Whole {
                    (file.condition, short) = (Condition::Short, true);
                }
            }
            if short {
                txn.put(&keys::extent(id), &row);
            }
        }
        let code = extents.catalog.state().codes.get(&row.code).cloned();
        let extent = code.and_then(|code| Extent::new(id, code, row)).ok_or_else(|| gone(id))?;
        let disks = extents.in_place(&extent);
        let margin = margin.min(extent.row.tolerance);
        let safe =
            disks.iter().all(Option::is_some) || Spread::new(&extent.code, disks).survives(margin);
        safe.then_some(()).ok_or_else(too_few_disks)
    }
}

impl Placed {
    /// To be called by the transaction that names the spans. Every extent is checked again, since
    /// disks may have died in the course of a long write.
    pub(crate) fn commit(&self, extents: &Extents, txn: &mut Txn, margin: usize) -> Result<()> {
        self.growths.iter().try_for_each(|growth| growth.commit(extents, txn, margin))
    }

    /// These bytes, and then the others.
    pub(crate) fn then(mut self, later: Self) -> Self {
        if self.growths.is_empty() {
            return later;
        }
        self.spans.extend(later.spans);
        self.growths.extend(later.growths);
        self
    }

    /// The part that holds `length` bytes from `from` on, for a code with `k` data fragments.
    pub(crate) fn slice(&self, from: u64, length: u64, k: usize) -> Self {
        let (mut spans, mut start) = (Vec::new(), 0);
        for span in &self.spans {
            let (first, end) = (from.max(start), (from + length).min(start + span.length));
            if first < end {
                spans.push(span.slice(first - start, end - first, k));
            }
            start += span.length;
        }
        let extents: BTreeSet<ExtentId> = spans.iter().map(|span| span.extent).collect();
        let growths = self.growths.iter().filter(|growth| extents.contains(&growth.extent));
        Self { spans, growths: growths.cloned().collect(), round: self.round.clone() }
    }
}
