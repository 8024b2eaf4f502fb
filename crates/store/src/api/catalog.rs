//! The outcomes of moving a catalog into PostgreSQL.

/// What [`Store::migrate_catalog`](crate::Store::migrate_catalog) put into PostgreSQL.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Migrated {
    /// The pool's id, in hexadecimal.
    pub pool: String,
    /// The rows of the catalog.
    pub rows: u64,
}

/// Where [`Store::restore_catalog`](crate::Store::restore_catalog) has left a cluster's database.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// The number of the last commit that it holds.
    pub commit: u64,
    /// Whether this call filled it. If not, an earlier one had put in as late a catalog.
    pub filled: bool,
    /// The hosts for which the call has yet to be made, before any can be opened.
    pub awaited: Vec<String>,
    /// What the operator should know: why it was halted, and copies that could not be read.
    pub warnings: Vec<String>,
}
