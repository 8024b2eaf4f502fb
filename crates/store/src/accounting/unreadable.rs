//! Names the objects that can't be decoded now, and those that may be wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Accounting;
use crate::base::ExtentId;
use crate::catalog::{Extent, Span, Stored, keys};
use crate::extent::Hole;

const MAX_NAMED: usize = 100;

#[derive(Default)]
pub(crate) struct Named {
    pub(crate) count: u64,
    pub(crate) names: Vec<String>,
}

/// `damaged` are the extents with a fragment out of place.
pub(super) fn find(
    accounting: &Accounting,
    stored: &[Stored],
    damaged: &BTreeSet<ExtentId>,
) -> Named {
    let mut holed = BTreeMap::<ExtentId, (&Arc<Extent>, Vec<Hole>)>::new();
    for Stored { extent, .. } in stored {
        let lost =
            if damaged.contains(&extent.id) { accounting.extents.lost(extent) } else { Vec::new() };
        let holes = accounting.extents.holes(extent, lost);
        if !holes.is_empty() {
            holed.insert(extent.id, (extent, holes));
        }
    }
    let is_spoilt = |span: &&Span| {
        holed.get(&span.extent).is_some_and(|(extent, holes)| {
            holes.iter().any(|hole| hole.spoils(&accounting.extents, extent, span))
        })
    };
    name(accounting, holed.keys().copied(), is_spoilt)
}

/// The objects with bytes in a stripe whose data and parity disagree.
pub(super) fn in_doubt(accounting: &Accounting) -> Named {
    let disputes = accounting.catalog.state().disputes.clone();
    let is_disputed = |span: &&Span| {
        let Some(dispute) = disputes.get(&span.extent) else { return false };
        accounting
            .catalog
            .extent(span.extent)
            .is_ok_and(|extent| dispute.touches(span, extent.piecewise.k()))
    };
    name(accounting, disputes.keys().copied(), is_disputed)
}

fn name(
    accounting: &Accounting,
    extents: impl Iterator<Item = ExtentId>,
    is_spoilt: impl Fn(&&Span) -> bool,
) -> Named {
    let mut named = Named::default();
    for id in extents {
        let mut last = None;
        while let Ok(owners @ [.., (owner, _)]) =
            accounting.catalog.owners(id, last.as_ref()).as_deref()
        {
            last = Some(owner.clone());
            for (owner, row) in owners {
                // An object is counted at the first extent that spoils it.
                let first = row.as_ref().and_then(|row| row.spans.iter().find(&is_spoilt));
                if let (Some(name), true) =
                    (keys::object_name(owner), first.is_some_and(|span| span.extent == id))
                {
                    named.count += 1;
                    if named.names.len() < MAX_NAMED {
                        named.names.push(name);
                    }
                }
            }
        }
    }
    named.names.sort();
    named
}
