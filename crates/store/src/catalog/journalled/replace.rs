//! Replaces an index that has failed, and moves one that is in memory back to its drive.

use std::time::Duration;

use tokio::time::Instant;

use super::{Journalled, RETRY};
use crate::catalog::Mode;

impl Journalled {
    /// Whether a try is due. If so, the next is put off for longer than this one was.
    fn may_try_drive(&self) -> bool {
        let mut backoff = self.drive.lock();
        backoff.forgive(|_| Duration::from_secs(3600));
        backoff.is_over().then(|| backoff.fail()).is_some()
    }

    /// A probe is cheap, so it is made as often as the first try would be.
    fn may_probe_drive(&self) -> bool {
        let mut probed = self.drive_probed.lock();
        (probed.elapsed() >= RETRY).then(|| *probed = Instant::now()).is_some()
    }

    /// Does whichever is due. The turn must be held.
    pub(super) async fn tend_index(&self) {
        let Ok((number, index)) = self.catalog.index.read().clone() else { return };
        if index.trouble().is_some() {
            drop(index);
            self.replace_index().await;
        } else if let (None, Some(index_dir)) = (number, self.catalog.index_dir())
            && self.may_probe_drive()
            && self.environment.compute(move || index_dir.probe()).await.is_ok()
            && self.may_try_drive()
        {
            let catalog = self.catalog.clone();
            let left = self.environment.compute(move || catalog.index_on_drive()).await;
            if let Ok(loaded @ ((Some(_), _), _)) = self.catch_up(left).await
                && self.catalog.install(Ok(loaded), false).is_ok()
            {
                self.catalog.remember_pool();
                tracing::info!("the index is on its drive again");
            }
        }
    }

    /// The turn must be held. Reads go on from the old index for as long as it can be read.
    pub(super) async fn replace_index(&self) {
        let old = self.catalog.index.read().clone().ok();
        let empty = match old.and_then(|(_, index)| index.trouble()) {
            Some(trouble) if !self.may_try_drive() => self.catalog.index_in_memory(trouble),
            _ => {
                let catalog = self.catalog.clone();
                self.environment.compute(move || catalog.new_index()).await
            }
        };
        let built = self.build(empty).await;
        // With part of the journal lost, an index that can still be read is all there is.
        if (built.is_ok() || self.catalog.index().is_err())
            && let Err(error) = self.catalog.install(built, self.salvage)
        {
            self.catalog.set_mode(Mode::Stalled(error));
        }
    }
}
