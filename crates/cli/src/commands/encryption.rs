//! `stripewise encryption`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use crate::config::{absolute, quote};
use crate::key_file;
use crate::terminal::Report;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Write a new random key into a file that only its owner can read
    NewKey {
        /// It must not exist yet, nor be on a disk of the pool
        file: PathBuf,
    },
}

pub(super) fn run(Action::NewKey { file }: Action) -> Result<()> {
    let file = absolute(&file)?;
    key_file::create(&file)?;
    Report::default()
        .line("Add this to the configuration, and restart the daemon:")
        .line("")
        .line("[encryption]")
        .line(format!("key_file = {}", quote(&file.to_string_lossy())))
        .line("")
        .line("Keep a copy of the file away from this machine. If it is lost, so is all that it encrypts.")
        .print()
}
