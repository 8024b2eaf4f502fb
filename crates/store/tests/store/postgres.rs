//! The PostgreSQL that `tests/postgres with` provides. Each catalog is a schema of its own in it.

use std::cell::Cell;
use std::io::Write;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use stripewise_store::ClusterOptions;

thread_local!(static IS_WANTED: Cell<bool> = const { Cell::new(false) });

fn server() -> Option<String> {
    std::env::var("STRIPEWISE_TEST_POSTGRES").ok()
}

/// If there is no server, says that the test is skipped.
pub(crate) fn is_absent() -> bool {
    if server().is_none() {
        // Not with `eprintln!`, whose output a passing test keeps to itself.
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        let line =
            format!("SKIPPED {test}: it needs PostgreSQL, so run it under `tests/postgres with`\n");
        std::io::stderr().write_all(line.as_bytes()).unwrap();
    }
    server().is_none()
}

/// Runs a test so that each pool that it makes has a catalog in PostgreSQL.
pub(crate) fn run_with_catalog(test: fn()) {
    if !is_absent() {
        IS_WANTED.set(true);
        test();
        IS_WANTED.set(false);
    }
}

pub(crate) fn for_this_test() -> Option<ClusterOptions> {
    IS_WANTED.get().then(|| Schema::new().host("only"))
}

pub(crate) struct Schema(String);

impl Schema {
    pub(crate) fn new() -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let schema = Self(format!("store_{}_{}", std::process::id(), MADE.fetch_add(1, Relaxed)));
        schema.empty();
        schema
    }

    pub(crate) fn empty(&self) {
        self.sql(&format!("DROP SCHEMA IF EXISTS {0} CASCADE; CREATE SCHEMA {0}", self.0));
    }

    fn url(&self) -> String {
        format!("{}?options=-csearch_path%3D{}", server().unwrap(), self.0)
    }

    pub(crate) fn psql(&self) -> Command {
        let mut psql = Command::new("psql");
        psql.args(["-XAtq", "--dbname", &self.url()]);
        psql
    }

    /// The rows of the last statement, a line each.
    pub(crate) fn sql(&self, statements: &str) -> String {
        let output = self.psql().args(["-c", statements]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().into()
    }

    /// With a lease that no busy machine runs out.
    pub(crate) fn host(&self, name: &str) -> ClusterOptions {
        let mut options = ClusterOptions::new(self.url(), name, ([127, 0, 0, 1], 0).into());
        options.secret = "a secret for tests".into();
        (options.lease, options.snapshot_interval) = (Duration::from_secs(60), Duration::ZERO);
        options
    }
}
