//! `stripewise plan`: chooses a code for a set of disks and ranks the others, as the store would place them there.

mod candidates;
mod chart;
mod report;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use clap::{Args, ValueEnum, value_parser};
use serde::Serialize;
use stripewise_store::{Chooser, DiskOptions, Options, Target};

use self::candidates::Candidate;
use crate::config::parse_bit_rate;
use crate::terminal::print_json;
use crate::units::{
    parse_duration, parse_positive_duration, parse_positive_size, parse_share, parse_speed,
    parse_target,
};

#[derive(Args)]
pub(crate) struct Arguments {
    /// How many disks there are
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(2..=1024))]
    disks: u16,
    /// The size of each
    #[arg(long, value_name = "SIZE", default_value = "8TB", value_parser = parse_positive_size)]
    disk_size: ByteSize,
    /// How fast each is read or written
    #[arg(long, value_name = "RATE", default_value = "200MB/s", value_parser = parse_speed)]
    disk_speed: ByteSize,
    /// The time that each takes to get to another place; 0s for SSDs
    #[arg(long, value_name = "TIME", default_value = "12ms", value_parser = parse_duration)]
    seek_time: Duration,
    /// The speed of rebuilds, as `status` shows it [default: worked out from the two above]
    #[arg(long, value_name = "RATE", value_parser = parse_speed)]
    repair_speed: Option<ByteSize>,
    /// Failure domains that the disks are spread over evenly
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..))]
    domains: Option<u16>,
    /// The most chance of any loss in a year: 1e-11, "11 nines" or 99.999999999% [default: 11
    /// nines, as far as the usual room allows]
    #[arg(long, value_name = "CHANCE", value_parser = parse_target)]
    target: Option<f64>,
    /// How full the disks will be, in percent
    #[arg(long, value_name = "PERCENT", default_value = "80", value_parser = parse_percent)]
    fill: f64,
    /// A disk's mean time to failure [default: 1.4% fail a year]
    #[arg(long, value_name = "TIME", value_parser = parse_positive_duration)]
    disk_mttf: Option<Duration>,
    /// The mean time until a domain fails whole [default: a code must survive one]
    #[arg(long, value_name = "TIME", requires = "domains", value_parser = parse_positive_duration)]
    domain_mttf: Option<Duration>,
    /// The time to replace a dead disk [default: 3d]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    replacement_wait: Option<Duration>,
    /// The chance that a bit can't be read during a rebuild [default: 1e-15]
    #[arg(long, value_name = "CHANCE", value_parser = parse_bit_rate)]
    unreadable_bit_rate: Option<f64>,
    /// The chance that a death starts a burst [default: 4.2%]
    #[arg(long, value_name = "CHANCE", value_parser = parse_share)]
    burst_chance: Option<f64>,
    /// The chance that a burst goes on to each further disk [default: 58%]
    #[arg(long, value_name = "CHANCE", value_parser = parse_share)]
    burst_growth: Option<f64>,
    /// The mean time between the deaths of a burst [default: 93s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    burst_gap: Option<Duration>,
    /// Rank this code, and not the usual ones; may be given many times
    #[arg(long, value_name = "CODE")]
    code: Vec<String>,
    /// What decides among the codes that meet the target
    #[arg(long, value_name = "GOAL", value_enum, default_value_t = Goal::Overhead)]
    rank_by: Goal,
    /// Draw the trade-off in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Goal {
    Overhead,
    RepairTraffic,
    Mttdl,
}

/// Field names are those of `--json`.
#[derive(Serialize)]
struct Plan {
    target: f64,
    /// Best first.
    codes: Vec<Candidate>,
    /// Codes that would not survive the loss of one of these disks.
    unfit: Vec<String>,
    best: Option<String>,
    /// For the first of the codes, even if it misses the target.
    configuration: String,
}

fn parse_percent(text: &str) -> Result<f64, &'static str> {
    let percent = text.trim().trim_end_matches('%').trim().parse::<f64>().ok();
    percent
        .filter(|percent| (1.0..=100.0).contains(percent))
        .map(|percent| percent / 100.0)
        .ok_or("write a percentage from 1 to 100")
}

impl Arguments {
    fn options(&self) -> Options {
        let disk = |number: u16| {
            let mut disk = DiskOptions::new(format!("/mnt/d{number}"));
            disk.capacity = Some(self.disk_size);
            disk.domain = self.domains.map(|domains| format!("domain-{}", number % domains));
            disk
        };
        let mut options = Options::new((0..self.disks).map(disk));
        let set = &mut options.reliability;
        (set.disk_mttf, set.domain_mttf) = (self.disk_mttf, self.domain_mttf);
        (set.replacement_wait, set.unreadable_bit_rate) =
            (self.replacement_wait, self.unreadable_bit_rate);
        (set.burst_chance, set.burst_growth) = (self.burst_chance, self.burst_growth);
        set.burst_gap = self.burst_gap;
        options
    }

    fn chooser(&self) -> Chooser {
        let mut chooser = Chooser::new(self.options());
        (chooser.disk_speed, chooser.seek_time) = (self.disk_speed, self.seek_time);
        (chooser.repair_speed, chooser.fill) = (self.repair_speed, self.fill);
        chooser.target = self.target.and_then(Target::new);
        chooser
    }
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    ensure!(
        arguments.domains.is_none_or(|domains| domains <= arguments.disks),
        "there are more domains than disks"
    );
    let (options, chooser) = (arguments.options(), arguments.chooser());
    let (mut codes, unfit) = candidates::assess(&arguments, &chooser)?;
    let key = |code: &Candidate| {
        let risk = code.forecast.durability.loss_probability_1y;
        match arguments.rank_by {
            _ if !code.meets_target => {
                [1.0, f64::from(code.dies_with_a_domain), risk, code.overhead]
            }
            Goal::Overhead => [0.0, code.overhead, code.forecast.repair_reads, risk],
            Goal::RepairTraffic => [0.0, code.forecast.repair_reads, code.overhead, risk],
            Goal::Mttdl => {
                [0.0, -code.forecast.durability.mttdl_repaired_seconds, code.overhead, 0.0]
            }
        }
    };
    codes.sort_by(|a, b| key(a).partial_cmp(&key(b)).expect("no figure is NaN"));
    let is_open = arguments.code.is_empty() && arguments.rank_by == Goal::Overhead;
    let chosen = if is_open { chooser.choose()? } else { None };
    let is_chosen = chosen.is_some();
    if let Some(choice) = chosen {
        let name = choice.code.name().to_owned();
        codes.retain(|other| other.code != name);
        codes.insert(0, candidates::candidate(&name, choice, &arguments));
    }
    let first = codes.first().with_context(|| {
        format!("no code given would survive the loss of one of {} disks", arguments.disks)
    })?;
    let plan = Plan {
        target: arguments.target.unwrap_or(Chooser::USUAL_TARGET),
        best: (is_chosen || first.meets_target).then(|| first.code.clone()),
        configuration: report::configuration(&options, first),
        codes,
        unfit,
    };
    if let Some(path) = &arguments.svg {
        fs::write(path, chart::draw(&plan))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    if arguments.json { print_json(&plan) } else { report::of(&plan, &arguments).print() }
}
