//! Names the objects that can't be decoded now, and those that may be wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::catalog::keys;
use crate::catalog::rows::Span;
use crate::catalog::state::Stored;
use crate::extent::Extent;
use crate::extent::damage::Hole;
use crate::ids::ExtentId;
use crate::pool::Pool;

const MOST_NAMED: usize = 100;

#[derive(Default)]
pub(super) struct Named {
    pub(super) count: u64,
    pub(super) names: Vec<String>,
}

/// `damaged` are the extents with a fragment out of place.
pub(super) fn find(pool: &Pool, stored: &[Stored], damaged: &BTreeSet<ExtentId>) -> Named {
    let mut holed = BTreeMap::<ExtentId, (&Arc<Extent>, Vec<Hole>)>::new();
    for Stored { extent, .. } in stored {
        let mut holes =
            pool.damage.known_holes(extent.id).map(|holes| holes.to_vec()).unwrap_or_default();
        let lost = if damaged.contains(&extent.id) { pool.lost(extent) } else { Vec::new() };
        if !extent.code.survives(&lost) {
            holes.push(Hole { range: 0..u64::MAX, lost });
        }
        if !holes.is_empty() {
            holed.insert(extent.id, (extent, holes));
        }
    }
    let is_spoilt = |span: &&Span| {
        holed
            .get(&span.extent)
            .is_some_and(|(extent, holes)| holes.iter().any(|hole| hole.spoils(pool, extent, span)))
    };
    name(pool, holed.keys().copied(), is_spoilt)
}

/// The objects with bytes in a stripe whose data and parity disagree.
pub(super) fn in_doubt(pool: &Pool) -> Named {
    let disputes = pool.catalog.state().disputes.clone();
    let is_disputed = |span: &&Span| {
        let Some(dispute) = disputes.get(&span.extent) else { return false };
        pool.extent(span.extent).is_ok_and(|extent| dispute.touches(span, extent.piecewise.k()))
    };
    name(pool, disputes.keys().copied(), is_disputed)
}

fn name(
    pool: &Pool,
    extents: impl Iterator<Item = ExtentId>,
    is_spoilt: impl Fn(&&Span) -> bool,
) -> Named {
    let mut named = Named::default();
    for id in extents {
        let mut last = None;
        while let Ok(owners @ [.., (owner, _)]) = pool.catalog.owners(id, last.as_ref()).as_deref()
        {
            last = Some(owner.clone());
            for (owner, row) in owners {
                // An object is counted at the first extent that spoils it.
                let first = row.as_ref().and_then(|row| row.spans.iter().find(&is_spoilt));
                if let (Some(name), true) =
                    (keys::object_name(owner), first.is_some_and(|span| span.extent == id))
                {
                    named.count += 1;
                    if named.names.len() < MOST_NAMED {
                        named.names.push(name);
                    }
                }
            }
        }
    }
    named.names.sort();
    named
}
