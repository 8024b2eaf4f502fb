//! Changes an object's class at once, and moves its bytes afterwards.

use std::collections::BTreeSet;

use tokio::sync::Mutex;
use tokio::time::sleep;

use super::PERIOD;
use super::backoff::Backoff;
use super::carry::{Carrier, Landing, Load};
use crate::Error;
use crate::catalog::index::after;
use crate::catalog::keys::{self, Key};
use crate::catalog::rows::{ContentRow, ReclassRow, Span};
use crate::catalog::txn::Txn;
use crate::pool::Pool;
use crate::tiering::level::Level;

const PAGE_OBJECTS: usize = 256;
/// About the most work that a crash can undo.
const BATCH_BYTES: u64 = 256 << 20;

/// Records an object under its new class. Returns false, with nothing changed, if its extents are
/// less tolerant than that class, since it would have the name and not the protection.
pub(crate) fn begin(txn: &mut Txn, key: &Key<ContentRow>, row: &ContentRow) -> Result<bool, Error> {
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

fn end(txn: &mut Txn, key: &Key<ContentRow>) -> Result<(), Error> {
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

pub(super) async fn run(pool: &Pool, carrier: &Mutex<Carrier>) {
    let mut backoff = Backoff::default();
    loop {
        sleep(PERIOD).await;
        let is_idle = pool.catalog.state().arrivals.is_empty();
        if !is_idle && pool.catalog.refusal().is_none() && backoff.is_over(pool) {
            backoff.note(pool, pass(pool, carrier).await);
        }
    }
}

async fn pass(pool: &Pool, carrier: &Mutex<Carrier>) -> Result<(), Error> {
    let (mut from, mut outcome) = (Vec::new(), Ok(()));
    loop {
        let index = pool.catalog.index()?;
        let page = index.page(&[keys::RECLASS], &from, PAGE_OBJECTS)?;
        let Some((last, _)) = page.last() else { return outcome };
        from = after(last);
        let (mut objects, mut loads, mut bytes) = (Vec::new(), Vec::new(), 0);
        for key in page.into_iter().map(|(key, _)| Key::<ContentRow>::raw(key.slice(1..))) {
            for load in index.get(&key)?.map(|row| strays(pool, &key, &row)).unwrap_or_default() {
                bytes += load.span.length;
                loads.push(load);
                if bytes >= BATCH_BYTES {
                    let batch = (std::mem::take(&mut loads), std::mem::take(&mut objects));
                    (outcome, bytes) = (settle(pool, carrier, batch).await.and(outcome), 0);
                }
            }
            objects.push(key);
        }
        outcome = settle(pool, carrier, (loads, objects)).await.and(outcome);
    }
}

/// An object's spans that lie in another class.
fn strays(pool: &Pool, key: &Key<ContentRow>, row: &ContentRow) -> Vec<Load> {
    let is_stray = |span: &Span| pool.extent(span.extent).is_ok_and(|at| at.class() != row.class);
    Load::all(key, row, row.spans.iter().copied().filter(is_stray).collect(), Level::Main).collect()
}

/// Moves the loads, and strikes off those of the objects that are now gone or in place.
async fn settle(
    pool: &Pool,
    carrier: &Mutex<Carrier>,
    (loads, objects): (Vec<Load>, Vec<Key<ContentRow>>),
) -> Result<(), Error> {
    let outcome = carrier.lock().await.carry(loads, Landing::Move).await;
    let strike = pool.catalog.commit(move |txn| {
        for key in objects {
            if txn.get(&key)?.map_or(Ok(true), |row| lies_in(txn, &row))? {
                end(txn, &key)?;
            }
        }
        Ok(())
    });
    strike.await.and(outcome)
}

/// Whether all of an object's bytes are in extents of its own class.
fn lies_in(txn: &Txn, row: &ContentRow) -> Result<bool, Error> {
    for spans in row.spans.chunk_by(|one, next| one.extent == next.extent) {
        let extent = txn.get(&keys::extent(spans[0].extent))?;
        if extent.is_none_or(|extent| Level::split(&extent.class).0 != row.class) {
            return Ok(false);
        }
    }
    Ok(true)
}
