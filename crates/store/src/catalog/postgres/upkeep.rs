//! What hosts ask of the database besides the catalog's rows.

use std::collections::BTreeMap;

use super::database::{APPLICATION, Database, DatabaseError};
use crate::base::Result;

impl Database {
    /// Posts this host's report, and returns every host's. None is worth a sync: an older one says
    /// only what was true before.
    pub(crate) async fn exchange(
        &self,
        host: &str,
        report: &[u8],
    ) -> Result<BTreeMap<String, Vec<u8>>, DatabaseError> {
        let exchange = "
            WITH own AS (
                INSERT INTO stripewise_reports VALUES ($1, $2)
                ON CONFLICT (host) DO UPDATE SET report = excluded.report RETURNING *
            )
            SELECT * FROM own UNION ALL SELECT * FROM stripewise_reports WHERE host <> $1";
        let connection = self.connection().await?;
        let statement = self.ask(connection.prepare_cached(exchange)).await?;
        let rows = self.ask(connection.query(&statement, &[&host, &report])).await?;
        connection.release();
        Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
    }

    pub(crate) async fn report_of(&self, host: &str) -> Result<Option<Vec<u8>>, DatabaseError> {
        let connection = self.connection().await?;
        let select = "SELECT report FROM stripewise_reports WHERE host = $1";
        let report = self.ask(connection.query_opt_scalar(select, &[&host])).await?;
        connection.release();
        Ok(report)
    }

    /// Drops the marks of rows deleted up to `serial`, and the reports of all but these `hosts`. A
    /// host that has yet to see those deletions will build its index anew.
    pub(crate) async fn purge(&self, serial: u64, hosts: &[String]) -> Result<(), DatabaseError> {
        let (connection, serial) = (self.connection().await?, serial as i64);
        let reports = "DELETE FROM stripewise_reports WHERE host <> ALL ($1)";
        self.ask(connection.execute(reports, &[&hosts])).await?;
        let raise = "UPDATE stripewise_head SET horizon = $1 WHERE horizon < $1 AND serial >= $1
                         AND EXISTS (SELECT FROM stripewise_rows WHERE value IS NULL AND serial <= $1)";
        self.ask(connection.execute(raise, &[&serial])).await?;
        let delete = "
            DELETE FROM stripewise_rows WHERE key IN (
                SELECT key FROM stripewise_rows
                WHERE value IS NULL AND serial <= (SELECT horizon FROM stripewise_head)
                LIMIT 10000 FOR UPDATE SKIP LOCKED
            )";
        while self.ask(connection.execute(delete, &[])).await? > 0 {}
        connection.release();
        Ok(())
    }

    /// Ends the sessions that hold the lock while they wait for their host. PostgreSQL does that
    /// itself for one that is idle, but not for one that stopped in the middle of a message.
    pub(super) async fn evict_sleepers(&self) -> Result<(), DatabaseError> {
        let evict = "
            SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN pg_locks USING (pid)
            WHERE relation = 'stripewise_head'::regclass AND datname = current_database()
                AND application_name = $1 AND backend_xid IS NOT NULL AND wait_event_type = 'Client'
                AND xact_start < now() - make_interval(secs => $2)";
        let connection = self.connection().await?;
        self.ask(connection.execute(evict, &[&APPLICATION, &self.longest_hold().as_secs_f64()]))
            .await?;
        connection.release();
        Ok(())
    }
}
