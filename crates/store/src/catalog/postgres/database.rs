//! A pool of connections to PostgreSQL, each set up so that a commit is durable and a lock can't be
//! held for long.

use std::io;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::{ClientWrapper, Hook, HookError, Manager, Object, Pool, PoolError};
use tokio_postgres::error::SqlState;

use super::address;
use crate::api::{ClusterOptions, OpenError};
use crate::base::{Cause, Error, Format, Result, timeout};

/// One each for commits, catching up, heartbeats and a snapshot, and two to spare.
const CONNECTIONS: usize = 6;
pub(super) const APPLICATION: &str = "stripewise";

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum DatabaseError {
    /// It may pass by itself.
    #[error("{0}")]
    Away(String, #[source] Cause),
    /// Somebody has to act.
    #[error("{0}")]
    Refused(String),
}

impl From<Error> for DatabaseError {
    fn from(error: Error) -> Self {
        Self::Away(error.to_string(), error.into())
    }
}

impl From<DatabaseError> for Error {
    fn from(failure: DatabaseError) -> Self {
        Self::unavailable("", failure)
    }
}

impl From<DatabaseError> for OpenError {
    fn from(failure: DatabaseError) -> Self {
        Self(failure.to_string())
    }
}

#[derive(Clone)]
pub(crate) struct Database {
    connections: Pool,
    pub(crate) shown: Arc<str>,
    /// The longest that an answer is waited for.
    limit: Duration,
}

/// A connection. Unless it is [released](Self::release) it is closed, since it may be in the middle
/// of a transaction, which closing rolls back.
pub(super) struct Connection(Option<Object>);

impl Connection {
    pub(super) fn release(mut self) {
        self.0.take();
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.0.take().map(Object::take);
    }
}

impl Deref for Connection {
    type Target = ClientWrapper;

    fn deref(&self) -> &ClientWrapper {
        self.0.as_ref().expect("only releasing it takes the connection")
    }
}

/// An error and its causes, on one line.
pub(super) fn chain(error: &tokio_postgres::Error) -> String {
    if let Some(refusal) = error.as_db_error() {
        return refusal.message().into();
    }
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |one| one.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

fn may_pass(error: &tokio_postgres::Error) -> bool {
    let cause =
        std::error::Error::source(error).and_then(|cause| cause.downcast_ref::<io::Error>());
    match error.code().map(SqlState::code) {
        // Connections, an idle transaction, deadlocks, resources, locks, and a server that is stopping.
        Some(code) => {
            ["08", "25", "40", "53", "55", "57"].iter().any(|class| code.starts_with(class))
        }
        None => {
            error.is_closed()
                || cause.is_some_and(|cause| cause.kind() != io::ErrorKind::InvalidData)
        }
    }
}

impl Database {
    /// Connects only when it is first used.
    pub(crate) fn new(options: &ClusterOptions) -> Result<Self, OpenError> {
        let address::Address { mut config, tls, shown } =
            address::parse(&options.catalog).map_err(OpenError)?;
        if let (None, Some(password)) = (config.get_password(), &options.catalog_password) {
            config.password(password);
        }
        if config.get_connect_timeout().is_none() {
            // A server that is gone must leave time to try the next.
            config.connect_timeout(options.lease / 2 / config.get_hosts().len() as u32);
        }
        config.application_name(APPLICATION);
        let lease = options.lease.as_millis();
        let set_up = Hook::async_fn(move |client, _| Box::pin(set_up(client, lease)));
        let connections = Pool::builder(Manager::new(config, tls))
            .max_size(CONNECTIONS)
            .post_create(set_up)
            .build()
            .expect("only the pool's own time-outs need a runtime");
        Ok(Self { connections, shown: shown.into(), limit: options.lease })
    }

    /// The longest that a host may keep the others from committing while it does nothing.
    pub(super) fn longest_hold(&self) -> Duration {
        self.limit / 2
    }

    pub(super) fn refusal(&self, what: impl std::fmt::Display) -> DatabaseError {
        DatabaseError::Refused(format!("the catalog at {} {what}", self.shown))
    }

    fn away(&self, why: impl std::fmt::Display, cause: impl Into<Cause>) -> DatabaseError {
        DatabaseError::Away(format!("the catalog at {} is away: {why}", self.shown), cause.into())
    }

    pub(super) fn failure(&self, error: tokio_postgres::Error) -> DatabaseError {
        match may_pass(&error) {
            true => self.away(chain(&error), error),
            false => self.refusal(format_args!("can't be used: {}", chain(&error))),
        }
    }

    pub(super) async fn in_time<T>(
        &self,
        call: impl Future<Output = T>,
    ) -> Result<T, DatabaseError> {
        timeout(self.limit, call).await.ok_or_else(|| {
            self.away("it gives no answer", io::Error::from(io::ErrorKind::TimedOut))
        })
    }

    pub(super) async fn ask<T>(
        &self,
        call: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, DatabaseError> {
        self.in_time(call).await?.map_err(|error| self.failure(error))
    }

    pub(super) async fn connection(&self) -> Result<Connection, DatabaseError> {
        match self.in_time(self.connections.get()).await? {
            Ok(connection) => Ok(Connection(Some(connection))),
            Err(
                PoolError::Backend(error) | PoolError::PostCreateHook(HookError::Backend(error)),
            ) => Err(self.failure(error)),
            Err(PoolError::PostCreateHook(HookError::Message(what))) => Err(self.refusal(what)),
            Err(error) => Err(self.away(error.to_string(), error)),
        }
    }

    pub(crate) fn close(&self) {
        self.connections.close();
    }
}

/// Overrides whatever defaults of the server would lose a commit, cut one short or slow it down.
///
/// No query is ever cancelled: one that is waiting for a standby would then report success. Every
/// query goes by an index, however small the tables were when it was planned.
async fn set_up(client: &mut ClientWrapper, lease_millis: u128) -> Result<(), HookError> {
    let settings = format!(
        "SELECT set_config('synchronous_commit', 'on', false)
             WHERE current_setting('synchronous_commit') <> 'remote_apply';
         SET default_transaction_isolation = 'read committed';
         SET idle_in_transaction_session_timeout = {};
         SET lock_timeout = {};
         SET statement_timeout = 0;
         SET client_min_messages = warning;
         SET enable_seqscan = off;
         SET jit = off;
         SET stripewise.format = {};
         SET plan_cache_mode = force_generic_plan",
        lease_millis / 2,
        lease_millis * 3 / 4,
        Format::NEWEST.version,
    );
    client.batch_execute(&settings).await.map_err(HookError::Backend)?;
    let syncs = client.query_one_scalar("SELECT current_setting('fsync')::boolean", &[]).await;
    match syncs.map_err(HookError::Backend)? {
        true => Ok(()),
        false => Err(HookError::message("has fsync off, and would lose commits: turn it on")),
    }
}
