//! Brings a catalog into PostgreSQL: that of one machine, or what is left of a cluster's.

use futures::future::{BoxFuture, try_join_all};
use futures::{FutureExt, StreamExt, stream};

use super::alone::load_alone;
use crate::api::{Migrated, OpenError, Options, Restored};
use crate::base::{Error, Result};
use crate::catalog::{dump, keys, rows};
use crate::cluster::{connect, restore, snapshot};
use crate::store::Store;

impl Store {
    /// Moves the catalog of a pool on one machine, which must not be open, into the empty database of
    /// [`Options::cluster`]. No fragment is touched. From then on the pool opens only in a cluster.
    pub async fn migrate_catalog(options: Options) -> Result<Migrated, OpenError> {
        migrate(options).await
    }

    /// Offers the latest catalog that a host has, which must not be open, to a database that is empty,
    /// halted or being restored. The hosts `without` are not waited for.
    pub async fn restore_catalog(
        options: Options,
        without: Vec<String>,
    ) -> Result<Restored, OpenError> {
        restore::restore(options, without).await
    }
}

#[inline(never)]
fn migrate(mut options: Options) -> BoxFuture<'static, Result<Migrated, OpenError>> {
    async move {
        let (own, database, environment) = connect(&mut options).await?;
        let mut import = database.begin_import().await?;
        if let Some(head) = &import.found {
            let shown = &database.shown;
            return Err(OpenError(format!(
                "the catalog at {shown} holds pool {} already",
                head.pool
            )));
        }
        let pool = load_alone(options, environment.clone()).await?;
        let moved = async {
            let mut disks = pool.disks.readable();
            // A cluster keeps no lineage on its disks, and would take this one for its own.
            if let Some(odd) = disks.iter().find(|disk| disk.is_set_aside()) {
                return Err(Error::Invalid(format!(
                    "disk {} is of another history of this pool: replace it first",
                    odd.path.display()
                )));
            }

            if pool.catalog.state().logged.bytes > 0 {
                let sentence = "the journal still carries small objects that their fragments lack: \
                                start the pool, wait until it is healthy, and stop it";
                return Err(Error::Invalid(sentence.into()));
            }

            let mut member_list = pool.backend.member_list();
            member_list.disks.iter_mut().for_each(|disk| disk.move_to(&own.host));
            let member_list = (keys::member_list().bytes, rows::encode(&member_list));
            let format = (keys::format().bytes, rows::encode(&pool.backend.format()));
            let all = dump::of_index(pool.catalog.index()?)
                .chain(stream::iter([member_list, format].map(Ok)));
            import.migrate(pool.backend.format()).await?;
            let rows = import.fill(all.boxed()).await?;
            // Before the commit, so that the journal and the database can never both be written to.
            disks.retain(|disk| disk.is_writable());
            let marks = disks.iter().map(|disk| snapshot::mark(disk, &pool.meters.probe));
            try_join_all(marks).await.map_err(|error| {
                Error::unavailable("a disk can't be written to, so run this again: ", error)
            })?;
            import.begin_history(pool.catalog.pool, environment.history_after(None), None).await?;
            import.commit().await?;
            Ok(Migrated { pool: pool.catalog.pool.to_string(), rows })
        };
        let moved = moved.await.map_err(OpenError::from);
        pool.disks.close();
        environment.compute(pool.catalog.close()).await;
        moved
    }
    .boxed()
}
