//! The `stripewise` command.

mod admin;
mod arguments;
mod code_name;
mod commands;
mod config;
mod runtime;
mod state;
mod terminal;
mod units;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match commands::run(arguments::Arguments::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            writeln!(std::io::stderr(), "stripewise: {}", terminal::escape(&format!("{error:#}")))
                .ok();
            ExitCode::FAILURE
        }
    }
}
