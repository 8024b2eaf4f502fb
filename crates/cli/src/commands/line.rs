//! The command line.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use super::objects::{get, list, put, remove, restore};
use super::{
    bucket, class, cluster, design, disk, encryption, history, init, key, lifecycle, lost, model,
    plan, serve, simulate, status,
};
use crate::arguments::Pool;
use crate::help;

/// Erasure-coding S3 storage that repairs itself and reports its own durability
#[derive(Parser)]
#[command(name = "stripewise", version, after_help = help::PROGRAM)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Propose a code for some disks, and write their configuration
    #[command(after_help = help::INIT)]
    Init(init::Arguments),
    /// Serve S3, the status page and metrics until stopped
    #[command(after_help = help::SERVE)]
    Serve(serve::Serve),
    /// Show the running pool's health, durability and repair traffic
    #[command(after_help = help::STATUS)]
    Status(status::Arguments),
    /// Store a file or a folder, and make the bucket if need be
    #[command(after_help = help::PUT)]
    Put(put::Arguments),
    /// Fetch an object or a folder
    #[command(after_help = help::GET)]
    Get(get::Arguments),
    /// List buckets, objects or versions
    #[command(after_help = help::LS)]
    Ls(list::Arguments),
    /// Delete an object, a folder or a bucket
    #[command(after_help = help::RM)]
    Rm(remove::Arguments),
    /// Put a bucket, a folder or an object back as it was at some time
    #[command(after_help = help::RESTORE)]
    Restore(restore::Arguments),
    /// Check every block of the running pool, and repair bad ones
    #[command(after_help = help::SCRUB)]
    Scrub {
        #[command(flatten)]
        pool: Pool,
        /// Return only when the pass has finished
        #[arg(long)]
        wait: bool,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// List, add, drain or fail the running pool's disks
    #[command(after_help = help::DISK)]
    Disk {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: disk::Action,
    },
    /// List or forget the objects that the running pool has lost
    #[command(after_help = help::LOST)]
    Lost {
        #[command(flatten)]
        pool: Pool,
        #[command(flatten)]
        arguments: lost::Arguments,
    },
    /// List or remove the running pool's storage classes
    #[command(after_help = help::CLASS)]
    Class {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: class::Action,
    },
    /// List, add, change or revoke the running pool's access keys
    #[command(after_help = help::KEY)]
    Key {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: key::Action,
    },
    /// Show which buckets are public, or make one insist on its class
    #[command(after_help = help::BUCKET)]
    Bucket {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: bucket::Action,
    },
    /// Try a bucket's lifecycle rules out
    #[command(after_help = help::LIFECYCLE)]
    Lifecycle {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: lifecycle::Action,
    },
    /// Make a key for encryption at rest
    #[command(after_help = help::ENCRYPTION)]
    Encryption {
        #[command(subcommand)]
        action: encryption::Action,
    },
    /// Move the running pool to the newest format, which older releases refuse
    #[command(after_help = help::UPGRADE)]
    Upgrade {
        #[command(flatten)]
        pool: Pool,
    },
    /// Show or choose between histories, when disks come from different copies of the pool
    #[command(after_help = help::HISTORY)]
    History {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: history::Action,
    },
    /// Bring a catalog into a cluster's PostgreSQL
    #[command(after_help = help::CLUSTER)]
    Cluster {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: cluster::Action,
    },
    /// Work out a code's tolerance, repair cost and mean time to data loss
    #[command(after_help = help::MODEL)]
    Model(model::Arguments),
    /// Choose a code for a set of disks, rank the others, and print a configuration
    #[command(after_help = help::PLAN)]
    Plan(plan::Arguments),
    /// Run the store on simulated disks until it loses data, and check the model
    #[command(after_help = help::SIMULATE)]
    Simulate(simulate::Arguments),
    /// Show an LDPC code's graph, and write its matrix as an alist file
    #[command(after_help = help::DESIGN)]
    Design(design::Arguments),
    /// Store data under four codes in a scratch folder, lose a disk, and measure the repair
    #[command(after_help = help::DEMO)]
    Demo {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print a script that completes these commands in a shell
    #[command(after_help = help::COMPLETIONS)]
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
    /// Print the man page
    #[command(after_help = help::MAN)]
    Man {
        /// Write a page for each command into this folder
        #[arg(long, value_name = "DIR")]
        dir: Option<PathBuf>,
    },
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::Arguments;

    #[test]
    fn every_example_is_a_valid_command_line() {
        let program = Arguments::command();
        for command in program.get_subcommands().chain([&program]) {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let examples = Vec::from_iter(help.lines().filter(|line| line.starts_with("  stripe")));
            assert!(!examples.is_empty(), "{command}");
            for example in examples {
                let words = example.split(['#', '>', '|']).next().unwrap().split_whitespace();
                Arguments::try_parse_from(words).map_err(|error| error.to_string()).expect(example);
            }
        }
    }
}
