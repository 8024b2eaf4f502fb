//! The one row that says how far the catalog has come, and reading rows together with it.
//!
//! One statement reads both, so the rows are exactly those of that version.

use std::pin::Pin;

use bytes::Bytes;
use futures::{TryStreamExt, stream};
use tokio_postgres::{Row, RowStream, Statement};

use super::database::{Connection, Database, DatabaseError};
use crate::base::{Change, Error, HistoryId, PoolId, Result};
use crate::catalog::commit::in_order;
use crate::catalog::dump::{CatalogVersion, Dump};
use crate::catalog::index::Digest;
use crate::catalog::txn::Changes;

/// An index that lacks more than this is built anew, which takes less memory.
const MAX_CHANGES: usize = 200_000;
const MAX_CHANGED_BYTES: usize = 96 << 20;

macro_rules! with_head {
    ($rest:literal) => {
        concat!(
            "SELECT pool, history, head.serial, digest, horizon, origin_history, origin_serial, halted, \
             heard, awaited",
            $rest
        )
    };
}

pub(super) const HEAD: &str = with_head!(" FROM stripewise_head head");
pub(super) const CHANGES: &str = with_head!(
    ", key, value FROM stripewise_head head LEFT JOIN LATERAL (
         SELECT key, value FROM stripewise_rows WHERE serial > $1 AND serial <= head.serial LIMIT 200001
     ) changed ON true"
);
const EVERYTHING: &str = with_head!(
    ", key, value FROM stripewise_head head LEFT JOIN LATERAL (
         SELECT key, value FROM stripewise_rows WHERE value IS NOT NULL AND head.single ORDER BY key OFFSET 0
     ) every_row ON true"
);

#[derive(Debug, Clone)]
pub(crate) struct Head {
    pub(crate) pool: PoolId,
    pub(crate) version: CatalogVersion,
    pub(super) digest: Digest,
    /// Deletions up to this serial may no longer be on record.
    pub(super) horizon: u64,
    /// What this history was restored from, or zeros.
    pub(crate) origin: CatalogVersion,
    /// Why no host may use it until it is restored.
    pub(crate) halted: Option<String>,
    /// The hosts that have had their say in its restoring, and those that must before it is used.
    pub(crate) heard: Vec<String>,
    pub(crate) awaited: Vec<String>,
}

impl Head {
    pub(super) fn of(row: &Row) -> Self {
        let number = |column| row.get::<_, i64>(column) as u64;
        let wide = |column| {
            u128::from_be_bytes(row.get::<_, &[u8]>(column).try_into().unwrap_or_default())
        };
        Self {
            pool: PoolId(wide(0)),
            version: CatalogVersion { history: HistoryId(number(1)), serial: number(2) },
            digest: Digest(wide(3)),
            horizon: number(4),
            origin: CatalogVersion { history: HistoryId(number(5)), serial: number(6) },
            halted: row.get(7),
            heard: row.get(8),
            awaited: row.get(9),
        }
    }
}

fn change(row: &Row) -> Option<(Bytes, Option<Bytes>)> {
    let bytes = |column| row.get::<_, Option<&[u8]>>(column).map(Bytes::copy_from_slice);
    Some((bytes(10)?, bytes(11)))
}

/// What the catalog has that an index lacks.
pub(super) struct News {
    pub(super) head: Head,
    /// In key order. `None` if there are too many.
    pub(super) changes: Option<Vec<Change>>,
}

/// `statement` is [`CHANGES`], which is sent when this is first polled.
pub(super) async fn news(
    connection: &Connection,
    statement: &Statement,
    since: u64,
) -> Result<Option<News>, tokio_postgres::Error> {
    let mut rows = std::pin::pin!(connection.query_raw(statement, [since as i64]).await?);
    let (mut head, mut changes, mut bytes) = (None, Some(Changes::new()), 0);
    while let Some(row) = rows.try_next().await? {
        head.get_or_insert_with(|| Head::of(&row));
        bytes += row.raw_size_bytes();
        changes.iter_mut().for_each(|changes| changes.extend(change(&row)));
        changes.take_if(|changes| changes.len() > MAX_CHANGES || bytes > MAX_CHANGED_BYTES);
    }
    Ok(head.map(|head| News { head, changes: changes.map(in_order) }))
}

impl Database {
    pub(crate) fn empty(&self) -> DatabaseError {
        self.refusal(
            "is empty: run `stripewise cluster restore` if it was lost, or `stripewise cluster \
             migrate` to bring in a pool of one machine",
        )
    }

    pub(crate) async fn dump(&self) -> Result<(Head, Dump), DatabaseError> {
        let connection = self.connection().await?;
        let mut rows = Box::pin(self.ask(connection.query_raw(EVERYTHING, [0_i64; 0])).await?);
        let first = self.ask(rows.try_next()).await?.ok_or_else(|| self.empty())?;
        let head = Head::of(&first);
        type Reading = (Database, Connection, Pin<Box<RowStream>>, Option<Row>);
        let next = |(database, connection, mut rows, mut row): Reading| async move {
            if row.is_none() {
                row = database.ask(rows.try_next()).await?;
            }
            let Some((key, value)) = row.as_ref().and_then(change) else {
                connection.release();
                return Ok::<_, Error>(None);
            };
            Ok(Some(((key, value.unwrap_or_default()), (database, connection, rows, None))))
        };
        let rows = stream::try_unfold((self.clone(), connection, rows, Some(first)), next);
        Ok((head.clone(), Dump::new(head.version, head.digest, rows)))
    }

    /// Stops every host from using the catalog, unless it has been restored since this history.
    pub(super) async fn halt(&self, history: HistoryId, why: &str) -> Result<(), DatabaseError> {
        let connection = self.connection().await?;
        let halt = "UPDATE stripewise_head SET halted = $1 WHERE history <= $2 AND halted IS NULL";
        self.ask(connection.execute(halt, &[&why, &(history.0 as i64)])).await?;
        connection.release();
        Ok(())
    }
}
