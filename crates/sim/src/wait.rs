//! Waiting, in virtual time, for the pool to do what it must.

use std::time::Duration;

use stripewise_store::{Status, Store};
use tokio::time::sleep;

use crate::world::Check;

/// Virtual time in which anything that is going to happen has happened.
const PATIENCE: Duration = Duration::from_secs(240);

/// The waits between tries. They are summed and not timed, so that a pause uses no patience.
pub(crate) fn waits() -> impl Iterator<Item = Duration> {
    let mut waited = Duration::ZERO;
    std::iter::from_fn(move || {
        let wait = Duration::from_millis(200).max(waited / 10);
        waited += wait;
        (waited <= PATIENCE).then_some(wait)
    })
}

pub(crate) async fn wait_for(
    store: &Store,
    what: &str,
    condition: impl Fn(&Status) -> bool,
) -> Check {
    for wait in waits() {
        if condition(&store.status()) {
            return Ok(());
        }
        sleep(wait).await;
    }
    Err(in_vain(store, what))
}

pub(crate) fn in_vain(store: &Store, what: &str) -> String {
    let Status {
        health,
        read_only,
        disks,
        classes,
        journal_copies,
        warnings,
        recoding,
        rebalancing,
        ..
    } = store.status();
    let disks: Vec<_> = (disks.iter())
        .map(|disk| (disk.id, &disk.path, disk.state, disk.free_bytes, &disk.detail))
        .collect();
    let missing: Vec<_> = classes.iter().map(|class| class.fragments_missing).collect();
    format!(
        "waited in vain for {what}: {health:?}, {read_only:?}, {missing:?} fragments missing, \
         {journal_copies} journal copies, {warnings:?}, {recoding:?}, {rebalancing:?}, {disks:?}"
    )
}

/// Asks for a scrub, and waits for its end.
pub(crate) async fn scrub(store: &Store) -> Check {
    let passes = store.scrub().await.map_err(|error| format!("scrub was refused: {error}"))?;
    wait_for(store, "a scrub", |status| status.scrub.passes >= passes).await
}
