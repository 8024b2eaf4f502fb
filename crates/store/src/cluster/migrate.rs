//! Brings the catalog of one machine into PostgreSQL.

use std::sync::Arc;

use futures::future::{BoxFuture, try_join_all};
use futures::{FutureExt, StreamExt, stream};

use super::snapshot;
use crate::catalog::postgres::Database;
use crate::catalog::{dump, keys, rows};
use crate::disk::format::Format;
use crate::environment::Environment;
use crate::ids::HistoryId;
use crate::{ClusterOptions, Error, OpenError, Options, Store, open};

/// What [`Store::migrate_catalog`] put into PostgreSQL.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Migrated {
    /// The pool's id, in hexadecimal.
    pub pool: String,
    /// The rows of the catalog.
    pub rows: u64,
}

impl Store {
    /// Moves the catalog of a pool on one machine, which must not be open, into the empty database of
    /// [`Options::cluster`]. No fragment is touched. From then on the pool opens only in a cluster.
    pub async fn migrate_catalog(options: Options) -> Result<Migrated, OpenError> {
        migrate(options).await
    }
}

pub(super) async fn connect(
    options: &mut Options,
) -> Result<(ClusterOptions, Database, Arc<Environment>), OpenError> {
    options.prepare().map_err(OpenError)?;
    let unset = || OpenError("there is no [cluster] section to say where the catalog is".into());
    let own = options.cluster.clone().ok_or_else(unset)?;
    let database = Database::new(&own)?;
    database.migrate(Format::FIRST).await?;
    Ok((own, database, Arc::new(Environment::real()?)))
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
        let pool = open::load_alone(options, environment.clone()).await?;
        let moved = async {
            let mut disks = pool.disks.readable();
            // A cluster keeps no lineage on its disks, and would take this one for its own.
            if let Some(odd) = disks.iter().find(|disk| disk.is_set_aside()) {
                return Err(Error::Invalid(format!(
                    "disk {} is of another history of this pool: replace it first",
                    odd.path.display()
                )));
            }

            let mut roster = pool.roster();
            roster.disks.iter_mut().for_each(|disk| disk.move_to(&own.host));
            let roster = (keys::roster().bytes, rows::encode(&roster));
            let format = (keys::format().bytes, rows::encode(&pool.format()));
            let all =
                dump::of_index(pool.catalog.index()?).chain(stream::iter([roster, format].map(Ok)));
            import.migrate(pool.format()).await?;
            let rows = import.fill(all.boxed()).await?;
            // Before the commit, so that the journal and the database can never both be written to.
            disks.retain(|disk| disk.is_writable());
            let marks = disks.iter().map(|disk| snapshot::mark(disk, &pool.meters.probe));
            try_join_all(marks).await.map_err(|error| {
                Error::Unavailable(format!(
                    "a disk can't be written to, so run this again: {error}"
                ))
            })?;
            import.begin_history(pool.id, HistoryId::after(None, &environment), None).await?;
            import.commit().await?;
            Ok(Migrated { pool: pool.id.to_string(), rows })
        };
        let moved = moved.await.map_err(OpenError::of);
        pool.disks.close();
        environment.compute(pool.catalog.close()).await;
        moved
    }
    .boxed()
}
