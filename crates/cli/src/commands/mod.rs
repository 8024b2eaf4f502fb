//! One module for each command.

pub(crate) mod bucket;
pub(crate) mod class;
pub(crate) mod cluster;
mod demo;
pub(crate) mod design;
pub(crate) mod disk;
pub(crate) mod history;
pub(crate) mod init;
pub(crate) mod key;
mod manual;
pub(crate) mod model;
pub(crate) mod objects;
pub(crate) mod plan;
mod scrub;
mod serve;
pub(crate) mod simulate;
pub(crate) mod status;
mod upgrade;
mod wait;

use anyhow::Result;

use crate::admin::Daemon;
use crate::arguments::Command;
use crate::runtime;

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Init(arguments) => init::run(arguments),
        Command::Serve(arguments) => runtime::block_on(serve::run(arguments)),
        Command::Status(arguments) => status::run(arguments),
        Command::Put(arguments) => objects::put::run(arguments),
        Command::Get(arguments) => objects::get::run(arguments),
        Command::Ls(arguments) => objects::list::run(arguments),
        Command::Rm(arguments) => objects::remove::run(arguments),
        Command::Scrub { pool, wait, json } => scrub::run(&Daemon::find(&pool)?, wait, json),
        Command::Disk { pool, action } => disk::run(&Daemon::find(&pool)?, action),
        Command::Class { pool, action } => class::run(&Daemon::find(&pool)?, action),
        Command::Key { pool, action } => key::run(&Daemon::find(&pool)?, action),
        Command::Bucket { pool, action } => bucket::run(&Daemon::find(&pool)?, action),
        Command::Upgrade { pool } => upgrade::run(&Daemon::find(&pool)?),
        Command::History { pool, action } => history::run(&Daemon::find(&pool)?, action),
        Command::Cluster { pool, action } => runtime::block_on(cluster::run(pool, action)),
        Command::Model(arguments) => model::run(arguments),
        Command::Plan(arguments) => plan::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Design(arguments) => design::run(arguments),
        Command::Demo { json } => runtime::block_on(demo::run(json)),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man { dir } => manual::man(dir.as_deref()),
    }
}
