//! The `stripewise` command.

mod admin;
mod arguments;
mod code_name;
mod commands;
mod config;
mod exit;
mod fstab;
mod help;
mod key_file;
mod log;
mod pinned;
mod progress;
mod runtime;
mod s3;
mod smartctl;
mod state;
mod terminal;
mod text;
mod units;

use std::process::ExitCode;

fn main() -> ExitCode {
    match commands::run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::remark(&format!("stripewise: {error:#}"));
            exit::code(&error)
        }
    }
}
