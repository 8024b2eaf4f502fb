//! The arguments that several commands share.

use std::path::PathBuf;

use clap::Args;

#[derive(Args)]
pub(crate) struct Pool {
    /// The pool's configuration [default: ./stripewise.toml, or else the simulated pool in
    /// ./stripewise-pool, or else, except for serve, /etc/stripewise/stripewise.toml]
    #[arg(long, value_name = "FILE", env = "STRIPEWISE_CONFIG", global = true)]
    pub(crate) config: Option<PathBuf>,
}
