//! Puts a whole catalog into the database, as a new history, in one transaction.

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use serde::de::DeserializeOwned;

use super::database::{Connection, Database, DatabaseError};
use super::head::{HEAD, Head};
use super::schema;
use crate::base::{Format, HistoryId, PoolId, Result};
use crate::catalog::dump::{CatalogVersion, Rows};
use crate::catalog::index::Digest;
use crate::catalog::keys::Key;
use crate::catalog::rows;

const BATCH_ROWS: usize = 1024;

/// Nobody else can commit or import until it is committed or dropped.
pub(crate) struct Import<'a> {
    database: &'a Database,
    connection: Connection,
    /// The catalog that it would replace.
    pub(crate) found: Option<Head>,
    digest: Digest,
}

impl Database {
    pub(crate) async fn begin_import(&self) -> Result<Import<'_>, DatabaseError> {
        let connection = self.connection().await?;
        let begin = format!(
            "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '10min'; {}",
            schema::LOCK
        );
        self.ask(connection.batch_execute(&begin)).await?;
        let found = self.ask(connection.query_opt(&format!("{HEAD} FOR UPDATE"), &[])).await?;
        let found = found.as_ref().map(Head::of);
        Ok(Import { database: self, connection, found, digest: Digest::default() })
    }
}

impl Import<'_> {
    /// Locks older releases out of a catalog of this format.
    pub(crate) async fn migrate(&self, format: Format) -> Result<(), DatabaseError> {
        self.database.migrate_in(&self.connection, format).await
    }

    /// Replaces the rows, and returns how many there now are.
    pub(crate) async fn fill(&mut self, rows: Rows) -> Result<u64> {
        let Self { database, connection, digest, .. } = self;
        *digest = Digest::default();
        // This takes as long as the old catalog is large. Truncating would block reading from it.
        let clear = "DELETE FROM stripewise_rows; DELETE FROM stripewise_head";
        connection.batch_execute(clear).await.map_err(|error| database.failure(error))?;
        let insert =
            "INSERT INTO stripewise_rows SELECT *, 0 FROM unnest($1::bytea[], $2::bytea[])";
        let (insert, mut count) = (database.ask(connection.prepare(insert)).await?, 0);
        let mut batches = rows.try_chunks(BATCH_ROWS);
        while let Some(batch) = batches.next().await {
            let batch: Vec<(Bytes, Bytes)> = batch.map_err(|failed| failed.1)?;
            batch.iter().for_each(|(key, value)| digest.replace(key, None, Some(value)));
            let (keys, values): (Vec<&[u8]>, Vec<&[u8]>) =
                batch.iter().map(|(key, value)| (&key[..], &value[..])).unzip();
            count += database.ask(connection.execute(&insert, &[&keys, &values])).await?;
        }
        Ok(count)
    }

    /// The new history goes on from the serial of its `origin`, if it has one.
    pub(crate) async fn begin_history(
        &self,
        pool: PoolId,
        history: HistoryId,
        origin: Option<CatalogVersion>,
    ) -> Result<(), DatabaseError> {
        let Self { database, connection, digest, .. } = self;
        let insert = "INSERT INTO stripewise_head VALUES (true, $1, $2, $3, $4, $3, $5, $3, NULL)";
        let [history, serial, origin] = [
            history.0,
            origin.map_or(0, |origin| origin.serial),
            origin.map_or(0, |origin| origin.history.0),
        ]
        .map(|number| number as i64);
        let [pool, digest] = [pool.0, digest.0].map(|wide| wide.to_be_bytes().to_vec());
        database
            .ask(connection.execute(insert, &[&pool, &history, &serial, &digest, &origin]))
            .await?;
        Ok(())
    }

    pub(crate) async fn get<R: DeserializeOwned>(&self, key: &Key<R>) -> Result<Option<R>> {
        let (select, key) = ("SELECT value FROM stripewise_rows WHERE key = $1", &key.bytes[..]);
        let value: Option<Option<Vec<u8>>> =
            self.database.ask(self.connection.query_opt_scalar(select, &[&key])).await?;
        Ok(value.flatten().map(|value| rows::decode(&value)).transpose()?)
    }

    /// No host uses the catalog while any is `awaited`.
    pub(crate) async fn note_hosts(
        &self,
        heard: &[String],
        awaited: &[String],
    ) -> Result<(), DatabaseError> {
        let update = "UPDATE stripewise_head SET heard = $1, awaited = $2";
        self.database.ask(self.connection.execute(update, &[&heard, &awaited])).await.map(drop)
    }

    pub(crate) async fn commit(self) -> Result<(), DatabaseError> {
        self.database.ask(self.connection.batch_execute("COMMIT")).await?;
        self.connection.release();
        Ok(())
    }
}
