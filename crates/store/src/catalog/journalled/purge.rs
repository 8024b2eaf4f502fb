//! Rids the journal and the index of the old values of rows, once those are known to hold secrets.

use super::Journalled;
use crate::base::{Error, Result};
use crate::catalog::keys;

impl Journalled {
    /// Does nothing unless the catalog asks for it. It must run before the journal's upkeep starts,
    /// which would remove a snapshot that is half made. That upkeep then removes the old segments.
    pub(crate) async fn purge(&self) -> Result<()> {
        if self.catalog.index()?.get(&keys::purge())?.is_none() {
            return Ok(());
        }
        // A snapshot and the open segment are left, unless there were too many to merge at once.
        let mut merges = 0..=self.journal.manifest().segments.len();
        loop {
            self.journal.shrink().await?;
            if self.journal.manifest().segments.len() <= 2 {
                break;
            }
            merges.next().ok_or(Error::Busy)?;
        }
        {
            let _turn = self.turn.lock().await;
            self.replace_index().await;
        }
        let done = self.catalog.commit(|txn| {
            txn.delete(&keys::purge());
            Ok(())
        });
        done.await
    }
}
