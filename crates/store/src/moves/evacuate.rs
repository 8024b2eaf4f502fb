//! Moves every live span out of one extent.

use super::mover::{MoveKind, MoveTask, Mover};
use crate::base::{Error, Level, Result};
use crate::catalog::{Extent, keys};

/// The spans go to `level`, except that those of an object that has changed its class go to the
/// main level of the new one. What can't be read stays, and gives the error.
pub(crate) async fn evacuate(extent: &Extent, level: Level, mover: &mut Mover) -> Result<()> {
    let moves = mover.moves.clone();
    // A hot copy is not worth a struggle, and has no place in any other level.
    let keeps_copies = moves.classes.level(extent.class(), Level::Hot).is_some()
        && moves.extents.in_place(extent).iter().all(Option::is_some);
    let (mut last, mut outcome) = (None, Ok(()));
    loop {
        let owners = moves.catalog.owners(extent.id, last.as_ref())?;
        let Some((owner, _)) = owners.last() else { return outcome };
        last = Some(owner.clone());
        let (mut tasks, mut dropped) = (Vec::new(), Vec::new());
        for (owner, row) in owners.into_iter().filter_map(|(owner, row)| Some((owner, row?))) {
            if let Some(object) = keys::original(&owner).filter(|_| !keeps_copies) {
                dropped.push(object);
                continue;
            }
            let spans = row.spans.iter().copied().filter(|span| span.extent == extent.id).collect();
            let level = if row.class == extent.class() { level } else { Level::Main };
            tasks.extend(MoveTask::all(&owner, &row, spans, level));
        }
        if !dropped.is_empty() {
            let commit = moves.catalog.commit(move |txn| {
                dropped.iter().try_for_each(|object| txn.set_copy(object, None).map(drop))
            });
            commit.await?;
        }
        match mover.move_spans(tasks, MoveKind::Move).await {
            unreadable @ Err(Error::Unreadable(_)) => outcome = unreadable,
            other => other?,
        }
    }
}
