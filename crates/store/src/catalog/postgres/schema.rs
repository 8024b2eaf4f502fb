//! The tables, and the steps that bring an older database up to them.

use super::database::{Connection, Database, DatabaseError};
use crate::base::{Format, Result};

/// A database at version `n` has had the first `n` of these, as a pool of format `n` needs. A released
/// one is never changed.
///
/// The first release checks the version only when it starts. Every read and commit of its goes through
/// the head, so the second step makes that a view which fails for it. That also stops a host that was
/// frozen or cut off during the upgrade. Its sessions are known by their settings, so that `psql` and
/// `pg_dump` are let in.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE stripewise_head (
        single boolean PRIMARY KEY DEFAULT true CHECK (single),
        pool bytea NOT NULL,
        history bigint NOT NULL,
        serial bigint NOT NULL,
        digest bytea NOT NULL,
        horizon bigint NOT NULL,
        origin_history bigint NOT NULL,
        origin_serial bigint NOT NULL,
        halted text,
        heard text[] NOT NULL DEFAULT '{}',
        awaited text[] NOT NULL DEFAULT '{}'
    );
    CREATE TABLE stripewise_rows (key bytea PRIMARY KEY, value bytea, serial bigint NOT NULL);
    CREATE INDEX ON stripewise_rows (serial);
    CREATE INDEX ON stripewise_rows (serial) WHERE value IS NULL;
    CREATE UNLOGGED TABLE stripewise_reports (host text PRIMARY KEY, report bytea NOT NULL);
", "
    CREATE FUNCTION stripewise_admit() RETURNS boolean LANGUAGE plpgsql STABLE AS $$ BEGIN
        IF current_setting('application_name') = 'stripewise'
            AND current_setting('enable_seqscan') = 'off'
            AND current_setting('stripewise.format', true) IS NULL
        THEN
            RAISE 'it was upgraded to format 2, which this release does not know: run a newer release';
        END IF;
        RETURN true;
    END $$;
    ALTER TABLE stripewise_head RENAME TO stripewise_head_row;
    CREATE VIEW stripewise_head AS SELECT * FROM stripewise_head_row WHERE stripewise_admit();
"];

/// The advisory lock under which the tables are made or filled: "stripews" in ASCII.
pub(super) const LOCK: &str = "SELECT pg_advisory_xact_lock(8319400208842979187)";

impl Database {
    /// Does all of the steps that a pool of this format needs, or none.
    pub(crate) async fn migrate(&self, format: Format) -> Result<(), DatabaseError> {
        let connection = self.connection().await?;
        let begin = format!(
            "BEGIN; {LOCK}; CREATE TABLE IF NOT EXISTS stripewise_schema (version integer PRIMARY KEY)"
        );
        self.ask(connection.batch_execute(&begin)).await?;
        self.migrate_in(&connection, format).await?;
        self.ask(connection.batch_execute("COMMIT")).await?;
        connection.release();
        Ok(())
    }

    /// The session must be in a transaction that holds the lock.
    pub(super) async fn migrate_in(
        &self,
        connection: &Connection,
        format: Format,
    ) -> Result<(), DatabaseError> {
        let newest = "SELECT coalesce(max(version), 0) FROM stripewise_schema";
        let version: i32 = self.ask(connection.query_one_scalar(newest, &[])).await?;
        if version as usize > MIGRATIONS.len() {
            return Err(self.refusal(format_args!(
                "has tables of version {version}, and this release knows up to {}: run a newer release",
                MIGRATIONS.len()
            )));
        }
        let steps = (1..=format.version).zip(MIGRATIONS).skip(version as usize);
        for (version, step) in steps {
            let step = format!("{step}; INSERT INTO stripewise_schema VALUES ({version})");
            connection.batch_execute(&step).await.map_err(|error| self.failure(error))?;
        }
        Ok(())
    }
}
