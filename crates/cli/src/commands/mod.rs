//! One module for each command.

mod demo;
pub(crate) mod design;
mod disk;
pub(crate) mod key;
pub(crate) mod model;
pub(crate) mod plan;
mod scrub;
mod serve;
pub(crate) mod simulate;
mod status;

use anyhow::Result;

use crate::admin::Daemon;
use crate::arguments::Command;
use crate::runtime;

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Serve(arguments) => runtime::block_on(serve::run(arguments)),
        Command::Status { pool, json } => status::run(&Daemon::find(&pool)?, json),
        Command::Scrub { pool, wait } => scrub::run(&Daemon::find(&pool)?, wait),
        Command::Disk { pool, action } => disk::run(&Daemon::find(&pool)?, action),
        Command::Key { pool, action } => key::run(&Daemon::find(&pool)?, action),
        Command::Model(arguments) => model::run(arguments),
        Command::Plan(arguments) => plan::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Design(arguments) => design::run(arguments),
        Command::Demo => runtime::block_on(demo::run()),
    }
}
