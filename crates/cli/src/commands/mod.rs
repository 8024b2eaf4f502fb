//! One module for each command.

mod bucket;
mod class;
mod cluster;
mod demo;
mod design;
mod disk;
mod encryption;
mod history;
mod init;
mod key;
mod lifecycle;
mod line;
mod lost;
mod manual;
mod model;
mod objects;
mod plan;
mod scrub;
mod serve;
mod simulate;
mod status;
mod upgrade;
mod wait;

use anyhow::Result;
use clap::{CommandFactory, Parser};

use self::line::{Arguments, Command};
use crate::admin::Daemon;
use crate::runtime;

pub(crate) fn run() -> Result<()> {
    match Arguments::parse().command {
        Command::Init(arguments) => init::run(arguments),
        Command::Serve(arguments) => runtime::block_on(serve::run(arguments)),
        Command::Status(arguments) => status::run(arguments),
        Command::Put(arguments) => objects::put::run(arguments),
        Command::Get(arguments) => objects::get::run(arguments),
        Command::Ls(arguments) => objects::list::run(arguments),
        Command::Rm(arguments) => objects::remove::run(arguments),
        Command::Restore(arguments) => objects::restore::run(arguments),
        Command::Scrub { pool, wait, json } => scrub::run(&Daemon::find(&pool)?, wait, json),
        Command::Disk { pool, action } => disk::run(&Daemon::find(&pool)?, action),
        Command::Lost { pool, arguments } => lost::run(&Daemon::find(&pool)?, arguments),
        Command::Class { pool, action } => class::run(&Daemon::find(&pool)?, action),
        Command::Key { pool, action } => key::run(&Daemon::find(&pool)?, action),
        Command::Bucket { pool, action } => bucket::run(&Daemon::find(&pool)?, action),
        Command::Lifecycle { pool, action } => lifecycle::run(&Daemon::find(&pool)?, action),
        Command::Encryption { action } => encryption::run(action),
        Command::Upgrade { pool } => upgrade::run(&Daemon::find(&pool)?),
        Command::History { pool, action } => history::run(&Daemon::find(&pool)?, action),
        Command::Cluster { pool, action } => runtime::block_on(cluster::run(pool, action)),
        Command::Model(arguments) => model::run(arguments),
        Command::Plan(arguments) => plan::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Design(arguments) => design::run(arguments),
        Command::Demo { json } => runtime::block_on(demo::run(json)),
        Command::Completions { shell } => manual::completions(Arguments::command(), shell),
        Command::Man { dir } => manual::man(Arguments::command(), dir.as_deref()),
    }
}
