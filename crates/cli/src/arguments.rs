//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;

use bytesize::ByteSize;
use clap::{Args, Parser, Subcommand};

use crate::commands::{design, model, plan, simulate};
use crate::units;

/// Erasure-coding S3 storage that repairs itself and reports its own durability
#[derive(Parser)]
#[command(name = "stripewise", version)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Serve S3 and metrics until stopped
    Serve(Serve),
    /// Show the running pool's health, durability and repair traffic
    Status {
        #[command(flatten)]
        pool: Pool,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Check every block of the running pool, and repair bad ones
    Scrub {
        #[command(flatten)]
        pool: Pool,
        /// Return only when the pass has finished
        #[arg(long)]
        wait: bool,
    },
    /// List, add, drain or fail the running pool's disks
    Disk {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: Disk,
    },
    /// List, add, change or revoke the running pool's access keys
    Key {
        #[command(flatten)]
        pool: Pool,
        #[command(subcommand)]
        action: crate::commands::key::Action,
    },
    /// Work out a code's tolerance, repair cost and mean time to data loss
    Model(model::Arguments),
    /// Rank the codes for a set of disks, and print a configuration
    Plan(plan::Arguments),
    /// Run the store on simulated disks until it loses data, and check the model
    Simulate(simulate::Arguments),
    /// Show an LDPC code's graph, and write its matrix as an alist file
    Design(design::Arguments),
    /// Store data under four codes in a scratch folder, lose a disk, and measure the repair
    Demo,
}

#[derive(Args)]
pub(crate) struct Pool {
    /// The pool's configuration [default: a simulated pool in ./stripewise-pool]
    #[arg(long, value_name = "FILE", global = true)]
    pub(crate) config: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    pub(crate) pool: Pool,
    /// Where to serve S3, in place of the configuration's address; port 0 takes a free port
    #[arg(long, value_name = "ADDRESS", value_parser = units::parse_address)]
    pub(crate) listen: Option<SocketAddr>,
    /// Where to serve metrics and the admin API, likewise
    #[arg(long, value_name = "ADDRESS", value_parser = units::parse_address)]
    pub(crate) admin_listen: Option<SocketAddr>,
    /// Serve, read-only, whatever the readable part of a broken journal names
    #[arg(long)]
    pub(crate) salvage: bool,
}

#[derive(Subcommand)]
pub(crate) enum Disk {
    /// Show every disk with its state and fill
    List,
    /// Take an empty directory into the pool, or return a failed or draining disk to service
    Add {
        /// The directory, which must exist
        path: PathBuf,
        /// Its failure domain, such as a shelf
        #[arg(long, value_name = "NAME", value_parser = units::parse_domain)]
        domain: Option<String>,
        /// The most to store there, such as 4TB
        #[arg(long, value_name = "SIZE", value_parser = units::parse_positive_size)]
        capacity: Option<ByteSize>,
    },
    /// Move everything off a disk, so that it can be removed
    Drain {
        /// The disk's directory, or its id from `disk list`
        path: PathBuf,
    },
    /// Give a disk up for dead, and rebuild its fragments now
    Fail {
        /// The disk's directory, or its id from `disk list`
        path: PathBuf,
        /// Do it even if that leaves objects unreadable
        #[arg(long)]
        force: bool,
    },
}
