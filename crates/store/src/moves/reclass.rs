//! Changes an object's class at once, and lists it for the worker that moves its bytes.

use std::collections::BTreeSet;

use crate::base::{Error, Level, Result};
use crate::catalog::{ContentRow, Key, ReclassRow, Txn, keys};

/// Records an object under its new class. Returns false, with nothing changed, if its extents are
/// less tolerant than that class, since it would have the name and not the protection.
pub(crate) fn begin(txn: &mut Txn, key: &Key<ContentRow>, row: &ContentRow) -> Result<bool> {
    let class = txn.get(&keys::class(&row.class))?;
    let tolerance = class.ok_or_else(|| Error::NoSuchClass(row.class.clone()))?.tolerance;
    let mut from = BTreeSet::new();
    for extent in BTreeSet::from_iter(row.spans.iter().map(|span| span.extent)) {
        match txn.get(&keys::extent(extent))? {
            Some(extent) if extent.tolerance >= tolerance => {
                from.insert(Level::split(&extent.class).0.to_owned());
            }
            _ => return Ok(false),
        }
    }
    from.remove(&row.class);
    txn.set_content(key, Some(row))?;
    txn.set_copy(key, None)?;
    end(txn, key)?;
    if !from.is_empty() {
        let mut all = txn.get(&keys::arrivals())?.unwrap_or_default();
        let arrivals = all.entry(row.class.clone()).or_default();
        (arrivals.objects, arrivals.bytes) = (arrivals.objects + 1, arrivals.bytes + row.size());
        arrivals.from.extend(from);
        txn.put(&keys::arrivals(), &all);
        txn.put(&keys::reclass(key), &ReclassRow { class: row.class.clone(), bytes: row.size() });
    }
    Ok(true)
}

/// Keeps an object on the list of those that are to be moved, when its row gets another key.
pub(crate) fn follow(txn: &mut Txn, from: &Key<ContentRow>, to: &Key<ContentRow>) -> Result<()> {
    let Some(row) = txn.get(&keys::reclass(from))? else { return Ok(()) };
    end(txn, to)?;
    txn.delete(&keys::reclass(from));
    txn.put(&keys::reclass(to), &row);
    Ok(())
}

/// Strikes an object off the list of those that are to be moved.
pub(crate) fn end(txn: &mut Txn, key: &Key<ContentRow>) -> Result<()> {
    let Some(ReclassRow { class, bytes }) = txn.get(&keys::reclass(key))? else { return Ok(()) };
    let mut all = txn.get(&keys::arrivals())?.unwrap_or_default();
    if let Some(arrivals) = all.get_mut(&class) {
        arrivals.objects = arrivals.objects.saturating_sub(1);
        arrivals.bytes = arrivals.bytes.saturating_sub(bytes);
    }
    all.retain(|_, arrivals| arrivals.objects > 0);
    txn.put(&keys::arrivals(), &all);
    txn.delete(&keys::reclass(key));
    Ok(())
}
