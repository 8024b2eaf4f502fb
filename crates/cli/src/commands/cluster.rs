//! `stripewise cluster`.

use anyhow::{Context, Result};
use clap::Subcommand;
use stripewise_store::Store;

use crate::arguments::Pool;
use crate::config::{self, Config};
use crate::terminal::{Report, say};
use crate::units::count;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Move a stopped pool's catalog from its journal into the empty database of [cluster]
    Migrate,
    /// Fill a lost or halted database from the hosts' copies; run it on every host, with all stopped
    Restore {
        /// A host that is gone, and is not to be waited for
        #[arg(long, value_name = "HOST", value_delimiter = ',')]
        without: Vec<String>,
    },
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
        Action::Restore { without } => {
            let (restored, mut report) =
                (Store::restore_catalog(options, without).await?, Report::default());
            for warning in &restored.warnings {
                report.line(format!("Warning: {warning}"));
            }
            report.line(match restored.filled {
                true => format!("The catalog is restored up to commit {}.", restored.commit),
                false => format!(
                    "This host has nothing later than commit {}, which is restored already.",
                    restored.commit
                ),
            });
            report.line(match &restored.awaited[..] {
                [] => "Start the hosts.".into(),
                hosts => format!(
                    "Now run this on host {}, or add --without HOST for one that is gone.",
                    hosts.join(" and host ")
                ),
            });
            report.print()
        }
    }
}
