//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::{Args, Parser, Subcommand, ValueEnum};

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
    /// Work out a code's tolerance, repair cost and mean time to data loss
    Model(Model),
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

#[derive(Args)]
pub(crate) struct Model {
    /// Such as mirror:3, rs:10+4, lrc:12+2+2, hlrc:2+1/2+1 or ldpc:40+20
    pub(crate) code: String,
    /// A disk's mean time to failure
    #[arg(long, value_name = "TIME", default_value = "200000h", value_parser = units::parse_positive_duration)]
    pub(crate) disk_mttf: Duration,
    /// The time from a disk's death to full protection
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = units::parse_positive_duration)]
    pub(crate) repair_time: Duration,
    /// How several dead disks are repaired
    #[arg(long, value_name = "ORDER", value_enum, default_value_t = RepairOrder::OneAtATime)]
    pub(crate) repair: RepairOrder,
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Clone, Copy, ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RepairOrder {
    OneAtATime,
    AllAtOnce,
}
