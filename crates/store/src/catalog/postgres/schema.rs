//! The tables, and the steps that bring an older database up to them.

use super::database::{Database, Trouble};

/// A database at version `n` has had the first `n` of these. A released one is never changed.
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
"];

/// The advisory lock under which the tables are made or filled: "stripews" in ASCII.
pub(super) const LOCK: &str = "SELECT pg_advisory_xact_lock(8319400208842979187)";

impl Database {
    /// Does all of the steps that are due, or none.
    pub(crate) async fn migrate(&self) -> Result<(), Trouble> {
        let session = self.session().await?;
        let begin = format!(
            "BEGIN; {LOCK}; CREATE TABLE IF NOT EXISTS stripewise_schema (version integer PRIMARY KEY)"
        );
        self.ask(session.batch_execute(&begin)).await?;
        let newest = "SELECT coalesce(max(version), 0) FROM stripewise_schema";
        let version: i32 = self.ask(session.query_one_scalar(newest, &[])).await?;
        let Some(due) = MIGRATIONS.get(version as usize..) else {
            return Err(self.refusal(format_args!(
                "has tables of version {version}, and this release knows up to {}: run a newer release",
                MIGRATIONS.len()
            )));
        };
        for (version, step) in (version + 1..).zip(due) {
            let step = format!("{step}; INSERT INTO stripewise_schema VALUES ({version})");
            session.batch_execute(&step).await.map_err(|error| self.trouble(&error))?;
        }
        self.ask(session.batch_execute("COMMIT")).await?;
        session.release();
        Ok(())
    }
}
