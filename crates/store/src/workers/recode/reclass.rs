//! Moves the bytes of objects that have changed their class.

use tokio::sync::Mutex;

use super::Recoding;
use crate::base::{Level, Result, Worker, after};
use crate::catalog::{ContentRow, Key, Span, Txn, keys};
use crate::moves::{MoveKind, MoveTask, Mover, reclass};

const PAGE_OBJECTS: usize = 256;

/// About the most work that a crash can undo.
const BATCH_BYTES: u64 = 256 << 20;

pub(super) async fn run(recoding: &Recoding, mover: &Mutex<Mover>, worker: &mut Worker) {
    loop {
        worker.wait().await;
        let is_idle = recoding.catalog.state().arrivals.is_empty();
        if !is_idle && recoding.catalog.is_writable() && worker.may_retry() {
            let outcome = pass(recoding, mover).await;
            worker.note(outcome);
        }
    }
}

async fn pass(recoding: &Recoding, mover: &Mutex<Mover>) -> Result<()> {
    let (mut from, mut outcome) = (Vec::new(), Ok(()));
    loop {
        let index = recoding.catalog.index()?;
        let page = index.page(&[keys::RECLASS], &from, PAGE_OBJECTS)?;
        let Some((last, _)) = page.last() else { return outcome };
        from = after(last);
        let (mut objects, mut tasks, mut bytes) = (Vec::new(), Vec::new(), 0);
        for key in page.into_iter().map(|(key, _)| Key::<ContentRow>::raw(key.slice(1..))) {
            for task in index.get(&key)?.map(|row| strays(recoding, &key, &row)).unwrap_or_default()
            {
                bytes += task.span.length;
                tasks.push(task);
                if bytes >= BATCH_BYTES {
                    let batch = (std::mem::take(&mut tasks), std::mem::take(&mut objects));
                    (outcome, bytes) = (settle(recoding, mover, batch).await.and(outcome), 0);
                }
            }
            objects.push(key);
        }
        outcome = settle(recoding, mover, (tasks, objects)).await.and(outcome);
    }
}

/// An object's spans that lie in another class.
fn strays(recoding: &Recoding, key: &Key<ContentRow>, row: &ContentRow) -> Vec<MoveTask> {
    let is_stray =
        |span: &Span| recoding.catalog.extent(span.extent).is_ok_and(|at| at.class() != row.class);
    MoveTask::all(key, row, row.spans.iter().copied().filter(is_stray).collect(), Level::Main)
        .collect()
}

/// Moves the spans, and strikes off those of the objects that are now gone or in place.
async fn settle(
    recoding: &Recoding,
    mover: &Mutex<Mover>,
    (tasks, objects): (Vec<MoveTask>, Vec<Key<ContentRow>>),
) -> Result<()> {
    let outcome = mover.lock().await.move_spans(tasks, MoveKind::Move).await;
    let strike = recoding.catalog.commit(move |txn| {
        for key in objects {
            if txn.get(&key)?.map_or(Ok(true), |row| lies_in(txn, &row))? {
                reclass::end(txn, &key)?;
            }
        }
        Ok(())
    });
    strike.await.and(outcome)
}

/// Whether all of an object's bytes are in extents of its own class.
fn lies_in(txn: &Txn, row: &ContentRow) -> Result<bool> {
    for spans in row.spans.chunk_by(|one, next| one.extent == next.extent) {
        let extent = txn.get(&keys::extent(spans[0].extent))?;
        if extent.is_none_or(|extent| Level::split(&extent.class).0 != row.class) {
            return Ok(false);
        }
    }
    Ok(true)
}
