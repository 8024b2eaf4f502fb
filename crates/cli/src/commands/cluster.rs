//! `stripewise cluster`.

use anyhow::{Context, Result};
use clap::Subcommand;
use stripewise_store::Store;

use crate::arguments::Pool;
use crate::config::{self, Config};
use crate::terminal::say;
use crate::units::count;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Move a stopped pool's catalog from its journal into the empty database of [cluster]
    Migrate,
    /// Fill a lost or halted database from this host's latest snapshot; run it on every host
    Restore,
}

pub(super) async fn run(pool: Pool, action: Action) -> Result<()> {
    let file = config::find_served(pool.config.as_deref());
    let mut options =
        Config::load(Some(file.context("name this host's file with --config")?))?.store;
    config::add_secrets(&mut options)?;
    match action {
        Action::Migrate => {
            let moved = Store::migrate_catalog(options).await?;
            say(format!(
                "The catalog of pool {} is in PostgreSQL, with {}. Start this host with `stripewise serve`, and then the others.",
                moved.pool,
                count(moved.rows, "row")
            ))
        }
        Action::Restore => {
            let outcome = match Store::restore_catalog(options).await? {
                Some(restored) => format!(
                    "The catalog of pool {} is restored up to commit {}, with {}.",
                    restored.pool,
                    restored.commit,
                    count(restored.rows, "row")
                ),
                None => {
                    "The catalog has been restored already, and this host has nothing later.".into()
                }
            };
            say(outcome)?;
            say("Once this has run on every host, restart them all.")
        }
    }
}
